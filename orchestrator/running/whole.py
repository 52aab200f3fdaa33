"""Run one closed loop from start to finish."""

from collections.abc import Callable
from pathlib import Path

from lossympc_core.scenario.model import Scenario
from orchestrator.loop.prepare import prepare
from orchestrator.report.ending import Report, formats_of, report_afterwards
from orchestrator.report.results import RunResult
from orchestrator.results.folder import PathLike
from orchestrator.running.in_process import run_in_process
from orchestrator.running.options import RunOptions
from orchestrator.running.simulation import Simulation, open_recorder


def run_whole(
    scenario: Scenario,
    options: RunOptions | None,
    out: PathLike | None,
    overwrite: bool,
    report: Report,
    started: Callable[[Path], None],
    progress: Callable[[int], None],
) -> RunResult:
    """Run in processes or, without `options`, in this one. `started` gets the result folder."""
    if options is not None:
        with Simulation(
            scenario, options, out=out, overwrite=overwrite, report=report
        ) as simulation:
            started(simulation.folder)
            return simulation.wait(progress)
    prepared, formats = prepare(scenario), formats_of(report)
    recorder = open_recorder(prepared, out, overwrite, None)
    started(recorder.folder)
    with report_afterwards(recorder.folder, formats):
        run_in_process(prepared, recorder, progress)
    return RunResult(recorder.folder)
