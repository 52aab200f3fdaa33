"""Open a result folder of either kind."""

from pathlib import Path

from lossympc_core.errors import InputError
from orchestrator.results.folder import PathLike, read_summary
from orchestrator.results.run_result import RunResult
from orchestrator.results.study_result import StudyResult


def load_result(folder: PathLike) -> RunResult | StudyResult:
    """The run or the study in a result folder."""
    kind = read_summary(Path(folder))["kind"]
    if kind not in ("run", "study"):
        raise InputError(str(folder), "it holds neither a run nor a study", "Read its summary.json")
    return RunResult(folder) if kind == "run" else StudyResult(folder)
