"""The controller on its sockets. It sees z_k, the applied inputs and the reference so far."""

import math

import numpy as np

from controller.laws.choice import Known, law_factory
from controller.reporting import Reporting
from controller.slots import Slots
from lossympc_core.errors import RunError
from lossympc_core.scenario.specs import BESIDE, ControllerSpec
from lossympc_core.usercode.calls import UserCode
from lossympc_core.wire import messages as m
from lossympc_core.wire.node import Node, now

# The share by which two hosts' clocks may run apart: ten times what a poor crystal does.
DRIFT = 1e-3
# In lockstep the channel answers `planned` within this time, unless it is on another host.
ROUND_TRIP = 5e-4


def serve(node: Node, config: m.Configure, code: UserCode | None) -> None:
    """Plan, wait for z_k, act, and learn what was applied."""
    beside = {key: config.settings[key] for key in BESIDE if key in config.settings}
    spec = ControllerSpec.model_validate(config.settings["controller"] | beside)
    given = config.settings.get("design")
    known = Known.model_validate(given) if given else None
    law, replayed_misses = (
        Reporting(law_factory(spec, code, known)(1), spec.model.nu),
        set(config.misses),
    )
    period, deadline, slots = config.period, config.deadline or 0.0, Slots(spec)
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
        if not period:
            node.poll_for("delivery", ROUND_TRIP)
            slots.add(node.expect("delivery", m.Slot, k))
        while period and not slots.full(k):
            if not (slot := node.expect_any("delivery", m.Slot, range(k, config.steps), due)):
                break
            slots.add(slot)
        command = law.act(*slots.take(k))
        if spec.actuator:
            node.send("delivery", m.Command(k=k, command=command[0].tolist()))
        else:
            node.send("actuator", law.message)
        if spec.several_links:
            node.tell(law.message)
        if config.settings.get("implied_applied"):
            law.applied(command)
            continue
        applied = node.expect("actuator", m.Applied, k)
        if period:
            origin = min(origin + DRIFT * period, now() - applied.clock)
        if spec.actuator and applied.delivered is None:
            raise RunError("the plant did not say whether the command was delivered")
        law.applied(np.array([applied.u]), np.array([applied.delivered]) if spec.actuator else None)
        if applied.reference is not None:
            if spec.reference is None or len(applied.reference) != len(spec.reference.H):
                raise RunError("the plant passed on a reference that does not fit reference.H")
            law.set_reference(np.array(applied.reference))
