"""Coordinates t in which the cost and one quadratic budget are both diagonal.

A column of Θ̃ that belongs to stage j sees only the block W[j:, j:] of each form. Write it as
V_j t, where V_jᵀ W_cost V_j = I and V_jᵀ W_budget V_j = diag(d). The cost is then Σ (t² + 2 a t)
and the budget Σ (d t² + 2 b t), each plus a constant, where a and b are V_jᵀ times G̃'s column.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import eigh

from controller.algebra.stage_product import StageProduct
from controller.algebra.stored_map import tabulate
from controller.design.forms import Form
from lossympc_core.arrays import Array

# A budget's W is singular, or nearly. Relative to the largest, the eigenvalues that doubles can
# resolve reach down to 3e-11 in the paper's Simulation B, and rounding reaches up to 1e-16.
RANK_CUT = 1e-13
# The curvature that solvers assume below the cut. It is small enough to leave the optimum where it
# is for any ν met in practice, and large enough that noise cannot lower the least feasible bound.
STAND_IN = 1e-10
# Up to this size, one dense product is quicker than a product for each stage.
STORED_ENTRIES = 30_000


class Diagonal:
    """Between the coordinates t, (runs, size), and causal matrices, which are held transposed."""

    def __init__(
        self, forms: Sequence[Form], W: Array, budget: int | None, nu: int, ny: int, stages: int
    ) -> None:
        """`forms` and their `W` start with the cost. `budget` is the chosen budget's index."""
        self._forms, self.W, self.nu, n = forms, W, nu, len(W[0])
        self.V = np.zeros((max(stages, 1), n, n))
        """Each V_j, in the bottom right corner."""
        d, safe = np.zeros((len(self.V), n)), np.ones((len(self.V), n))
        for j in range(len(self.V)):
            tail = slice(j * nu, n)
            block = W[0, tail, tail]
            other = 0 * block if budget is None else W[budget, tail, tail]
            d[j, tail], self.V[j, tail, tail] = eigh(other, block)
            if budget is not None:
                safe[j, tail] = self.without_noise(d[j, tail], budget, j)
        self.stage_of_column = np.append(0, np.repeat(np.arange(stages), ny)).astype(np.intp)
        causal = np.arange(n) >= nu * self.stage_of_column[:, None]
        self.size = int(causal.sum())
        self.d: Array = d[self.stage_of_column][causal]
        """(size,) the chosen budget's curvature. The constant's column comes first."""
        self.d_safe: Array = safe[self.stage_of_column][causal]
        """(size,) the same, but safe to divide by."""
        product, positions = StageProduct(self.V, nu, ny), np.flatnonzero(causal)

        def gradient(G: Array) -> Array:
            return product(G).reshape(len(G), -1).take(positions, axis=1)

        def plan(t: Array) -> Array:
            columns = np.zeros((len(t), causal.size))
            columns[:, positions] = t
            return product(columns.reshape(len(t), *causal.shape), transposed=True)

        self.gradient = tabulate(gradient, causal.shape, STORED_ENTRIES)
        """From a form's G̃ᵀ to its a or b."""
        self.plan = tabulate(plan, (self.size,), STORED_ENTRIES)
        """From t to Θ̃ᵀ."""

    def without_noise(self, values: Array, form: int, stage: int) -> Array:
        """A budget's eigenvalues relative to the cost, with those that are noise replaced."""
        budget, cost = self._forms[form], self._forms[0]
        # Where no input affects the budget at all, even the largest eigenvalue is noise.
        floor = budget.scale / self.W[0].max() * (budget.discount / cost.discount) ** stage
        largest = max(values.max(), 1e-2 * floor) or 1.0
        return np.where(values > RANK_CUT * largest, values, STAND_IN * largest)
