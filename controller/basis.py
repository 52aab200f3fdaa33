"""Coordinates in which the cost and one quadratic budget are both diagonal.

With Z = S Sᵀ, the columns of Θ̃ = Θ S multiply uncorrelated regressors, so they decouple. A column
of stage j sees only the trailing block of each W. Its coordinates t solve column = V_j t, where
V_jᵀ W_cost V_j = I and V_jᵀ W_budget V_j = diag(d). The constant's column belongs to stage 0.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import eigh

from controller.forms import Form
from controller.linear_map import tabulate
from lossympc_core.arrays import Array

# A budget's W is singular. Relative to the largest, its real eigenvalues reach down to 3e-11 in
# the paper's Simulation B, and rounding noise reaches up to 1e-16.
RANK_CUT = 1e-13
# The curvature that solvers assume below the cut. It is small enough to leave the optimum where it
# is for any ν met in practice, and large enough that noise cannot lower the least feasible bound.
STAND_IN = 1e-10
# Up to this size, one dense product is quicker than a product for each stage.
STORED_ENTRIES = 30_000


def without_noise(values: Array, budget: Form, cost: Form, stage: int) -> Array:
    """A budget's eigenvalues relative to the cost, with those that are rounding noise replaced."""
    # Where no input affects the budget at all, even the largest eigenvalue is noise.
    floor = budget.scale / cost.W.diagonal().max() * (budget.discount / cost.discount) ** stage
    largest = max(values.max(), 1e-2 * floor) or 1.0
    return np.where(values > RANK_CUT * largest, values, STAND_IN * largest)


class Basis:
    """Maps between causal matrices Θ̃, (runs, n, 1 + stages·ny), and t, (runs, size)."""

    def __init__(
        self, forms: Sequence[Form], diagonal: int | None, nu: int, ny: int, stages: int
    ) -> None:
        """`forms` starts with the cost, and `diagonal` is the index of the chosen budget."""
        cost, n = forms[0], len(forms[0].W)
        self._n, self._ny, self._stages = n, ny, stages
        # Each stage's block is padded with zeros to n × n, so that all multiply at once.
        self.V = np.zeros((max(stages, 1), n, n))
        d, safe = np.zeros((len(self.V), n)), np.ones((len(self.V), n))
        for j in range(len(self.V)):
            tail = slice(j * nu, n)
            block = cost.W[tail, tail]
            other = 0 * block if diagonal is None else forms[diagonal].W[tail, tail]
            d[j, tail], self.V[j, tail, tail] = eigh(other, block)
            if diagonal is not None:
                safe[j, tail] = without_noise(d[j, tail], forms[diagonal], cost, j)
        self._inverse = self.V.mT @ cost.W

        # The padded layout is the constant's column, then (stage, column in it, row).
        stage_of = np.concatenate([[0], np.repeat(np.arange(stages), ny)]).astype(np.intp)
        self._order = np.flatnonzero(np.arange(n) >= nu * stage_of[:, None])
        self.size = len(self._order)
        self.stage_of_column = stage_of
        self.d: Array = d[stage_of].ravel()[self._order]
        """(size,) the chosen budget's curvature. The constant's column comes first."""
        self.d_safe: Array = safe[stage_of].ravel()[self._order]
        """(size,) the same, but safe to divide by."""

        self._from_start = np.stack([form.from_start.T @ self.V[0] for form in forms])
        self._from_stage = np.zeros((len(forms), stages, cost.from_stage.shape[1], n))
        for f, form in enumerate(forms):
            for j in range(stages):
                moved = form.discount**j * form.from_stage[: n - j * nu]
                self._from_stage[f, j] = moved.T @ self.V[j, j * nu :]
        inputs = self._from_start.shape[1] + stages * ny * cost.from_stage.shape[1]
        self.gradients = tabulate(self._gradients, (inputs,), STORED_ENTRIES)
        self.coordinates = tabulate(self._coordinates, (n, 1 + stages * ny), STORED_ENTRIES)
        self.matrix = tabulate(self._matrix, (self.size,), STORED_ENTRIES)

    def _by_stage(self, columns: Array, blocks: Array) -> Array:
        """(runs, stages·ny, a) times each stage's (a, b) block, as (runs, stages·ny·b)."""
        runs, stages, (a, b) = len(columns), self._stages, blocks.shape[1:]
        grouped = columns.reshape(runs, stages, self._ny, a).swapaxes(0, 1)
        product = grouped.reshape(stages, runs * self._ny, a) @ blocks[:stages]
        return product.reshape(stages, runs, self._ny * b).swapaxes(0, 1).reshape(runs, -1)

    def _packed(self, constant: Array, columns: Array) -> Array:
        return np.concatenate([constant, columns], axis=1).take(self._order, axis=1)

    def _gradients(self, correlations: Array) -> Array:
        """Each form's linear term, as (runs, forms, size).

        The input is E[η], then for each whitened regressor of stage j its correlation with
        (e_j, ζ_j). Its correlation with x̂_j is zero, since x̂_j depends on earlier ones alone.
        """
        start, stagewise = np.split(correlations, [self._from_start.shape[1]], axis=1)
        pairs = zip(self._from_start, self._from_stage, strict=True)
        return np.stack(
            [self._packed(start @ a, self._by_stage(stagewise, b)) for a, b in pairs], 1
        )

    def _coordinates(self, matrix: Array) -> Array:
        inverse = self._inverse.mT
        return self._packed(matrix[:, :, 0] @ inverse[0], self._by_stage(matrix.mT[:, 1:], inverse))

    def _matrix(self, t: Array) -> Array:
        runs, n = len(t), self._n
        padded = np.zeros((runs, (1 + self._stages * self._ny) * n))
        padded[:, self._order] = t
        parts = [padded[:, :n] @ self.V[0].T, self._by_stage(padded[:, n:], self.V.mT)]
        return np.concatenate(parts, axis=1).reshape(runs, -1, n).mT
