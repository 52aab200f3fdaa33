"""The figures of a study."""

from functools import partial

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from lossympc_core.scenario.files import FILE_NAME, read_scenario
from lossympc_core.scenario.model import PlantSection
from orchestrator.report.labels import drawable, signal_label, signal_names, time_label
from orchestrator.report.means import means_chart
from orchestrator.report.series import finite, fit_scale
from orchestrator.report.sheet import BELOW, BLUE, FONT, INK, Chart, Sheet, first_few
from orchestrator.results.study_record import BAND_RUNS, PERCENTILES, StudyRecord, point_folder
from orchestrator.results.study_wording import label

STATES, POINTS = 4, 3


def study_charts(study: StudyRecord) -> list[Chart]:
    """The means, and the percentile bands if any were kept. None without a run."""
    rows = study.results
    if not any(row["runs"] for row in rows):
        return []
    charts, kept = [means_chart(rows)], np.unique(study.bands["point"]).astype(int)
    if len(kept):
        chosen = kept[np.linspace(0, len(kept) - 1, min(len(kept), POINTS)).round().astype(int)]
        plants = {
            point: read_scenario(point_folder(study.folder, point) / FILE_NAME).plant
            for point in chosen.tolist()
        }
        caption = f"Percentiles of the true states over up to {BAND_RUNS} runs"
        caption += f" of {'; '.join(label(rows[point - 1]) for point in plants)}."
        if len(plants) < len(rows):
            caption += f" That is {len(plants)} of the {len(rows):,} points."
        caption += first_few(STATES, len(plants[chosen[0]].A), "states")
        charts.append(Chart("bands", "States over time", caption, partial(_bands, study, plants)))
    return charts


def _bands(study: StudyRecord, plants: dict[int, PlantSection], sheet: Sheet) -> None:
    bands = study.bands
    levels = finite([bands[f"p{p}"] for p in PERCENTILES])
    sheet.legend(
        {
            "median": Line2D([], [], color=INK, lw=0.9),
            "25% to 75%": Patch(color=BLUE, alpha=0.5, lw=0),
            "5% to 95%": Patch(color=BLUE, alpha=0.2, lw=0),
        }
    )
    width = 78 // len(plants) - 2
    titles = [drawable(label(study.results[point - 1]), width, 3) for point in plants]
    sheet.skip(0.14 * max(title.count("\n") + 1 for title in titles))
    names = signal_names(next(iter(plants.values())), "state")[:STATES]
    for state, name in enumerate(names, 1):
        row = sheet.row(0.9, len(plants), gap=0.25)
        here = (bands["state"] == state) & np.isin(bands["point"], list(plants))
        for axes, (point, plant), title in zip(row, plants.items(), titles, strict=True):
            own = here & (bands["point"] == point)
            t, (p5, p25, p50, p75, p95) = bands["k"][own] * (plant.dt or 1.0), levels[:, own]
            axes.fill_between(t, p5, p95, color=BLUE, alpha=0.2, lw=0)
            axes.fill_between(t, p25, p75, color=BLUE, alpha=0.375, lw=0)
            axes.plot(t, p50, color=INK, lw=0.9, marker="o" if len(t) == 1 else "", ms=3)
            axes.set_xmargin(0)
            axes.tick_params(labelleft=axes is row[0], labelbottom=state == len(names))
            if axes is not row[0]:
                axes.sharey(row[0])
            if state == 1:
                axes.set_title(title, size=FONT, y=1.0, pad=4)
            if state == len(names):
                axes.set_xlabel(time_label(plant))
        fit_scale(row[0], levels[:, here])
        row[0].autoscale(axis="y")
        row[0].set_ylabel(signal_label(*name))
    sheet.skip(BELOW)
