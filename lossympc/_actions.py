"""Runs and studies, as plain functions. Warnings go to the logger "lossympc"."""

import logging
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

from lossympc_core.usercode.patience import Patience
from orchestrator.catalogue import ScenarioLike, as_scenario
from orchestrator.report.page import Report, formats_of
from orchestrator.report.results import RunResult, StudyResult
from orchestrator.results.folder import PathLike, read_summary
from orchestrator.results.study_wording import study_findings
from orchestrator.running.options import RunOptions
from orchestrator.running.simulation import run_whole
from orchestrator.studies.points import DEFAULT_RUNS, Controllers, grid
from orchestrator.studies.pool import Pool
from orchestrator.studies.study import Study

_log = logging.getLogger("lossympc")

Progress = Callable[[int], None] | None


def _warn(findings: Iterable[tuple[str, str]]) -> None:
    for level, message in findings:
        _log.log(logging.WARNING if level == "warning" else logging.INFO, "%s", message)


def run(
    scenario: ScenarioLike = "pendulum",
    options: RunOptions | None = None,
    *,
    in_process: bool = False,
    out: PathLike | None = None,
    overwrite: bool = False,
    report: Report = True,
    progress: Progress = None,
) -> RunResult:
    """Run one closed loop in three processes or, with `in_process`, in this one.

    Args:
        scenario: A Scenario, the path of a file or a result folder, or a bundled name.
        options: Real time, external roles and timeouts.
        in_process: Run without sockets. It starts sooner, and gives the same trajectory.
        out: The result folder, by default a new one under results/.
        overwrite: Replace the result that `out` holds.
        report: False for no report.html, or formats such as ["pdf"] for files of its figures.
        progress: Called now and then with the steps done.

    Returns:
        A RunResult.

    Raises:
        InputError: The scenario or an argument is refused, and nothing was started.
        RunError: The run failed. The error's `folder` still holds the completed rows.
    """

    def started(folder: Path) -> None:
        _warn((one["level"], one["message"]) for one in read_summary(folder)["findings"])

    options = RunOptions.given(options)
    progress = progress or (lambda steps: None)
    return run_whole(
        as_scenario(scenario), options, in_process, out, overwrite, report, started, progress
    )


def study(
    scenario: ScenarioLike = "pendulum",
    *,
    runs: int = DEFAULT_RUNS,
    controllers: Controllers = (),
    sweep: Mapping[str, Iterable[object]] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    timeout: float | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    report: Report = True,
    progress: Progress = None,
) -> StudyResult:
    """Run `runs` closed loops for each controller and each combination of the swept values.

    Args:
        scenario: A Scenario, the path of a file or a result folder, or a bundled name.
        runs: The runs at each point. Run i meets the same noise at all of them.
        controllers: Kinds such as "mpc", classes of your own, or "FILE.py:Class". By default,
            the scenario's.
        sweep: Values by scenario key, such as {"channel.loss": [0.2, 0.4]}.
        workers: The number of processes, by default one for each core.
        scheduler: The address of a Dask scheduler, to work there instead.
        timeout: The seconds that one call of your own code may take, by default 600.
        out: The result folder, by default a new one under results/.
        overwrite: Replace the result that `out` holds.
        report: False for no report.html, or formats such as ["pdf"] for files of its figures.
        progress: Called with the runs done.

    Returns:
        A StudyResult.
    """
    scenario, pool = as_scenario(scenario), Pool(workers, scheduler, Patience.given(timeout))
    values = {
        key: list(one)
        if isinstance(one, Iterable) and not isinstance(one, str | Mapping)
        else [one]
        for key, one in (sweep or {}).items()
    }
    formats = formats_of(report)
    work = Study.create(scenario, grid(scenario, controllers, values, runs), pool, out, overwrite)
    return _finish(work, pool, formats, progress)


def resume_study(
    folder: PathLike,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    timeout: float | None = None,
    report: Report = True,
    progress: Progress = None,
) -> StudyResult:
    """Finish a study that was interrupted. The other arguments are those of `study`."""
    pool, formats = Pool(workers, scheduler, Patience.given(timeout)), formats_of(report)
    return _finish(Study.reopen(Path(folder)), pool, formats, progress)


def _finish(
    work: Study, pool: Pool, formats: tuple[str, ...] | None, progress: Progress
) -> StudyResult:
    _warn(study_findings(work.summary))
    work.run(pool, progress or (lambda runs: None), formats)
    return StudyResult(work.folder)
