"""One step of the closed loop, for a batch of runs. The nodes call the same pieces."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controller.laws.base import Law
from lossympc_core.arrays import Array, Mask, overflowed
from lossympc_core.scenario.specs import recorded_misses
from orchestrator.loop.prepare import Prepared
from sensor_channel.core import Channel, Fate


class Step(NamedTuple):
    """What happened in one step. Each array has a row for each run."""

    k: int
    x: Array
    y: Array
    fate: Fate
    u: Array
    """The input that was really applied."""
    held: bool


class ClosedLoop:
    """A plant, its link and a law, at step 0. It repeats the misses that the scenario records."""

    def __init__(self, prepared: Prepared, runs: Sequence[int], law: Law) -> None:
        self.plant, self.law = prepared.plant(runs), law
        self.channel = Channel.from_scenario(prepared.scenario, runs)
        self.alive: Mask = np.ones(len(runs), dtype=bool)
        """A run that overflows ends there. NaN parks it, while the others go on."""
        self._missed = {name: set(steps) for name, steps in recorded_misses(prepared.scenario)}

    def step(self) -> Step:
        """Plan, measure, transmit, act, and apply. The plan comes before the measurement."""
        plant, law, k = self.plant, self.law, self.plant.k
        law.plan(solve=k not in self._missed["plan"])
        x, y = plant.x, plant.measure()
        fate = self.channel.transmit()
        arrived = fate.arrived & (k not in self._missed["sensor"])
        command = law.act(np.where(arrived[:, None], y, 0.0), arrived)
        held = k in self._missed["input"]
        u = plant.actuate(None if held else command)
        if overflowed(x.ravel()) or overflowed(u.ravel()):
            self.alive &= ~(overflowed(x) | overflowed(u))
            u = np.where(self.alive[:, None], u, np.nan)
        plant.apply(u)
        law.applied(u)
        return Step(k, x, y, fate, u, held)
