"""Result folders as users get them: records that can also draw themselves."""

from pathlib import Path
from typing import TYPE_CHECKING

from lossympc_core.errors import InputError
from orchestrator.results.folder import PathLike, read_summary
from orchestrator.results.run_record import RunRecord
from orchestrator.results.study_record import StudyRecord

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class RunResult(RunRecord):
    """A finished run. Every array has a row for each completed step."""

    def plot(self) -> "Figure":
        """One Matplotlib figure of the states, inputs, lost packets and budgets."""
        from orchestrator.report.display import plot
        from orchestrator.report.run_charts import run_charts

        return plot([one for one in run_charts(self) if one.name in ("trajectory", "budgets")])


class StudyResult(StudyRecord):
    """A finished study. A point is one controller under one choice of the swept settings."""

    def plot(self) -> "Figure":
        """One Matplotlib figure of the means against their bounds, and the percentile bands."""
        from orchestrator.report.display import plot
        from orchestrator.report.study_charts import study_charts

        return plot(study_charts(self))


def load_result(folder: PathLike) -> RunResult | StudyResult:
    """The run or the study in a result folder."""
    kind = read_summary(Path(folder))["kind"]
    if kind not in ("run", "study"):
        raise InputError(str(folder), "it holds neither a run nor a study", "Read its summary.json")
    return RunResult(folder) if kind == "run" else StudyResult(folder)
