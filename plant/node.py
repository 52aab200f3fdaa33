"""The plant on its sockets. It keeps the time, and sends each completed step to be recorded."""

import math
from collections import deque
from typing import Any

import numpy as np

from lossympc_core.scenario.specs import PlantSpec
from lossympc_core.usercode.calls import UserCode
from lossympc_core.wire import messages as m
from lossympc_core.wire.node import Node, now
from plant.core import Plant

# In real time, the first sample waits this long, so that the controller has the clock before it.
LEAD = 0.1


def serve(node: Node, config: m.Configure, code: UserCode | None) -> None:
    """Sample, wait for the input until the next tick, apply it or hold the last one."""
    spec = PlantSpec.model_validate(config.settings["plant"])
    plant = Plant(spec, [config.settings["run_index"]], code)
    replayed_misses, period = set(config.misses), config.period
    # Steps whose input is overdue. Its message still comes, with the controller's figures.
    unanswered: deque[tuple[float, dict[str, Any]]] = deque()

    def record(sampled_at: float, row: dict[str, Any], answer: m.Input, answered_at: float) -> None:
        node.tell(m.Row(**row, latency=answered_at - sampled_at, input=answer))

    def catch_up(by: float) -> None:
        while unanswered:
            late = node.expect_by("actuator", m.Input, unanswered[0][1]["k"], by)
            if late is None:
                return
            record(*unanswered.popleft(), late, now())

    node.start()
    origin = now()
    if period is not None:
        node.send("actuator", m.Clock(k=0, clock=-LEAD))
        origin += LEAD
    for k in range(config.steps):
        node.k = k
        node.wait_for_turn()
        plant.require_finite()
        x, y = plant.x[0].tolist(), plant.measure()[0].tolist()
        next_tick = math.inf
        if period is not None:
            # Every tick counts from the origin, so that lateness never adds up.
            node.sleep_until(origin + k * period)
            next_tick = origin + (k + 1) * period
        sampled_at = now()
        node.send("sensor", m.Sample(k=k, y=y))
        catch_up(next_tick)
        answer = None if unanswered else node.expect_by("actuator", m.Input, k, next_tick)
        answered_at = now()
        held = answer is None or k in replayed_misses
        u = plant.actuate(None if answer is None or held else np.array([answer.u]))
        applied = u[0].tolist()
        node.send("actuator", m.Applied(k=k, u=applied, clock=now() - origin))
        plant.apply(u)
        row = {"k": k, "x": x, "y": y, "u": applied, "held": held}
        if answer is None:
            unanswered.append((sampled_at, row))
        else:
            record(sampled_at, row, answer, answered_at)
    catch_up(math.inf)
