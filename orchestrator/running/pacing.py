"""The length of a real-time step, and each node's wait within it, in wall-clock seconds."""

from lossympc_core.scenario.links import Link, sensor_links
from lossympc_core.scenario.model import Scenario
from lossympc_core.wire.messages import Role
from orchestrator.running.options import RunOptions

# The share of a step after which a controller must act, or its input would miss the next tick.
LAST_CALL = 0.9


def period(scenario: Scenario, options: RunOptions) -> float | None:
    """The length of a step, or None in lockstep."""
    return (scenario.plant.dt or 1.0) / options.speed if options.realtime else None


def patience(role: Role, scenario: Scenario, options: RunOptions) -> float | None:
    """From a step's tick until `role` gives up on that step's packets. None in lockstep."""
    if not options.realtime:
        return None
    dt = scenario.plant.dt or 1.0
    wait = max(_wait(link, dt) for link in sensor_links(scenario))
    if role == "plant" and scenario.actuator:
        wait = min(wait + max((dt - wait) / 2, dt / 4), dt)
    return wait / options.speed


def _wait(link: Link, dt: float) -> float:
    """Until the deadline or, if sooner, half way from the slowest packet to the next tick."""
    if link.deadline < dt:
        return link.deadline
    slowest = max(link.delay + link.jitter - link.lag * dt, 0.0)
    return min(link.deadline - link.lag * dt, (slowest + dt) / 2, LAST_CALL * dt)
