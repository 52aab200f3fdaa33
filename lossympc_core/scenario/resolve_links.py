"""Check the tables of a scenario's links, and give each sensor all its settings."""

import math
from collections import Counter

from lossympc_core import limits
from lossympc_core.errors import InputError, suggest
from lossympc_core.readers.text import quoted
from lossympc_core.scenario.model import (
    ActuatorSection,
    ChannelSection,
    Phase,
    PlantSection,
    SensorSection,
)

INHERITED = ("loss", "delay", "jitter", "deadline", "phase")
"""The keys that a sensor takes from [channel] unless it has its own."""


def lag(deadline: float, dt: float) -> int:
    """d = ceil(deadline / dt) − 1. Rounding does not push a deadline into the next step."""
    return max(math.ceil(min(deadline / dt, 1e9) - 1e-9) - 1, 0)


def resolve_channel(channel: ChannelSection, plant: PlantSection) -> ChannelSection:
    """With sensors, the settings of [channel] move into them."""
    _check_timing(channel, "channel", plant.dt)
    channel = channel.model_copy(update={"phase": _in_order(channel.phase, "channel")})
    if not channel.sensor:
        return channel
    sensors, owners = list[SensorSection](), dict[int, str]()
    for number, own in enumerate(channel.sensor, 1):
        place = f"channel.sensor.{number}"
        filled = {key: getattr(channel, key) for key in INHERITED if getattr(own, key) is None}
        name = (own.name or "").strip() or f"sensor {number}"
        if name.lower() in ("actuator", *(str(one.name).lower() for one in sensors)):
            cause = f"another link is called {quoted(name)}"
            raise InputError(f"{place}.name", cause, "Give each link a name of its own")
        outputs = [_output(one, plant, f"{place}.outputs") for one in own.outputs]
        for output in outputs:
            if output in owners:
                cause = f"output {output} is already on the link {quoted(owners[output])}"
                raise InputError(f"{place}.outputs", cause, "List each output exactly once")
            owners[output] = name
        filled |= {"name": name, "outputs": tuple(outputs)}
        filled["phase"] = _in_order(channel.phase if own.phase is None else own.phase, place)
        sensors.append(own.model_copy(update=filled))
        _check_timing(sensors[-1], place, plant.dt)
    if missing := [str(i) for i in range(1, len(plant.C) + 1) if i not in owners]:
        cause = f"no link carries output {', '.join(missing)}"
        raise InputError("channel.sensor", cause, "List each output in the outputs of one sensor")
    return ChannelSection().model_copy(update={"sensor": tuple(sensors)})


def resolve_actuator(actuator: ActuatorSection) -> ActuatorSection:
    """`on_loss` is "buffer" if a buffer is given, and else "hold"."""
    on_loss = actuator.on_loss or ("buffer" if actuator.buffer else "hold")
    if on_loss == "buffer" and not actuator.buffer:
        cause = 'on_loss = "buffer" needs the number of later inputs that each command carries'
        raise InputError("actuator.buffer", cause, "Add buffer = 2, say")
    phases = _in_order(actuator.phase, "actuator")
    return actuator.model_copy(update={"on_loss": on_loss, "phase": phases})


def _output(given: int | str, plant: PlantSection, place: str) -> int:
    count = len(plant.C)
    if isinstance(given, str) and not given.strip().isdecimal():
        names = [name.strip() for name in plant.output_names or ()]
        for known in (names, [f"y{i}" for i in range(1, count + 1)]):
            found = [i for i, name in enumerate(known, 1) if name.lower() == given.strip().lower()]
            if len(found) > 1:
                raise InputError(
                    place, f"{len(found)} outputs are called {quoted(given)}", "Give numbers"
                )
            if found:
                return found[0]
        remedy = suggest(given, names) if any(names) else "Give numbers, or add plant.output_names"
        raise InputError(place, f"no output is called {quoted(given)}", remedy)
    if not 1 <= int(given) <= count:
        raise InputError(place, f"there is no output {given}", f"Count from 1 to {count}")
    return int(given)


def _check_timing(link: ChannelSection | SensorSection, place: str, dt: float | None) -> None:
    if dt is None and (link.delay or link.jitter or link.deadline):
        cause = "a delay, jitter or deadline on the channel needs a sample time"
        raise InputError("plant.dt", cause, "Add dt, in seconds")
    if dt and link.deadline and lag(link.deadline, dt) > limits.MAX_LAG:
        most = limits.MAX_LAG + 1
        cause = f"{link.deadline:g} s is past the limit of {most} steps of {dt:g} s"
        raise InputError(f"{place}.deadline", cause, "Give it in seconds, or lengthen plant.dt")


def _in_order(phases: tuple[Phase, ...], place: str) -> tuple[Phase, ...]:
    for at, count in Counter(phase.at for phase in phases).items():
        if count > 1:
            raise InputError(
                f"{place}.phase", f"two phases start at step {at}", "Remove or move one"
            )
    return tuple(sorted(phases, key=lambda phase: phase.at))
