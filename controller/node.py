"""The controller on its sockets. It sees z_k and the applied inputs, and nothing else."""

from controller.core import design_law
from controller.single import SingleRun
from lossympc_core.scenario.specs import ControllerSpec
from lossympc_core.usercode import UserCode
from lossympc_core.wire import messages as m
from lossympc_core.wire.node import Node, now

# The share by which two hosts' clocks may run apart: ten times what a poor crystal does.
DRIFT = 1e-3


def serve(node: Node, config: m.Configure, code: UserCode | None) -> None:
    """Plan, wait for z_k, act, and learn what was applied."""
    spec = ControllerSpec.model_validate(config.settings["controller"])
    run = SingleRun(spec, design_law(spec, code))
    node.start()
    if config.period is None or config.deadline is None:
        _lockstep(node, run, config.steps, set(config.misses))
    else:
        _real_time(node, run, config.steps, config.period, config.deadline)


def _lockstep(node: Node, run: SingleRun, steps: int, replayed_misses: set[int]) -> None:
    for k in range(steps):
        node.k = k
        run.plan(solve=k not in replayed_misses)
        node.send("delivery", m.Planned(k=k))
        run.describe()
        node.send("actuator", run.act(node.expect("delivery", m.Slot, k).y))
        run.applied(node.expect("actuator", m.Applied, k).u)


def _real_time(node: Node, run: SingleRun, steps: int, period: float, deadline: float) -> None:
    # The plant's first tick, on this clock. Every reading of the plant's clock arrives somewhat
    # late, so the earliest estimate is the best one.
    reading = node.expect("actuator", m.Clock, 0).clock
    origin = now() - reading
    for k in range(steps):
        node.k = k
        due = origin + k * period + deadline
        run.plan(solve=k == 0 or now() < due)
        run.describe()
        behind = max(int((now() - due) / period), 0)
        slot = node.expect_by("delivery", m.Slot, k, due, ahead=behind + 2)
        node.send("actuator", run.act(None if slot is None else slot.y))
        applied = node.expect("actuator", m.Applied, k)
        origin = min(origin + DRIFT * period, now() - applied.clock)
        run.applied(applied.u)
