"""The figures of a study."""

from functools import partial

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from lossympc_core.scenario.files import FILE_NAME, read_scenario
from lossympc_core.scenario.model import Scenario
from orchestrator.report import task_marks as marks
from orchestrator.report.labels import drawable, signal_label, signal_names, time_label
from orchestrator.report.means import means_chart
from orchestrator.report.series import finite, fit_scale
from orchestrator.report.sheet import BELOW, BLUE, FONT, INK, TICKS, Chart, Sheet, first_few
from orchestrator.results.folder import own_folder
from orchestrator.results.study_record import BAND_RUNS, PERCENTILES, StudyRecord, point_folder
from orchestrator.results.study_wording import label

STATES, POINTS = 4, 3
# Points whose sizes differ by this factor, as when one diverges, get scales of their own.
APART = 100.0


def study_charts(study: StudyRecord) -> list[Chart]:
    """The means, and the percentile bands if any were kept. None without a run."""
    rows = study.results
    if not any(row["runs"] for row in rows):
        return []
    charts, kept = [means_chart(rows)], np.unique(study.bands["point"]).astype(int)
    if len(kept):
        chosen = kept[np.linspace(0, len(kept) - 1, min(len(kept), POINTS)).round().astype(int)]
        scenarios = {
            point: read_scenario(point_folder(own_folder(study), point) / FILE_NAME)
            for point in chosen.tolist()
        }
        which = f"over up to {BAND_RUNS} runs"
        which += f" of {'; '.join(label(rows[point - 1]) for point in scenarios)}."
        some = ""
        if len(scenarios) < len(rows):
            which += f" That is {len(scenarios)} of the {len(rows):,} points."
            some = f" {len(scenarios)} of {len(rows):,} points are shown."
        first = scenarios[chosen[0]]
        which += marks.FAR_LIMITS * any(one.limits is not None for one in scenarios.values())
        # A state that follows its reference has it as its target, unless that is a path.
        if study.tracking is not None and _needs_tracking(first):
            caption = f"Percentiles of what is to follow the reference {which}"
            caption += (few := first_few(STATES, len(marks.followed(first)), "signals"))
            draw = partial(_bands, study, scenarios, "signal")
            charts.append(Chart("tracking", "Following the reference", caption, draw, few + some))
        caption = f"Percentiles of the true states {which}"
        caption += (few := first_few(STATES, len(first.plant.A), "states"))
        draw = partial(_bands, study, scenarios, "state")
        charts.append(Chart("bands", "States over time", caption, draw, few + some))
    return charts


def _needs_tracking(scenario: Scenario) -> bool:
    if (table := scenario.reference) is None:
        return False
    hidden = any(state is None or state >= STATES for _, state, _ in marks.followed(scenario))
    return hidden or table.announced or any(change.announced for change in table.change)


def _bands(study: StudyRecord, scenarios: dict[int, Scenario], of: str, sheet: Sheet) -> None:
    """`of` each "state", or each "signal" that has a reference."""
    plants = {point: scenario.plant for point, scenario in scenarios.items()}
    first = next(iter(scenarios.values()))
    bands, aim, names = study.bands, "target", signal_names(first.plant, "state")[:STATES]
    limits = {point: marks.sides(scenario, "x") for point, scenario in scenarios.items()}
    if of == "signal" and study.tracking is not None:
        bands, aim, limits = study.tracking, "reference", {}
        names = [name for _, _, name in marks.followed(first)][:STATES]
    limited = any(np.isfinite(sides[:, :STATES]).any() for sides in limits.values())
    levels = finite([bands[f"p{p}"] for p in PERCENTILES])
    sheet.legend(
        {
            "median": Line2D([], [], color=INK, lw=0.9),
            "25% to 75%": Patch(color=BLUE, alpha=0.5, lw=0),
            "5% to 95%": Patch(color=BLUE, alpha=0.2, lw=0),
        }
        | marks.key(**{aim: aim in bands}, limit=limited)
    )
    width = 78 // len(plants) - 2
    titles = [drawable(label(study.results[point - 1]), width, 3) for point in plants]
    sheet.skip(0.14 * max(title.count("\n") + 1 for title in titles))
    sizes = [
        np.nan_to_num(np.abs(levels[:, bands["point"] == one])).max(initial=0) for one in plants
    ]
    apart = max(sizes) > APART * min(sizes)
    for state, name in enumerate(names, 1):
        row = sheet.row(0.9, len(plants), gap=TICKS if apart else 0.25)
        here = (bands[of] == state) & np.isin(bands["point"], list(plants))
        for axes, (point, plant), title in zip(row, plants.items(), titles, strict=True):
            own = here & (bands["point"] == point)
            t, (p5, p25, p50, p75, p95) = bands["k"][own] * (plant.dt or 1.0), levels[:, own]
            axes.fill_between(t, p5, p95, color=BLUE, alpha=0.2, lw=0)
            axes.fill_between(t, p25, p75, color=BLUE, alpha=0.375, lw=0)
            axes.plot(t, p50, color=INK, lw=0.9, marker="o" if len(t) == 1 else "", ms=3)
            if aim in bands:
                marks.aim(axes, t, bands[aim][own], aim)
            if limits and own.any():
                marks.limit_lines(
                    axes, limits[point][:, state - 1], levels[:, own if apart else here]
                )
            axes.set_xmargin(0)
            axes.tick_params(labelleft=apart or axes is row[0], labelbottom=state == len(names))
            if apart:
                fit_scale(axes, levels[:, own])
            elif axes is not row[0]:
                axes.sharey(row[0])
            if state == 1:
                axes.set_title(title, size=FONT, y=1.0, pad=4)
            if state == len(names):
                axes.set_xlabel(time_label(plant))
        if not apart:
            fit_scale(row[0], levels[:, here])
        row[0].autoscale(axis="y")
        row[0].set_ylabel(signal_label(*name))
    sheet.skip(BELOW)
