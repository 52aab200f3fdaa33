"""Each node's share of a scenario. The controller's has no state, noise, channel or seed."""

from typing import Any

from lossympc_core.loss.starts import rotated
from lossympc_core.scenario.links import own_start
from lossympc_core.scenario.model import Scenario
from lossympc_core.scenario.specs import (
    controller_spec,
    plant_spec,
    recorded_misses,
    sensor_deadline,
)
from lossympc_core.wire.losses import to_wire
from lossympc_core.wire.messages import LINKS, Configure, Role
from orchestrator.loop.prepare import Prepared
from orchestrator.running.options import RunOptions


def vector_sizes(scenario: Scenario) -> dict[str, int]:
    """The length of each vector field in a message."""
    (nx, nu), ny = scenario.plant.B.shape, len(scenario.plant.C)
    budgets = len(scenario.constraint)
    return {"x": nx, "xhat": nx, "error_rms": nx, "y": ny, "u": nu, "budgets": budgets}


def period(scenario: Scenario, options: RunOptions) -> float | None:
    """The wall-clock seconds of a step, or None in lockstep."""
    return (scenario.plant.dt or 1.0) / options.speed if options.realtime else None


def configuration(
    role: Role, prepared: Prepared, options: RunOptions, endpoints: dict[str, str]
) -> Configure:
    """The message that sets up `role`."""
    scenario = prepared.scenario
    run, link, misses = scenario.run, scenario.channel, recorded_misses(scenario)
    settings: dict[str, Any]
    if role == "controller":
        settings = {
            "controller": controller_spec(scenario).model_dump(mode="json", exclude_defaults=True)
        }
        settings["design"] = prepared.laws and prepared.laws.known.model_dump(mode="json")
        replayed = misses.plan
    elif role == "plant":
        settings = {
            "plant": plant_spec(scenario).model_dump(mode="json", exclude_defaults=True),
            "run_index": run.index,
        }
        replayed = misses.input
    else:
        settings = {
            "schedule": [
                {"at": at, "loss": to_wire(rotated(loss, own_start(scenario, loss, at)))}
                for at, loss in link.schedule.items()
            ],
            "seed": run.seed,
            "run_index": run.index,
            "delay": link.delay,
            "jitter": link.jitter,
            "deadline": sensor_deadline(scenario),
            "speed": float(options.speed),
        }
        replayed = misses.sensor
    return Configure(
        k=0,
        endpoints={name: endpoints[name] for name, (_, peer) in LINKS.items() if peer == role},
        steps=run.steps,
        sizes=vector_sizes(scenario),
        period=period(scenario, options),
        deadline=sensor_deadline(scenario) / options.speed if options.realtime else None,
        misses=list(replayed),
        settings=settings,
    )
