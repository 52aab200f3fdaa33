"""A budget is an infinite sum. How much could the steps that were not run still add to it?"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lossympc_core.arrays import Array
from lossympc_core.scenario.specs import Budget

# Steps are too few when those left out carry more than this share of a discounted sum's weight.
TAIL = 0.01
QUARTERS = 4
# In one run, a quarter's mean square can be this much above the one before by chance alone.
CHANCE = 3.0


def least_steps(discount: float) -> int:
    """The steps that carry all but TAIL of a discounted sum's weight."""
    return math.ceil(math.log(TAIL) / math.log(discount))


class Tail(NamedTuple):
    """What the steps after the last could add to a budget's sum, or take from it."""

    size: float
    """Infinite if the runs are too short to tell."""
    steps: int
    """How many steps should make it negligible."""


ENDED = Tail(0.0, 0)
"""That of a promise which a later one has replaced."""


class Trend:
    """How the budgets' terms and the states develop, as sums over runs, which batches can add up.

    `sums` has a column for each budget's |term| and each state's square, and a row for each
    quarter of the run. A further row has each budget's μ at the last step.
    """

    def __init__(self, budgets: Sequence[Budget], nx: int, steps: int) -> None:
        self._budgets, self._steps = budgets, steps
        self.sums: Array = np.zeros((QUARTERS + 1, len(budgets) + nx))

    def add(self, k: int, terms: Array, x: Array) -> None:
        """Take in terms (steps, runs, budgets) and states (steps, runs, nx) from step k on."""
        quarters = np.arange(k, k + len(x)) * QUARTERS // self._steps
        rows = np.hstack([np.abs(terms).sum(axis=1), np.einsum("kri,kri->ki", x, x)])
        np.add.at(self.sums, quarters, rows)

    def promise(self, allowed: Array) -> None:
        """Take in μ (runs, budgets) at the last step. It is NaN under a law that has none."""
        self.sums[-1, : len(self._budgets)] = np.nansum(allowed, axis=0)


@np.errstate(all="ignore")
def tails(
    sums: Array, runs: int, budgets: Sequence[Budget], steps: int, since: int = 0
) -> list[Tail]:
    """Each budget's tail, from the `Trend.sums` of so many runs, for the promise from `since` on.

    The term is supposed to go on from its highest quarter, which covers an oscillation, and to
    grow as fast as it or any state does, since a state can reach the term later.
    """
    steps -= since
    lengths = np.diff(-(-np.arange(QUARTERS + 1) * steps // QUARTERS))
    means = sums[:-1] / lengths[:, None] / max(runs, 1)
    by_halves = np.sqrt(means[2:].sum(axis=0) / means[:2].sum(axis=0))
    lately = means[3] / means[2] / (1 + CHANCE / math.sqrt(max(runs, 1)))
    rates = np.fmax(np.fmax(by_halves, lately), 1.0) ** (QUARTERS / steps)
    found = []
    for i, budget in enumerate(budgets):
        discount, rate = budget.discount, max(rates[i], *rates[len(budgets) :])
        enough = max(least_steps(discount), QUARTERS)
        if steps < enough:
            found.append(Tail(math.inf, enough))
            continue
        if not (runs and np.isfinite(means[:, i]).all() and discount * rate < 1):
            found.append(Tail(math.inf, 4 * steps))
            continue
        # A quarter's mean stands for its middle, half a quarter before the end.
        level = means[:, i].max() * rate ** (steps / QUARTERS / 2)
        size = discount**steps * level / (1 - discount * rate)
        size = float(max(size, discount ** (steps - 1) * abs(sums[-1, i]) / runs))
        more = (np.log(TAIL * abs(budget.bound)) - np.log(size)) / np.log(discount * rate)
        found.append(Tail(size, steps + math.ceil(np.fmin(np.fmax(more, steps / 2), 3 * steps))))
    return [Tail(one.size, since + one.steps) for one in found]


def side(low: float, high: float, tail: float, budget: Budget) -> str:
    """met, violated or undecided, for a sum so far that lies between `low` and `high`."""
    only_grows = not budget.linear.any()
    if low - (0.0 if only_grows else tail) > budget.bound:
        return "violated"
    return "met" if high + tail <= budget.bound else "undecided"
