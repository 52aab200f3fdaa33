"""Loss profiles: Markov chains and fixed sequences. `loss_syntax` reads them from text."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from lossympc_core.arrays import Array, Mask

Start = int | Literal["random"] | None


def long_run(start: Array, transition: Array) -> Array:
    """The share of time that a Markov chain spends in each state, in the long run."""
    # The lazy chain has the same long run and no period; 60 squarings are 1e18 steps.
    power = (transition + np.eye(len(start))) / 2
    for _ in range(60 if len(start) > 1 else 0):
        power = power @ power
        power /= power.sum(axis=1, keepdims=True)
    return start @ power


@dataclass(frozen=True, eq=False)
class MarkovLoss:
    """A packet sent in state i is lost with probability loss[i]; then the state moves on."""

    text: str
    """The profile as one would type it."""
    start: Array
    """(states,) the distribution of the state that decides the first packet."""
    transition: Array
    """(states, states), from row to column."""
    loss: Array
    """(states,)"""

    @cached_property
    def stationary(self) -> Array:
        """The long-run share of time in each state, reached from `start`."""
        return long_run(self.start, self.transition)

    @property
    def loss_rate(self) -> float:
        """The long-run fraction of packets lost."""
        return float(np.clip(self.stationary @ self.loss, 0.0, 1.0))

    @property
    def independent(self) -> bool:
        """Whether losses are independent and identically distributed, as the guarantee needs."""
        visited = (self.stationary > 1e-12) | (self.start > 0)
        rows = self.transition[visited]
        same_loss = np.ptp(self.loss[visited]) < 1e-12
        return bool(same_loss or np.ptp(rows @ self.loss) < 1e-12)


@dataclass(frozen=True, eq=False)
class SequenceLoss:
    """A pattern or a measured trace, repeated as often as needed."""

    text: str
    """The profile as one would type it."""
    arrived: Mask = field(repr=False)
    """(length,) True where the packet arrives."""
    reading: str | None = None
    """For a trace, how its file was understood. None for a pattern."""
    start: Start = 0
    """The first packet. None is a trace's default: 0 in run 0, and random in the others."""

    @property
    def loss_rate(self) -> float:
        """The fraction of packets lost."""
        return float(np.count_nonzero(~self.arrived) / len(self.arrived))

    @property
    def independent(self) -> bool:
        """Only a constant sequence is also an independent one."""
        return self.loss_rate in (0.0, 1.0)


LossProfile = MarkovLoss | SequenceLoss
