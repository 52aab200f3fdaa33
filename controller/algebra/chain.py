"""Links as one hidden Markov chain. Independent loss is the chain with one state."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lossympc_core.arrays import Array, Mask, kron
from lossympc_core.loss.profiles import long_run

# What the chain calls impossible gets this likelihood, so that it leaves the belief as it was.
IMPOSSIBLE = 1e-20


@dataclass(frozen=True)
class Chain:
    """In state q, link l delivers with probability arrival[q, l], whatever the others do."""

    start: Array
    """(states,)"""
    transition: Array
    """(states, states), from row to column."""
    arrival: Array
    """(states, links)"""
    carries: Array
    """(links, outputs), 1 where the link carries the output. One column stands for all."""

    @classmethod
    def independent(cls, arrival: float) -> "Chain":
        """The paper's link."""
        return cls(np.ones(1), np.ones((1, 1)), np.full((1, 1), arrival), np.ones((1, 1)))

    def __len__(self) -> int:
        return len(self.start)

    @cached_property
    def stationary(self) -> Array:
        """π, the long-run law of the state."""
        return long_run(self.start, self.transition)

    @cached_property
    def variance(self) -> Array:
        """(states, links) that of each link's γ."""
        return self.arrival * (1 - self.arrival)

    @cached_property
    def rates(self) -> Array:
        """(states, outputs) λ_q = E[γ | q], where γ is 1 for each output that arrives."""
        return self.arrival @ self.carries

    @cached_property
    def pairs(self) -> Array:
        """(states, outputs, outputs) Λ_q = E[γ γᵀ | q]. Outputs on one link arrive together."""
        together = self.carries.T * self.variance[:, None, :] @ self.carries
        return self.rates[:, :, None] * self.rates[:, None, :] + together

    def moved(self, X: Array) -> Array:
        """Σ_q T[q, j] X_q for each j, where X is (..., states, rows, columns)."""
        return mixed(self.transition.T, X)

    def expected(self, X: Array) -> Array:
        """Σ_j T[q, j] X_j for each q: the mean of X at the next state."""
        return mixed(self.transition, X)

    def filtered(self, belief: Array, arrived: Mask) -> Array:
        """The forward filter: (runs, states) for the next step, given (runs, links) arrivals."""
        if len(self) == 1:
            return belief
        for link, likelihood in enumerate(self._likelihoods):
            belief = belief * likelihood.take(arrived[:, link], axis=0)
        ahead: Array = belief.dot(self.transition) / np.add.reduce(belief, axis=1, keepdims=True)
        return ahead

    @cached_property
    def _likelihoods(self) -> list[Array]:
        """For each link, (2, states): that of a loss, and that of an arrival."""
        return [np.maximum([1 - one, one], IMPOSSIBLE) for one in self.arrival.T]

    def joined(self, other: "Chain") -> "Chain":
        """Both chains side by side. State (i, j) has the number i · len(other) + j."""
        return Chain(
            kron(self.start, other.start),
            kron(self.transition, other.transition),
            np.hstack([self.arrival.repeat(len(other), 0), np.tile(other.arrival, (len(self), 1))]),
            np.vstack([self.carries, other.carries]),
        )

    def reachable(self) -> "Chain":
        """The same chain without the states that it never visits."""
        seen = self.start > 0
        while ((more := seen | (seen @ self.transition > 0)) != seen).any():
            seen = more
        return self.among(seen)

    def among(self, states: Mask) -> "Chain":
        """The chain on some states, which it never leaves."""
        start = self.start if self.start[~states].sum() == 0 else self.stationary
        transition = self.transition[np.ix_(states, states)]
        return Chain(start[states], transition, self.arrival[states], self.carries)

    @cached_property
    def lead_in(self) -> tuple[int, Mask]:
        """How many steps the lead-in takes at most, and the states that can come after it."""
        steps, later = 0, np.ones(len(self), dtype=bool)
        while ((fewer := later @ self.transition > 0) != later).any():
            steps, later = steps + 1, fewer
        return steps, later

    def after(self, steps: int) -> "Chain":
        """The chain behind `steps` lead-in states, which deliver nothing."""
        if not steps:
            return self
        transition = np.eye(steps + len(self), k=1)
        transition[steps - 1 :, steps:] = np.vstack([self.start, self.transition])
        arrival = np.pad(self.arrival, ((steps, 0), (0, 0)))
        return Chain(np.eye(len(transition))[0], transition, arrival, self.carries)


def mixed(weights: Array, X: Array) -> Array:
    """Σ_j weights[i, j] X_j for each i, where X is (..., states, rows, columns)."""
    if len(weights) == 1:
        return X
    return (weights @ X.reshape(*X.shape[:-2], -1)).reshape(X.shape)
