"""One closed loop in this process, with no sockets."""

import time
from collections.abc import Callable

import numpy as np
from threadpoolctl import threadpool_limits

from controller.reporting import Reporting
from lossympc_core.errors import InputError, RunError
from lossympc_core.wire.messages import Row
from orchestrator.loop.prepare import Prepared
from orchestrator.loop.step import ClosedLoop
from orchestrator.results.recorder import Recorder

FLUSH_SECONDS = 0.05


def run_in_process(prepared: Prepared, recorder: Recorder, progress: Callable[[int], None]) -> None:
    """Run to the end. The folder is complete also when this raises."""
    error = None
    try:
        with threadpool_limits(1), np.errstate(all="ignore"):
            _loop(prepared, recorder, progress)
    except RunError as failure:
        error = failure
    except InputError as failure:
        error = RunError(str(failure))
    finally:
        error = recorder.finish(error)
    if error:
        raise error


def _loop(prepared: Prepared, recorder: Recorder, progress: Callable[[int], None]) -> None:
    scenario, run = prepared.scenario, prepared.scenario.run
    law = Reporting(prepared.law_factory()(1), scenario.plant.B.shape[1])
    loop, flushed_at = ClosedLoop(prepared, [run.index], law), time.perf_counter()
    for _ in range(run.steps):
        loop.plant.require_finite()
        step, told = loop.step(), law.message
        signals = {name: getattr(step, name)[0].tolist() for name in "xyu"}
        latency = told.applied_at - told.planned_at
        recorder.tally.add_fates("".join(fate.letter(0) for fate in step.fates))
        signals |= loop.plant.flags()
        recorder.add(
            Row(k=step.k, **signals, held=not step.delivered[0], latency=latency, input=told)
        )
        if time.perf_counter() - flushed_at > FLUSH_SECONDS:
            recorder.flush()
            progress(recorder.rows)
            flushed_at = time.perf_counter()
