"""Result folders as users get them: records that can also draw themselves."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lossympc_core.errors import InputError
from orchestrator.results.folder import PathLike, read_summary
from orchestrator.results.run_record import RunRecord
from orchestrator.results.study_record import StudyRecord

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


Signals = str | Sequence[str | Sequence[str]]
"""A name, or names for a panel each. The names in an inner list share a panel."""


class RunResult(RunRecord):
    """A finished run. Every array has a row for each completed step."""

    def plot(
        self,
        signals: Signals | None = None,
        *,
        ax: "Axes | Iterable[Axes] | Figure | None" = None,
        label: str | None = None,
        width: str | float | None = None,
        **style: Any,
    ) -> "Figure":
        """A Matplotlib figure. With no arguments: the states, inputs, lost packets and budgets.

        Args:
            signals: Labels such as "angle", columns such as "u1", or groups such as "states".
                Each gets a panel, and those in an inner list share one.
            ax: Where to draw: one axes for all, one for each panel, or a figure to overlay.
            label: This run's name in the legend.
            width: "column" (3.5 inches), "two-column" (7), or inches.
            style: Properties of the lines, such as `color` and `linestyle`.
        """
        from orchestrator.report import display, panels, run_charts, run_signals

        if style or any(one is not None for one in (signals, ax, label, width)):
            return run_signals.plot_signals(self, panels.Request(signals, ax, label, width, style))
        charts = run_charts.run_charts(self)
        return display.plot([one for one in charts if one.name in ("trajectory", "budgets")])


class StudyResult(StudyRecord):
    """A finished study. A point is one controller under one choice of the swept settings."""

    def plot(
        self,
        signals: Signals | None = None,
        *,
        ax: "Axes | Iterable[Axes] | Figure | None" = None,
        label: str | None = None,
        width: str | float | None = None,
        points: int | Sequence[int] | None = None,
        **style: Any,
    ) -> "Figure":
        """A Matplotlib figure. With no arguments: the means and bounds, and percentile bands.

        Args:
            signals: "discounted_cost", "average_cost" or a budget, as means ± 2 standard errors;
                or a state, as its median and its band from 5% to 95%.
            ax: Where to draw: one axes for all, one for each panel, or a figure to overlay.
            label: This study's name in the legend.
            width: "column" (3.5 inches), "two-column" (7), or inches.
            points: The numbers of the points to draw, from 1.
            style: Properties of the lines, such as `color` and `linestyle`.
        """
        from orchestrator.report import display, panels, study_charts, study_signals

        if style or any(one is not None for one in (signals, ax, label, width, points)):
            request = panels.Request(signals, ax, label, width, style)
            return study_signals.plot_signals(self, request, points)
        return display.plot(study_charts.study_charts(self))


def load_result(folder: PathLike) -> RunResult | StudyResult:
    """The run or the study in a result folder."""
    kind = read_summary(Path(folder))["kind"]
    if kind not in ("run", "study"):
        raise InputError(str(folder), "it holds neither a run nor a study", "Read its summary.json")
    return RunResult(folder) if kind == "run" else StudyResult(folder)
