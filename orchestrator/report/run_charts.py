"""The figures of one run."""

from functools import partial

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter

from lossympc_core.arrays import Array, Mask
from lossympc_core.scenario.links import all_links, sensor_links
from lossympc_core.scenario.specs import Budget, controller_spec
from orchestrator.report import task_marks as marks
from orchestrator.report.labels import drawable, signal_label, signal_names, tick, time_label
from orchestrator.report.series import LONG, WIDE, area, envelope, finite, fit_scale, trace
from orchestrator.report.sheet import (
    BELOW,
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    RED,
    SHORT,
    SKY,
    Chart,
    Sheet,
    first_few,
)
from orchestrator.results.goals import Goals
from orchestrator.results.recorder import TRAJECTORY
from orchestrator.results.run_record import RunRecord
from orchestrator.words import ONE_RUN

STATES, INPUTS, OUTPUTS, BUDGETS, SENSORS, FOLLOWED = 8, 3, 3, 4, 4, 3
# A discounted sum has settled once it stays within this share of its greatest size.
SETTLED = 1e-4


def run_charts(run: RunRecord) -> list[Chart]:
    """The trajectory, any budgets, the measurements and the timing. None without a step."""
    path = run.folder / TRAJECTORY
    if (run.status == "running" and not (path.exists() and path.stat().st_size)) or not len(run.t):
        return []
    states, inputs = (signal_names(run.scenario.plant, what) for what in ("state", "input"))
    apart = [label for _, _, label in _followed_apart(run)]
    shown = ", ".join(name for name, _ in (*apart[:FOLLOWED], *states[:STATES], *inputs[:INPUTS]))
    binned = " A filled trace spans the least and greatest values nearby." * (len(run.t) > LONG)
    sensors = sensor_links(run.scenario)
    left_out = first_few(STATES, len(states), "states") + first_few(INPUTS, len(inputs), "inputs")
    left_out += first_few(FOLLOWED, len(apart), "other signals with a reference")
    left_out += first_few(SENSORS, len(sensors), "sensor links")
    caption = f"From the top: {shown}, and the lost packets, each as high as its burst is long."
    caption += left_out + marks.FAR_LIMITS * bool(run.scenario.limits)
    lagging = any(link.lag for link in sensors)
    caption += " A loss is drawn at the step at which the packet was due." * lagging
    if np.isfinite(run.xhat).any():
        caption += " An estimate is the controller's before that step's measurement."
    title = "States, inputs and lost packets"
    if run.summary.get("state") == "absent":
        caption += " The plant did not report its true state."
    charts = [Chart("trajectory", title, caption + binned, partial(_trajectory, run), left_out)]
    if count := len(known_budgets(run)):
        caption = "Each budget's discounted sum so far, drawn until it has settled."
        if np.isfinite(run.budgets).any():
            caption += " Beside it is μ, what the controller allows itself from each step on."
        if len(_promises(run)) > 1:
            caption += " It starts again with each new promise."
        left_out = first_few(BUDGETS, count, "budgets")
        caption += f"{left_out} {ONE_RUN}"
        charts.append(Chart("budgets", "Budgets", caption, partial(_budgets, run), left_out))
    caption = "What the sensor measured." + first_few(OUTPUTS, run.y.shape[1], "outputs") + binned
    caption += " Each is drawn at the step at which it was taken." * lagging
    charts.append(Chart("outputs", "Measurements", caption, partial(_outputs, run)))
    caption = "The wall-clock time that each step took to plan, and from its sample to its input."
    return [*charts, Chart("timing", "Timing", caption + binned, partial(_timing, run))]


def known_budgets(run: RunRecord) -> list[tuple[int, Budget]]:
    """The numbered budgets, but for those that need a state which the plant did not give."""
    budgets, figures = controller_spec(run.scenario).budgets, run.summary["constraints"]
    return [(i, one) for i, one in enumerate(budgets) if figures[i].get("verdict", "") is not None]


def _followed_apart(run: RunRecord) -> list[tuple[int, Array, tuple[str, str]]]:
    """The numbered rows of H that no state's panel shows, with their labels."""
    rows = enumerate(marks.followed(run.scenario) if run.reference is not None else ())
    return [(i, row, label) for i, (row, state, label) in rows if state is None or state >= STATES]


def _promises(run: RunRecord) -> list[int]:
    """The steps at which a promise starts."""
    goals = Goals(run.scenario)
    return (
        [0, *(k for k in range(len(run.t)) if next(goals).fresh and k)]
        if run.scenario.reference
        else [0]
    )


def burst_lengths(arrived: Mask) -> Array:
    """For each step, the length of the burst of losses that it is in, or 0."""
    burst = np.cumsum(arrived)
    return np.where(arrived, 0.0, np.bincount(burst, ~arrived)[burst])


def _trajectory(run: RunRecord, sheet: Sheet) -> None:
    plant, t, x, xhat, u = run.scenario.plant, run.t, run.x, run.xhat, run.u
    spread, dt = 2 * run.error_rms, plant.dt or 1.0
    low, high = xhat - spread, xhat + spread
    links, sent = all_links(run.scenario), run.command[:, 0]
    changes = [at * dt for link in links for at in link.schedule if 0 < at < len(t)]
    limits = finite([side for side in (plant.u_min, plant.u_max) if side is not None])
    key: dict[str, Artist] = {}
    if np.isfinite(x).any():
        key["true state"] = Line2D([], [], color=INK, lw=0.9)
    if np.isfinite(xhat).any():
        key["estimate"] = Line2D([], [], color=BLUE, lw=0.9, ls=SHORT)
    if np.isfinite(high).any():
        key["± 2 RMS error"] = Patch(color=SKY, alpha=0.4, lw=0)
    if run.scenario.actuator:
        key["command"] = Line2D([], [], color=ORANGE, lw=0.9, ls=SHORT)
        key["applied"] = Line2D([], [], color=GREEN, lw=0.9)
    r, target, apart = run.reference, run.target, _followed_apart(run)
    # A state's reference is drawn only where its target, such as an announced path, differs.
    references = {
        state: r[:, i]
        for i, (_, state, _) in enumerate(marks.followed(run.scenario))
        if r is not None and target is not None and state is not None
        if not np.allclose(r[:, i], target[:, state], 0, SETTLED * np.abs(r[:, i]).max())
    }
    on_x, on_u = (marks.sides(run.scenario, letter) for letter in "xu")
    limited = np.isfinite(on_x).any() or np.isfinite(on_u).any()
    key |= marks.key(
        reference=references or apart, target=run.input_target is not None, limit=limited
    )
    if np.isfinite(limits).any() and not limited:
        key["input limit"] = Line2D([], [], **marks.LOOKS["limit"])
    if changes:
        key["loss changes"] = Line2D([], [], color=GREY, lw=0.9, ls=":")
    if key:
        sheet.legend(key)

    stack = []
    for i, row, name in apart[:FOLLOWED]:
        assert r is not None
        stack += [axes := sheet.row(0.9)[0]]
        marks.aim(axes, t, r[:, i], "reference")
        trace(axes, t, values := x @ row, INK, alpha=0.6)
        fit_scale(axes, values)
        axes.set_ylabel(signal_label(*name))
    for i, name in enumerate(signal_names(plant, "state")[:STATES]):
        stack += [axes := sheet.row(0.9)[0]]
        area(axes, t, low[:, i], high[:, i], color=SKY, alpha=0.4, lw=0)
        trace(axes, t, xhat[:, i], BLUE, dashes=SHORT)
        trace(axes, t, x[:, i], INK, alpha=0.6)
        if i in references:
            marks.aim(axes, t, references[i], "reference")
        if target is not None:
            marks.aim(axes, t, target[:, i], "target")
        marks.limit_lines(axes, on_x[:, i], [x[:, i], xhat[:, i]])
        fit_scale(axes, x[:, i])
        axes.set_ylabel(signal_label(*name))
    for i, name in enumerate(signal_names(plant, "input")[:INPUTS]):
        stack += [axes := sheet.row(0.9)[0]]
        if run.scenario.actuator:
            trace(axes, t, sent[:, i], ORANGE, held=True, dashes=SHORT)
        trace(axes, t, u[:, i], GREEN, held=True)
        if run.input_target is not None:
            marks.aim(axes, t, run.input_target[:, i], "target")
        marks.limit_lines(axes, on_u[:, i], u[:, i])
        for side in limits:
            if np.isfinite(side[i]):
                axes.axhline(side[i], **marks.LOOKS["limit"])
        fit_scale(axes, u[:, i])
        axes.set_ylabel(signal_label(*name))
    fates = [*run.arrivals.T, run.delivered] if run.scenario.actuator else run.arrivals.T
    for link, arrived in zip(links, fates, strict=True):
        if link.number < SENSORS or link.place == "actuator":
            stack += [axes := sheet.row(0.4)[0]]
            _losses(axes, t, arrived | (run.k < link.lag), dt)
            if len(links) > 1:
                axes.set_ylabel(f"{drawable(link.name, 9)}\nlost")
    for axes in stack[:-1]:
        axes.tick_params(labelbottom=False)
    stack[-1].set_xlabel(time_label(plant))
    sheet.skip(BELOW)
    for axes in stack:
        axes.set_xlim(0, t[-1] + dt)
        if changes:
            across = axes.get_xaxis_transform()
            axes.vlines(changes, 0, 1, transform=across, colors=GREY, lw=0.9, linestyles=":")


def _losses(axes: Axes, t: Array, arrived: Mask, dt: float) -> None:
    lengths = burst_lengths(arrived)
    starts, _, longest = envelope(t, lengths, lengths)
    edges, heights = np.append(starts, t[-1] + dt), np.append(longest, 0)
    axes.fill_between(edges, heights, step="post", color=RED, lw=0)
    most = max(lengths.max(), 1)
    axes.set(ylim=(0, most), yticks=[0, most], ylabel="lost in\na row")


@np.errstate(all="ignore")
def spent_so_far(run: RunRecord, budget: Budget) -> Array:
    """(steps,) a budget's discounted sum, which starts again with each promise."""
    x, u = np.nan_to_num(run.x), run.u
    x = x if run.target is None else x - run.target
    u = u if run.input_target is None else u - run.input_target
    parts = np.split(budget.stage(x, u), _promises(run)[1:])
    sums = [np.cumsum(budget.discount ** np.arange(len(one)) * one) for one in parts]
    return finite(np.concatenate(sums))


@np.errstate(all="ignore")
def _budgets(run: RunRecord, sheet: Sheet) -> None:
    t, allowed = run.t, run.budgets
    planned = bool(np.isfinite(allowed).any())
    key: dict[str, Artist] = {
        "discounted sum so far": Line2D([], [], color=INK, lw=0.9),
        "bound on its mean": Line2D([], [], **marks.LOOKS["limit"]),
    }
    sheet.legend(key | ({"budget μ": Line2D([], [], color=BLUE, lw=0.9)} if planned else {}))
    for i, budget in known_budgets(run)[:BUDGETS]:
        row = sheet.row(1.3, 1 + planned)
        spent = spent_so_far(run, budget)
        moving = np.flatnonzero(~(np.abs(spent - spent[-1]) <= SETTLED * np.abs(spent).max()))
        end = max(int(1.25 * moving.max(initial=0)), 20)
        trace(row[0], t[:end], spent[:end], INK)
        row[0].axhline(budget.bound, **marks.LOOKS["limit"])
        fit_scale(row[0], np.append(spent[:end], budget.bound))
        row[0].set_ylabel(drawable(budget.name, 20, 2))
        if planned:
            trace(row[1], t, allowed[:, i], BLUE)
            fit_scale(row[1], allowed[:, i], WIDE)
            row[1].set_ylabel("μ")
        for axes in row:
            axes.set_xlabel(time_label(run.scenario.plant))
            axes.set_xmargin(0)
        sheet.skip(BELOW)


def output_fates(run: RunRecord) -> tuple[Mask, Mask]:
    """(steps, ny) which samples were lost, and which received. The last may be neither yet."""
    lost, received = np.zeros((2, *run.y.shape), dtype=bool)
    for link, arrived in zip(sensor_links(run.scenario), run.arrivals.T, strict=True):
        due = arrived[link.lag :, None]
        lost[: len(due), link.outputs], received[: len(due), link.outputs] = ~due, due
    return lost, received


def _outputs(run: RunRecord, sheet: Sheet) -> None:
    plant, t, y, (lost, received) = run.scenario.plant, run.t, run.y, output_fates(run)
    kinds = {"lost": (lost, RED, "x"), "received": (received, INK, "o")}
    if (waiting := ~(lost | received)).any():
        kinds["not yet due"] = (waiting, GREY, "+")
    sheet.legend(
        {text: Line2D([], [], color=c, marker=m, ls="", ms=3) for text, (_, c, m) in kinds.items()}
    )
    names = signal_names(plant, "output")[:OUTPUTS]
    for i, name in enumerate(names):
        (axes,) = sheet.row(0.9)
        for chosen, colour, marker in kinds.values():
            values = np.where(chosen[:, i], y[:, i], np.nan)
            if len(t) > LONG:
                trace(axes, t, values, colour, alpha=0.6)
            else:
                axes.plot(t, finite(values), color=colour, ls="", marker=marker, ms=2.5, mew=0.6)
        fit_scale(axes, y[:, i])
        axes.set(ylabel=signal_label(*name), xlim=(0, t[-1] + (plant.dt or 1.0)))
        axes.tick_params(labelbottom=i == len(names) - 1)
    axes.set_xlabel(time_label(plant))
    sheet.skip(BELOW)


def _timing(run: RunRecord, sheet: Sheet) -> None:
    timing, plant = run.timing, run.scenario.plant
    lines = {"planning": ("plan_time", BLUE), "sample to input": ("latency", ORANGE)}
    key: dict[str, Artist] = {text: Line2D([], [], color=c) for text, (_, c) in lines.items()}
    period = [(plant.dt or 1.0) / run.summary["speed"]] if "speed" in run.summary else []
    if period:
        key["sample period"] = Line2D([], [], color=INK, lw=0.9, ls="--")
    sheet.legend(key)
    (axes,), drawn = sheet.row(1.3), [np.array(period)]
    for column, colour in lines.values():
        drawn.append(np.where(timing[column] > 0, timing[column], np.nan))
        trace(axes, timing["k"] * (plant.dt or 1.0), drawn[-1], colour, alpha=0.6)
    for seconds in period:
        axes.axhline(seconds, color=INK, lw=0.9, ls="--")
    fit_scale(axes, np.concatenate(drawn), log_from=1)
    axes.yaxis.set_major_formatter(FuncFormatter(lambda seconds, _: tick(1e3 * seconds)))
    axes.set(xlabel=time_label(plant), ylabel="duration (ms)", xmargin=0)
    sheet.skip(BELOW)
