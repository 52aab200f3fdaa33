"""The signals of a run that the user names."""

from dataclasses import dataclass, field, replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lossympc_core.arrays import Array
from lossympc_core.errors import InputError
from lossympc_core.scenario.links import all_links
from orchestrator.report import panels
from orchestrator.report import task_marks as marks
from orchestrator.report.labels import drawable, signal_names, time_label
from orchestrator.report.run_charts import known_budgets, spent_so_far
from orchestrator.report.series import finite, fit_scale
from orchestrator.report.sheet import FONT
from orchestrator.results.run_record import RunRecord


@dataclass(frozen=True)
class Signal:
    """A series with its names, and what it is to follow or stay within."""

    column: str
    name: str
    unit: str
    values: Array
    held: bool = False
    reference: Array | None = None
    limits: Array = field(default_factory=lambda: np.empty(0))
    bound: float | None = None
    link: str | None = None
    """For arrivals: the link's name, or "" if there is only one."""


def _family(
    prefix: str, table: Array | None, names: list[tuple[str, str]], word: str, held: bool = False
) -> list[Signal]:
    return [
        Signal(f"{prefix}{i + 1}", f"{name} {word}".strip(), unit, table[:, i], held)
        for i, (name, unit) in enumerate(names)
        if table is not None and i < table.shape[1] and np.isfinite(table[:, i]).any()
    ]


def _arrivals(run: RunRecord) -> list[Signal]:
    links, found = all_links(run.scenario), []
    for link in links:
        if link.place == "actuator":
            column, fates = "delivered", run.delivered
        else:
            column = f"arrived{link.number + 1}" if run.arrivals.shape[1] > 1 else "arrived"
            fates = run.arrivals[:, link.number]
        values, name = np.where(run.k < link.lag, np.nan, fates), link.name * (len(links) > 1)
        found.append(Signal(column, f"{name} arrived".strip(), "", values, True, link=name))
    return found


def _groups(run: RunRecord) -> dict[str, list[Signal]]:
    scenario, plant, r = run.scenario, run.scenario.plant, run.reference
    states, inputs, outputs = (signal_names(plant, what) for what in ("state", "input", "output"))
    followed = marks.followed(scenario) if r is not None else []
    references = _family("r", r, [label for _, _, label in followed], "reference", True)
    aims = {state: one.values for (_, state, _), one in zip(followed, references, strict=True)}
    on_x, on_u = (marks.sides(scenario, letter) for letter in "xu")
    saturation = [side for side in (plant.u_min, plant.u_max) if side is not None]
    on_u = finite([*on_u, *saturation])
    budgets, x, u = known_budgets(run), _family("x", run.x, states, ""), run.u
    allowed = [(one["name"], "") for one in run.summary["constraints"]]
    return {
        "states": [replace(s, reference=aims.get(i), limits=on_x[:, i]) for i, s in enumerate(x)],
        "inputs": [
            replace(s, limits=on_u[:, i]) for i, s in enumerate(_family("u", u, inputs, "", True))
        ],
        "outputs": _family("y", run.y, outputs, ""),
        "estimates": _family("xhat", run.xhat, states, "estimate"),
        "errors": _family("error_rms", run.error_rms, states, "RMS error"),
        "commands": _family("command", run.command[:, 0], inputs, "command", True),
        "references": references,
        "followed": [
            Signal(f"Hx{i + 1}", *label, run.x @ row, reference=references[i].values)
            for i, (row, state, label) in enumerate(followed)
            if state is None and x
        ],
        "targets": _family("target", run.target, states, "target")
        + _family("input_target", run.input_target, inputs, "target", True),
        "loads": _family("load", run.load, inputs, "load", True),
        "budgets": _family("budget", run.budgets, allowed, "μ"),
        "constraints": [
            Signal(f"constraint{i + 1}", one.name, "", spent_so_far(run, one), bound=one.bound)
            for i, one in budgets
        ],
        "arrivals": _arrivals(run),
    }


def _catalogue(run: RunRecord) -> tuple[dict[str, list[Signal]], list[str]]:
    """The signals by every name, and the names to list. A label wins over a column or a group."""
    groups = {name: group for name, group in _groups(run).items() if group}
    taken = {one.name for one in groups.get("states", [])}
    if "outputs" in groups:
        groups["outputs"] = [
            replace(one, name=f"{one.name} measured") if one.name in taken else one
            for one in groups["outputs"]
        ]
    every = [one for group in groups.values() for one in group]
    if np.isfinite(run.predicted_cost).any():
        every.append(Signal("predicted_cost", "predicted cost", "", run.predicted_cost))
    if run.arrivals.shape[1] > 1:
        every.append(Signal("arrived", "any arrived", "", finite(run.arrived), True, link="all"))
    stems: dict[str, list[Signal]] = {}
    labels: dict[str, list[Signal]] = {}
    for one in every:
        stems.setdefault(one.column.rstrip("0123456789"), []).append(one)
        labels.setdefault(one.name, []).append(one)
    links = {one.link: [one] for one in groups["arrivals"] if one.link}
    listed = [s.name if s.name == s.column else f"{s.name} ({s.column})" for s in every]
    return stems | groups | links | {s.column: [s] for s in every} | labels, [*groups, *listed]


def plot_signals(run: RunRecord, request: panels.Request) -> Figure:
    """The chosen signals, or else all states and inputs."""
    if (not run.summary["steps_done"] and run.status != "running") or not len(run.t):
        raise InputError(str(run.folder), "the run has no step to draw", "Read its summary")
    known, listed = _catalogue(run)
    default = [name for name in ("states", "inputs") if name in known]
    chosen = panels.choose(default if request.signals is None else request.signals, known, listed)
    heights = [0.35 if len(own) == 1 and own[0].link is not None else 1 for own in chosen]
    placed = panels.place(request, chosen, heights)
    stack = [axes for axes, _ in placed]
    panels.across(stack, time_label(run.scenario.plant))
    for axes, signals in placed:
        only_losses = all(line.get_marker() == "|" for line in axes.lines)
        if only_losses and all(one.link is not None for one in signals):
            for one in signals:
                _losses(axes, run.t, one, request)
            continue
        for one in signals:
            look = panels.look(axes, request, drawstyle="steps-post" if one.held else "default")
            (line,) = axes.plot(run.t, finite(one.values), **look)
            panels.note(line, one.name, one.unit, request.label)
        _marks(axes, run.t, signals)
        axes.set_xmargin(0)
        fit_scale(axes, np.concatenate([one.values for one in signals]))
    return panels.finish(stack)


def _marks(axes: Axes, t: Array, signals: list[Signal]) -> None:
    """The reference, limits and bound, where it is plain whose they are."""
    marked = [s for s in signals if s.reference is not None or np.isfinite(s.limits).any()]
    if len(marked) == 1 and (one := marked[0]) is signals[0]:
        if one.reference is not None:
            marks.aim(axes, t, one.reference, "reference")
        marks.limit_lines(axes, np.unique(one.limits), one.values)
    if len(signals) == 1 and signals[0].bound is not None:
        axes.axhline(signals[0].bound, label="bound", **marks.LOOKS["limit"])
        axes.autoscale(axis="y")


def _losses(axes: Axes, t: Array, signal: Signal, request: panels.Request) -> None:
    """A row of strokes, one for each lost packet."""
    row, lost = panels.drawn(axes), t[signal.values == 0]
    look = panels.look(axes, request, markersize=6, markeredgewidth=0.6)
    look.update(linestyle="", marker="|")
    (line,) = axes.plot(lost, np.full(len(lost), row), **look)
    panels.note(line, "lost", "")
    before = [text.get_text() for text in axes.get_yticklabels()][:row]
    name = ", ".join(filter(None, [drawable(signal.link or "", 12), request.label]))
    axes.set_yticks(range(row + 1), [*before, name], fontsize=FONT)
    axes.update_datalim([(t[0], 0), (t[-1], 0)])
    axes.set(ylim=(row + 0.6, -0.6), xmargin=0)
    axes.autoscale(axis="x")
