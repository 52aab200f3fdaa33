"""Run a closed loop: whole, or as a simulation that a program can step, disturb and clean up."""

import asyncio
import concurrent.futures
import threading
from collections.abc import Callable, Coroutine
from pathlib import Path
from typing import Any, Self, TypeVar

from numpy.typing import ArrayLike

from lossympc_core.errors import InputError, RunError
from lossympc_core.loss.syntax import parse_loss
from lossympc_core.scenario.build import change_scenario
from lossympc_core.scenario.links import links_named
from lossympc_core.scenario.model import Scenario
from lossympc_core.wire.messages import Inject, Retarget
from orchestrator.catalogue import ScenarioLike, as_scenario
from orchestrator.checking.quick import start_findings
from orchestrator.interrupts import interrupts_deferred
from orchestrator.loop.prepare import Prepared, prepare
from orchestrator.report.page import Report, draw_report, formats_of, preload, report_afterwards
from orchestrator.report.results import RunResult
from orchestrator.results.folder import PathLike, claim_folder
from orchestrator.results.recorder import Recorder
from orchestrator.running.in_process import run_in_process
from orchestrator.running.injection import request, step_of, subject
from orchestrator.running.options import RunOptions
from orchestrator.running.pacing import for_its_pace
from orchestrator.running.set_points import retarget
from orchestrator.running.supervisor import TICK, Supervisor

T = TypeVar("T")


def open_recorder(
    prepared: Prepared, out: PathLike | None, overwrite: bool, options: RunOptions | None
) -> Recorder:
    """Claim the folder of a run in processes or, without `options`, of an in-process one."""
    scenario = prepared.scenario
    mode = "in-process" if options is None else "real-time" if options.realtime else "lockstep"
    facts: dict[str, Any] = {"mode": mode, "dropped": {}, "findings": start_findings(prepared)}
    facts["first_drops"] = []
    facts["external"] = sorted(set(options.external)) if options else []
    if options is not None:
        options.address()
    if options is not None and options.realtime:
        if scenario.plant.dt is None:
            raise InputError("plant.dt", "real time needs a sample time", "Add dt, in seconds")
        scenario = change_scenario(scenario, {"run.misses": None})  # This run has its own.
        facts["speed"] = options.speed
    return Recorder(scenario, claim_folder(out, scenario.name, overwrite), facts, prepared.code)


class AsyncSimulation:
    """`async with` starts the processes and holds them before step 0; leaving it ends them.

    The arguments are those of `run`. A failure raises RunError from the call that waits for it.
    """

    def __init__(
        self,
        scenario: ScenarioLike = "pendulum",
        options: RunOptions | None = None,
        *,
        out: PathLike | None = None,
        overwrite: bool = False,
        report: Report = True,
    ) -> None:
        self._options = RunOptions.given(options)
        self._request = (
            for_its_pace(prepare(as_scenario(scenario)), self._options),
            out,
            overwrite,
        )
        self._formats = formats_of(report)
        self._supervisor: Supervisor | None = None
        self._told = False

    def __repr__(self) -> str:
        scenario, state = self._request[0].scenario, "not started"
        if self._supervisor is not None:
            state = f"{self.steps_done:,} of {scenario.run.steps:,} steps done"
        return f"<AsyncSimulation {scenario.name!r:.60}: {state}>"

    @property
    def _running(self) -> Supervisor:
        if self._supervisor is None:
            raise RunError("the simulation has not started: use it in a `with` statement")
        return self._supervisor

    @property
    def folder(self) -> Path:
        """The result folder. It holds the connection files while the run lasts."""
        return self._running.recorder.folder

    @property
    def steps_done(self) -> int:
        """How many steps are complete."""
        return self._running.recorder.rows

    @property
    def pids(self) -> dict[str, int]:
        """The process id of each role that was started here."""
        members = self._running.crew.members.values()
        return {member.role: member.child.pid for member in members if member.child}

    async def __aenter__(self) -> Self:
        if self._supervisor is not None:
            raise RunError("a simulation runs only once: make a new one")
        recorder = open_recorder(*self._request, self._options)
        self._supervisor = Supervisor(self._request[0], recorder, self._options)
        self._task = asyncio.create_task(self._live())
        try:
            await asyncio.sleep(0)  # The supervisor launches the nodes before it first waits.
            if self._formats is not None:
                preload()  # The nodes take as long to start.
        except BaseException as error:
            await self.__aexit__(None, error, None)
            raise
        return self

    async def _live(self) -> None:
        try:
            await self._running.run()
        finally:
            await asyncio.to_thread(draw_report, self.folder, self._formats)

    async def __aexit__(self, kind: object, error: object, traceback: object) -> None:
        self._running.stop_requested = True
        await asyncio.wait([self._task])
        failure = None if self._task.cancelled() else self._task.exception()
        if failure and not self._told and error is None:
            raise failure

    async def _until(self, reached: Callable[[], bool]) -> None:
        while not reached() and not self._task.done():
            await asyncio.wait([self._task], timeout=TICK)
        if self._task.done():
            self._told = True
            self._task.result()

    async def run_until(self, step: int) -> None:
        """Return once the steps before `step` are complete. In lockstep, the run pauses there."""
        supervisor = self._running
        step = min(step, supervisor.recorder.scenario.run.steps)
        supervisor.limit = max(supervisor.limit, step)
        await self._until(lambda: supervisor.ready and self.steps_done >= step)

    async def inject(
        self, loss: str | float, at: int | None = None, *, link: str | None = None
    ) -> int:
        """Change the loss from step `at` or from the next step, and return that step.

        The change is for the link of that name, or else for every sensor link.
        """
        links_named(self._running.recorder.scenario, link)
        return await self._change(request(parse_loss(loss), at, link))

    async def set_reference(self, value: ArrayLike, at: int | None = None) -> int:
        """Change the reference without notice, from step `at` or the next, and return that step."""
        return await self._change(retarget(self._running.recorder.scenario, value, at, "reference"))

    async def _change(self, message: Inject | Retarget) -> int:
        supervisor = self._running
        await self._until(lambda: supervisor.ready)
        if not self._task.done() and supervisor.injections is not None:
            answer = supervisor.injections.submit(message)
            await self._until(answer.done)
            if answer.done():
                return step_of(answer.result(), message)
        raise RunError(f"the {subject(message)} was not changed: the run has ended")

    async def wait(self) -> RunResult:
        """Run to the end, and return the result."""
        self._running.limit = self._running.recorder.scenario.run.steps
        await self._until(lambda: False)
        return RunResult(self.folder)

    async def stop(self) -> RunResult:
        """End the run where it is, and return the result so far."""
        self._running.stop_requested = True
        await self._until(lambda: False)
        return RunResult(self.folder)


class Simulation:
    """A run in processes that you step and disturb: AsyncSimulation for code without `await`.

    `with` starts the processes and holds them before step 0; leaving it ends them. The arguments
    are those of `run`. It runs on an event loop in a thread of its own.
    """

    def __init__(
        self,
        scenario: ScenarioLike = "pendulum",
        options: RunOptions | None = None,
        *,
        out: PathLike | None = None,
        overwrite: bool = False,
        report: Report = True,
    ) -> None:
        self._inner = AsyncSimulation(
            scenario, options, out=out, overwrite=overwrite, report=report
        )
        self._loop: asyncio.AbstractEventLoop | None = None

    def __repr__(self) -> str:
        return repr(self._inner).replace("Async", "", 1)

    def _call(
        self, work: Coroutine[Any, Any, T], meanwhile: Callable[[], None] = lambda: None
    ) -> T:
        if self._loop is None or self._loop.is_closed():
            work.close()
            raise RunError("the simulation is not running: use it in a `with` statement")
        future = asyncio.run_coroutine_threadsafe(work, self._loop)
        try:
            while not concurrent.futures.wait([future], timeout=0.1).done:
                meanwhile()
            return future.result()
        finally:
            future.cancel()

    def __enter__(self) -> Self:
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        entered = False
        try:
            with interrupts_deferred():
                self._call(self._inner.__aenter__())
                entered = True
        except BaseException as error:
            self.__exit__(None, error, None) if entered else self._end_thread()
            raise
        return self

    def __exit__(self, kind: object, error: object, traceback: object) -> None:
        with interrupts_deferred():
            try:
                self._call(self._inner.__aexit__(kind, error, traceback))
            finally:
                self._end_thread()

    def _end_thread(self) -> None:
        if self._loop is not None:
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join()
            self._loop.close()

    @property
    def folder(self) -> Path:
        """The result folder. It holds the connection files while the run lasts."""
        return self._inner.folder

    @property
    def steps_done(self) -> int:
        """How many steps are complete."""
        return self._inner.steps_done

    @property
    def pids(self) -> dict[str, int]:
        """The process id of each role that was started here."""
        return self._inner.pids

    def run_until(self, step: int) -> None:
        """Return once the steps before `step` are complete. In lockstep, the run pauses there."""
        self._call(self._inner.run_until(step))

    def inject(self, loss: str | float, at: int | None = None, *, link: str | None = None) -> int:
        """Change the loss from step `at` or from the next step, and return that step.

        The change is for the link of that name, or else for every sensor link.
        """
        return self._call(self._inner.inject(loss, at, link=link))

    def set_reference(self, value: ArrayLike, at: int | None = None) -> int:
        """Change the reference without notice, from step `at` or the next, and return that step."""
        return self._call(self._inner.set_reference(value, at))

    def wait(self, progress: Callable[[int], None] = lambda steps: None) -> RunResult:
        """Run to the end, and return the result. `progress` gets the steps done now and then."""
        return self._call(self._inner.wait(), lambda: progress(self.steps_done))

    def stop(self) -> RunResult:
        """End the run where it is, and return the result so far."""
        return self._call(self._inner.stop())


def run_whole(
    scenario: Scenario,
    options: RunOptions,
    in_process: bool,
    out: PathLike | None,
    overwrite: bool,
    report: Report,
    started: Callable[[Path], None],
    progress: Callable[[int], None],
) -> RunResult:
    """Run in processes or in this one. `started` gets the result folder."""
    if options.unless(in_process):
        with Simulation(
            scenario, options, out=out, overwrite=overwrite, report=report
        ) as simulation:
            started(simulation.folder)
            return simulation.wait(progress)
    prepared, formats = prepare(scenario, patience=options.patience), formats_of(report)
    recorder = open_recorder(prepared, out, overwrite, None)
    started(recorder.folder)
    with report_afterwards(recorder.folder, formats):
        run_in_process(prepared, recorder, progress)
    return RunResult(recorder.folder)
