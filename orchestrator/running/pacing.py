"""The length of a real-time step, and each node's wait within it, in wall-clock seconds."""

from controller.laws import compiled
from lossympc_core.scenario.build import change_scenario
from lossympc_core.scenario.links import Link, sensor_links
from lossympc_core.scenario.model import Scenario
from lossympc_core.wire.messages import Role
from orchestrator.loop.prepare import Prepared, prepare
from orchestrator.running.options import RunOptions

# The share of a step after which a controller must act, or its input would miss the next tick.
LAST_CALL = 0.9
# In a step this short, a plan in the plain code leaves the messages too little time.
FAST = 0.002


def period(scenario: Scenario, options: RunOptions) -> float | None:
    """The length of a step, or None in lockstep."""
    return (scenario.plant.dt or 1.0) / options.speed if options.realtime else None


def for_its_pace(prepared: Prepared, options: RunOptions) -> Prepared:
    """A fast loop gets the compiled solver by name, so that its folder replays exactly."""
    step, planner = period(prepared.scenario, options), prepared.planner
    if planner is None or "controller" in options.external:
        return prepared
    if step and step <= FAST and compiled.on_offer(planner.design):
        scenario = change_scenario(prepared.scenario, {"controller.solver": "compiled"})
        prepared = prepare(scenario, prepared.code)
    if prepared.scenario.controller.solver == "compiled":
        prepared.law_factory()(1)  # The first use compiles, which is not to count as a slow start.
    return prepared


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
