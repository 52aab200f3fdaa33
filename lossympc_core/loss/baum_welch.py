"""Baum-Welch for a hidden Markov chain of losses, on many models at once.

With F_x = T diag(P(fate x | state)), a piece of a trace has the likelihood start F_x1 ⋯ F_xn 1.
The product is taken pairwise, and equal factors are computed once, so the work grows with the
number of bursts and hardly with their lengths. The expected counts are F_x ∘ ∂ log L / ∂F_x.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from lossympc_core.arrays import Array
from lossympc_core.readers.traces.sequence_numbers import Numbers

# Added to every count of starts and of moves, so that no state is absorbing or out of reach.
PRIOR_MOVES = 0.01
# Added to every count of fates. It is tiny, so that an outage's state can lose nearly everything.
PRIOR_FATES = 1e-6


@dataclass(frozen=True)
class Counts:
    """How often each thing happened, in expectation, for each of several models."""

    starts: Array
    """(models, states) the state just before a piece."""
    moves: Array
    """(2, models, states, states) from row to column, by a packet that arrived and one lost."""

    def take(self, models: Numbers) -> Self:
        """These models alone."""
        return type(self)(self.starts[models], self.moves[:, models])

    @property
    def flow(self) -> Array:
        """(models, states, states) the moves of either fate."""
        return np.asarray(self.moves.sum(axis=0) + PRIOR_MOVES)

    @property
    def fates(self) -> Array:
        """(2, models, states) the probabilities of arrival and of loss."""
        counts = self.moves.sum(axis=2) + PRIOR_FATES
        return np.asarray(counts / counts.sum(axis=0))


def shares(counts: Array) -> Array:
    """Each row divided by its sum."""
    return np.asarray(counts / counts.sum(axis=-1, keepdims=True))


class _Level:
    """Products of two factors each from the level below."""

    def __init__(self, left: Numbers, right: Numbers) -> None:
        self.left, self.right = left, right
        uses = np.concatenate([left, right])
        self._order = np.argsort(uses, kind="stable")
        self._firsts = np.unique(uses[self._order], return_index=True)[1]

    def backward(self, slope: Array, below: Array) -> Array:
        """A derivative by these products as one by their factors."""
        turned = np.ascontiguousarray(below.swapaxes(-1, -2))
        by_use = np.concatenate([slope @ turned[self.right], turned[self.left] @ slope])
        return np.add.reduceat(by_use[self._order], self._firsts)


class Pieces:
    """Pieces of a trace, as rows of lengths: a burst, a gap, a burst and so on.

    The number of columns is a power of two, and a length of 0 fills a short row.
    """

    def __init__(self, lengths: Numbers) -> None:
        # A stretch has the code 2 × length + lost, and is the product of its two halves.
        codes, rows = np.unique(
            2 * lengths + (1 - np.arange(lengths.shape[1]) % 2), return_inverse=True
        )
        self._levels: list[_Level] = []
        while codes[-1] > 3:
            length, lost = np.divmod(codes, 2)
            halves = 2 * np.concatenate([length // 2, (length + 1) // 2]) + np.tile(lost, 2)
            codes, index = np.unique(halves, return_inverse=True)
            self._levels.insert(0, _Level(*index.reshape(2, -1)))
        self._leaves, rows = codes, rows.reshape(lengths.shape)
        while rows.size > len(rows):
            pairs, index = np.unique(rows.reshape(-1, 2), axis=0, return_inverse=True)
            self._levels.append(_Level(*pairs.T))
            rows = index.reshape(len(rows), -1)
        self._roots = rows[:, 0]

    def step(self, counts: Counts, weights: Array) -> tuple[Counts, Array]:
        """The next counts, and the log-likelihoods under the models that `counts` give.

        The log-likelihoods and `weights` are (pieces, models).
        """
        start = shares(counts.starts + PRIOR_MOVES)
        factors = shares(counts.flow) * counts.fates[:, :, None, :]
        nothing = np.broadcast_to(np.eye(start.shape[1]), factors.shape)
        products = np.concatenate([nothing, factors])[self._leaves]
        logs, kept = np.zeros(products.shape[:2]), []
        for level in self._levels:
            below, products = products, products[level.left] @ products[level.right]
            scale = np.einsum("pmij->pm", products)[..., None, None]
            products /= scale
            logs = logs[level.left] + logs[level.right] + np.log(scale[..., 0, 0])
            kept.append((level, below, scale))

        joint = start * products[self._roots].sum(axis=-1)
        likelihood = joint.sum(axis=-1)
        share = (weights / likelihood)[..., None]
        slope = np.zeros_like(products)
        np.add.at(slope, self._roots, (share * start)[..., None])
        for level, below, scale in reversed(kept):
            slope = level.backward(slope / scale, below)
        following = Counts((share * joint).sum(axis=0), factors * slope[-2:])
        return following, logs[self._roots] + np.log(likelihood)
