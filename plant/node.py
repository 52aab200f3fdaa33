"""The plant on its sockets. It keeps the time, and sends each completed step to be recorded."""

import math

import numpy as np

from lossympc_core.scenario.specs import PlantSpec
from lossympc_core.usercode.calls import UserCode
from lossympc_core.wire import messages as m
from lossympc_core.wire.node import Node, now
from plant.core import Plant
from plant.feeds import DirectFeed, LossyFeed
from plant.set_points import SetPoints

# In real time, the first sample waits this long, so that the controller has the clock before it.
LEAD = 0.1


def serve(node: Node, config: m.Configure, code: UserCode | None) -> None:
    """Sample, wait for the controller, and apply its input or what the actuator has instead."""
    spec = PlantSpec.model_validate(config.settings["plant"])
    plant, period = Plant(spec, [config.settings["run_index"]], code), config.period
    feed = (LossyFeed if spec.actuator else DirectFeed)(node, config)
    set_points = SetPoints(node, config) if "reference" in config.settings else None
    node.start()
    origin = now()
    if period is not None:
        node.send("actuator", m.Clock(k=0, clock=-LEAD))
        origin += LEAD
    replayed_misses = set(config.misses)

    def acknowledge(k: int, u: list[float], held: bool) -> None:
        if config.settings.get("implied_applied"):
            return
        reference = set_points.release(k + 1) if set_points else None
        delivered, clock = not held if spec.actuator else None, now() - origin
        node.send(
            "actuator", m.Applied(k=k, u=u, clock=clock, delivered=delivered, reference=reference)
        )

    for k in range(config.steps):
        node.k = k
        node.wait_for_turn()
        plant.require_finite()
        x, y = plant.x[0].tolist(), plant.measure()[0].tolist()
        tick = math.inf
        if period is not None:
            tick = origin + k * period  # Counted from the origin, so that lateness never adds up.
            node.sleep_until(tick)
        sampled_at = now()
        node.send("sensor", m.Sample(k=k, y=y))
        command = feed.command(k, tick)
        answered_at = now()
        held = command is None or k in replayed_misses
        u = plant.actuate(None if held else np.array([command]))
        applied = u[0].tolist()
        # The controller plans on once it has `applied`. In a pause, the reference may yet change.
        paused = set_points is not None and k + 1 < config.steps and not node.allowed(k + 1)
        if not paused:
            acknowledge(k, applied, held)
        plant.apply(u)
        row = {"k": k, "x": x, "y": y, "u": applied, "held": held, **plant.flags()}
        feed.record(row, sampled_at, answered_at)
        if paused:
            node.k = k + 1
            node.wait_for_turn()
            acknowledge(k, applied, held)
    feed.catch_up(math.inf)
