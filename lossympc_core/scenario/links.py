"""A scenario's true links as values, and their loss profiles as its format means them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from lossympc_core.errors import InputError
from lossympc_core.loss.profiles import LossProfile, SequenceLoss
from lossympc_core.loss.starts import first_packets
from lossympc_core.readers.text import quoted
from lossympc_core.scenario.model import ChannelSection, Phase, Scenario, SensorSection
from lossympc_core.scenario.resolve_links import lag

SENSOR_LINK = 0
ACTUATOR_LINK = 1000
"""The sensors' links are numbered from 0. The numbers are part of what a seed means."""

Profile = TypeVar("Profile", bound=LossProfile)


@dataclass(frozen=True)
class Link:
    """One true link. Times are in seconds."""

    name: str
    place: str
    """Its table, for settings and messages: channel, channel.sensor.2 or actuator."""
    number: int
    loss: LossProfile
    phases: tuple[Phase, ...]
    outputs: tuple[int, ...] = ()
    """Counted from 0."""
    delay: float = 0.0
    jitter: float = 0.0
    deadline: float = np.inf
    lag: int = 0
    """The slot of step k carries y_{k − lag}."""

    @property
    def schedule(self) -> dict[int, LossProfile]:
        """The profile that starts at each step, in order from step 0."""
        return {0: self.loss} | {phase.at: phase.loss for phase in self.phases}

    @property
    def in_time(self) -> float:
        """The probability that a packet's delay is within the deadline."""
        if self.jitter == 0:
            return float(self.delay <= self.deadline)
        share = (self.deadline - self.delay + self.jitter) / (2 * self.jitter)
        return min(max(round(share, 12), 0.0), 1.0)


def sensor_links(scenario: Scenario) -> list[Link]:
    """A link for each [[channel.sensor]], or else the one of [channel]."""
    channel, dt, links = scenario.channel, scenario.plant.dt or 1.0, []
    tables: Sequence[ChannelSection | SensorSection] = channel.sensor or [channel]
    for number, table in enumerate(tables):
        name, place, outputs = "sensor", "channel", tuple(range(len(scenario.plant.C)))
        if isinstance(table, SensorSection):
            name, place = str(table.name), f"channel.sensor.{number + 1}"
            outputs = tuple(int(output) - 1 for output in table.outputs)
        deadline = table.deadline or dt / 2
        timing = (table.delay or 0.0, table.jitter or 0.0, deadline, lag(deadline, dt))
        loss, phases = table.loss or channel.loss, table.phase or ()
        links.append(Link(name, place, number, loss, phases, outputs, *timing))
    return links


def actuator_link(scenario: Scenario) -> Link | None:
    """None for a reliable actuator."""
    table = scenario.actuator
    return Link("actuator", "actuator", ACTUATOR_LINK, table.loss, table.phase) if table else None


def all_links(scenario: Scenario) -> list[Link]:
    """The sensors' links, then the actuator's if it is lossy."""
    return [*sensor_links(scenario), *filter(None, [actuator_link(scenario)])]


def links_named(scenario: Scenario, name: str | None) -> list[Link]:
    """The link that `--link NAME` means, in any letter case, or without a name all sensor links."""
    if name is None:
        return sensor_links(scenario)
    links, wanted = all_links(scenario), str(name).strip().lower()
    if found := [link for link in links if link.name.lower() == wanted]:
        return found
    if wanted == "actuator":
        remedy = "Start the run with an [actuator] table, or with --loss none --link actuator"
        raise InputError("--link", "this scenario has no actuator link", remedy)
    remedy = f"Choose from: {', '.join(link.name for link in links)}"
    raise InputError("--link", f"no link is called {quoted(str(name))}", remedy)


def buffer_length(scenario: Scenario) -> int:
    """How many later inputs each command carries."""
    table = scenario.actuator
    return table.buffer or 0 if table and table.on_loss == "buffer" else 0


def as_meant(scenario: Scenario, profile: Profile) -> Profile:
    """`profile` within `scenario`: in format 1, a trace that states no start has start 0."""
    if scenario.format == 1 and isinstance(profile, SequenceLoss) and profile.start is None:
        return cast(Profile, replace(profile, start=0))
    return profile


def phase_starts(
    scenario: Scenario, profile: LossProfile, at: int, runs: Sequence[int], link: int = SENSOR_LINK
) -> NDArray[np.int64]:
    """(runs,) the packet with which each run begins `profile`, as the phase at step `at`."""
    return first_packets(as_meant(scenario, profile), scenario.run.seed, runs, link, at)


def own_start(scenario: Scenario, profile: LossProfile, at: int, link: int = SENSOR_LINK) -> int:
    """`phase_starts` for the one run that the scenario names."""
    return int(phase_starts(scenario, profile, at, [scenario.run.index], link)[0])
