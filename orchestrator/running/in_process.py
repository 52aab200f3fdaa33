"""One closed loop in this process: the same cores in the same order, with no sockets."""

import time
from collections.abc import Callable

import numpy as np
from threadpoolctl import threadpool_limits

from controller.single import SingleRun
from lossympc_core.errors import InputError, RunError
from lossympc_core.scenario.specs import controller_spec, recorded_misses
from lossympc_core.wire.messages import Row
from orchestrator.results.recorder import Recorder
from orchestrator.running.prepare import Prepared
from sensor_channel.core import Channel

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
    scenario = prepared.scenario
    plant = prepared.plant([scenario.run.index])
    channel = Channel.from_scenario(scenario, [scenario.run.index])
    controller = SingleRun(controller_spec(scenario), prepared.law_factory())
    missed = {name: set(steps) for name, steps in recorded_misses(scenario)}
    flushed_at = time.perf_counter()
    for k in range(scenario.run.steps):
        plant.require_finite()
        controller.plan(solve=k not in missed["plan"])
        controller.describe()
        sampled_at = time.perf_counter()
        x, y, fate = plant.x[0].tolist(), plant.measure()[0].tolist(), channel.transmit()
        answer = controller.act(y if fate.arrived[0] and k not in missed["sensor"] else None)
        latency, held = time.perf_counter() - sampled_at, k in missed["input"]
        u = plant.saturate(plant.last_input if held else np.array([answer.u]))
        plant.apply(u)
        applied = u[0].tolist()
        recorder.tally.add_fates(fate.letter(0))
        recorder.add(Row(k=k, x=x, y=y, u=applied, held=held, latency=latency, input=answer))
        controller.applied(applied)
        if sampled_at - flushed_at > FLUSH_SECONDS:
            recorder.flush()
            progress(k + 1)
            flushed_at = sampled_at
