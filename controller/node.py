"""The controller on its sockets. It sees z_k and the applied inputs, and nothing else."""

import math

import numpy as np

from controller.laws.choice import Known, law_factory
from controller.reporting import Reporting
from lossympc_core.scenario.specs import ControllerSpec
from lossympc_core.usercode.calls import UserCode
from lossympc_core.wire import messages as m
from lossympc_core.wire.node import Node, now

# The share by which two hosts' clocks may run apart: ten times what a poor crystal does.
DRIFT = 1e-3


def serve(node: Node, config: m.Configure, code: UserCode | None) -> None:
    """Plan, wait for z_k, act, and learn what was applied."""
    spec = ControllerSpec.model_validate(config.settings["controller"])
    given = config.settings.get("design")
    known = Known.model_validate(given) if given else None
    law, replayed_misses = (
        Reporting(law_factory(spec, code, known)(1), spec.model.nu),
        set(config.misses),
    )
    period, deadline, nothing = config.period, config.deadline or 0.0, [0.0] * spec.model.ny
    node.start()
    # The plant's first tick, on this clock. Every reading of the plant's clock arrives somewhat
    # late, so the earliest estimate is the best one.
    origin = -node.expect("actuator", m.Clock, 0).clock + now() if period else math.inf
    for k in range(config.steps):
        node.k = k
        due = origin + k * (period or 0.0) + deadline
        law.plan(solve=k not in replayed_misses and (k == 0 or now() < due))
        if not period:
            node.send("delivery", m.Planned(k=k))
        law.describe()
        ahead = max(int((now() - due) / period), 0) + 2 if period else 0
        slot = node.expect_by("delivery", m.Slot, k, due, ahead)
        y = slot.y if slot else None
        law.act(np.array([y or nothing]), np.array([[y is not None]]))
        node.send("actuator", law.message)
        applied = node.expect("actuator", m.Applied, k)
        if period:
            origin = min(origin + DRIFT * period, now() - applied.clock)
        law.applied(np.array([applied.u]))
