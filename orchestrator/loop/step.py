"""One step of the closed loop, for a batch of runs. The nodes call the same pieces."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controller.laws.base import Law
from lossympc_core.arrays import Array, Mask, overflowed
from lossympc_core.scenario.links import all_links, sensor_links
from lossympc_core.scenario.specs import recorded_misses
from orchestrator.loop.prepare import Prepared
from sensor_channel.core import Channel, Fate
from sensor_channel.playout import Playout


class Step(NamedTuple):
    """What happened in one step. Each array has a row for each run."""

    k: int
    x: Array
    y: Array
    fates: list[Fate]
    """Of the packets that were sent in this step, on each of `all_links`."""
    arrived: Mask
    """(runs, sensor links) what the slot of this step brought."""
    command: Array
    """What the controller sent: the present input, then any for the actuator's buffer."""
    delivered: Mask
    """(runs,) where the command reached the actuator in time."""
    u: Array
    """The input that was really applied."""


class ClosedLoop:
    """A plant, its links and a law, at step 0. It repeats the misses that the scenario records."""

    def __init__(self, prepared: Prepared, runs: Sequence[int], law: Law) -> None:
        scenario = prepared.scenario
        self.plant, self.law = prepared.plant(runs), law
        self.alive: Mask = np.ones(len(runs), dtype=bool)
        """A run that overflows ends there. NaN parks it, while the others go on."""
        sensors, misses = sensor_links(scenario), recorded_misses(scenario)
        self._channels = [Channel.from_scenario(scenario, runs, one) for one in all_links(scenario)]
        self._playout = Playout(
            [link.outputs for link in sensors],
            [link.lag for link in sensors],
            [misses.of_sensor(link.number) for link in sensors],
        )
        self._skipped, self._held = set(misses.plan), set(misses.input)
        self._lossy, self._always = scenario.actuator is not None, self.alive.copy()

    def step(self) -> Step:
        """Plan, measure, transmit, act, and apply. The plan comes before the measurement."""
        plant, law, k = self.plant, self.law, self.plant.k
        law.plan(solve=k not in self._skipped)
        x, y = plant.x, plant.measure()
        fates = [channel.transmit() for channel in self._channels]
        z, arrived = self._playout.slot(y, fates)
        command = law.act(z, arrived)
        delivered = fates[-1].arrived if self._lossy else self._always
        if k in self._held:
            delivered = ~self._always
        u = plant.actuate(command, None if delivered is self._always else delivered)
        if overflowed(x.ravel()) or overflowed(u.ravel()):
            self.alive &= ~(overflowed(x) | overflowed(u))
            u = np.where(self.alive[:, None], u, np.nan)
        plant.apply(u)
        law.applied(u, delivered if self._lossy else None)
        return Step(k, x, y, fates, arrived, command, delivered, u)
