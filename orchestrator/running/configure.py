"""Each node's share of a scenario. The controller's has no state, noise, channel or seed.

Nor has it the changes of the reference that are not announced.
"""

from typing import Any

import numpy as np

from lossympc_core.loss.starts import rotated
from lossympc_core.scenario.links import Link, actuator_link, buffer_length, own_start, sensor_links
from lossympc_core.scenario.model import Scenario
from lossympc_core.scenario.specs import (
    BESIDE,
    controller_spec,
    plant_spec,
    recorded_misses,
)
from lossympc_core.scenario.tasks import reference_of
from lossympc_core.wire.losses import to_wire
from lossympc_core.wire.messages import LINKS, Configure, Role
from orchestrator.loop.prepare import Prepared
from orchestrator.running.options import RunOptions
from orchestrator.running.pacing import patience, period


def vector_sizes(scenario: Scenario) -> dict[str, int]:
    """The length of each vector field in a message."""
    (nx, nu), ny = scenario.plant.B.shape, len(scenario.plant.C)
    budgets = len(scenario.constraint)
    sizes = {"x": nx, "xhat": nx, "error_rms": nx, "y": ny, "u": nu, "budgets": budgets}
    if (sensors := len(sensor_links(scenario))) > 1:
        sizes["arrivals"] = sensors
    if later := nu * buffer_length(scenario):
        sizes["later"] = later
    if scenario.actuator:
        sizes["command"] = nu + later
    return sizes


def _schedule(scenario: Scenario, link: Link) -> list[dict[str, Any]]:
    return [
        {"at": at, "loss": to_wire(rotated(loss, own_start(scenario, loss, at, link.number)))}
        for at, loss in link.schedule.items()
    ]


def _channel_links(scenario: Scenario) -> dict[str, Any]:
    """The channel's links. A single one without lag keeps the form of the first release."""
    links, misses = sensor_links(scenario), recorded_misses(scenario)
    sensors = [
        {"schedule": _schedule(scenario, link)}
        | {key: getattr(link, key) for key in ("delay", "jitter", "deadline")}
        for link in links
    ]
    settings: dict[str, Any] = sensors[0]
    if len(links) > 1 or links[0].lag:
        for link, sensor in zip(links, sensors, strict=True):
            sensor |= {key: getattr(link, key) for key in ("name", "number", "outputs", "lag")}
            sensor["misses"] = misses.of_sensor(link.number)
        settings = {"sensors": sensors}
    if actuator := actuator_link(scenario):
        settings["actuator"] = {
            "number": actuator.number,
            "schedule": _schedule(scenario, actuator),
        }
    return settings


def _applied_as_sent(scenario: Scenario, options: RunOptions) -> bool:
    """Whether `applied` would tell the controller nothing that it does not know."""
    plant, missed = plant_spec(scenario), options.realtime or recorded_misses(scenario).input
    changed = plant.actuator or plant.limits or plant.u_min is not None or plant.u_max is not None
    return not (missed or changed or scenario.reference or "plant" in options.external)


def configuration(
    role: Role,
    prepared: Prepared,
    options: RunOptions,
    endpoints: dict[str, str],
    may_imply: bool = False,
) -> Configure:
    """The message that sets up `role`. `may_imply` if both its ends can do without `applied`."""
    scenario = prepared.scenario
    run, misses = scenario.run, recorded_misses(scenario)
    reference = reference_of(scenario)
    settings: dict[str, Any]
    if role == "controller":
        known = {"reference": reference and reference.as_announced()}
        spec = controller_spec(scenario).model_copy(update=known)
        arrays = {key for key, value in spec if isinstance(value, np.ndarray)}  # No default is one.
        fields = spec.model_dump(mode="json", exclude_defaults=True, exclude=arrays)
        fields |= spec.model_dump(mode="json", include=arrays)
        settings = {key: fields.pop(key) for key in BESIDE if key in fields}
        settings["controller"] = fields
        settings["design"] = prepared.laws and prepared.laws.known.model_dump(mode="json")
        replayed = misses.plan
    elif role == "plant":
        settings = {
            "plant": plant_spec(scenario).model_dump(mode="json", exclude_defaults=True),
            "run_index": run.index,
        }
        if reference:
            settings["reference"] = reference.model_dump(mode="json")
        replayed = misses.input
    else:
        settings = {"seed": run.seed, "run_index": run.index, "speed": float(options.speed)}
        settings |= _channel_links(scenario)
        replayed = () if "sensors" in settings else misses.of_sensor(0)
    if may_imply and role != "sensor_channel" and _applied_as_sent(scenario, options):
        settings["implied_applied"] = True
    return Configure(
        k=0,
        endpoints={name: endpoints[name] for name, (_, peer) in LINKS.items() if peer == role},
        steps=run.steps,
        sizes=vector_sizes(scenario),
        period=period(scenario, options),
        deadline=patience(role, scenario, options),
        misses=list(replayed),
        settings=settings,
    )
