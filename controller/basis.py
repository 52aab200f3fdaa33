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

# A budget's W is singular, or nearly. Relative to the largest, the eigenvalues that doubles can
# resolve reach down to 3e-11 in the paper's Simulation B, and rounding reaches up to 1e-16.
RANK_CUT = 1e-13
# The curvature that solvers assume below the cut. It is small enough to leave the optimum where it
# is for any ν met in practice, and large enough that noise cannot lower the least feasible bound.
STAND_IN = 1e-10
# Up to this size, one dense product is quicker than a product for each stage.
STORED_ENTRIES = 30_000
# Stages that multiply at once, padded to the largest block among them. Fewer would mean more
# calls, and more would mean reading more zeros.
GROUP = 8


def without_noise(values: Array, budget: Form, cost: Form, stage: int) -> Array:
    """A budget's eigenvalues relative to the cost, with those that are rounding noise replaced."""
    # Where no input affects the budget at all, even the largest eigenvalue is noise.
    floor = budget.scale / cost.W.diagonal().max() * (budget.discount / cost.discount) ** stage
    largest = max(values.max(), 1e-2 * floor) or 1.0
    return np.where(values > RANK_CUT * largest, values, STAND_IN * largest)


class Basis:
    """The coordinates t, (runs, size), of causal matrices, which are held as their transposes Θ̃ᵀ.

    `correlations` holds E[η], then each whitened regressor's correlation with the e_j of its stage,
    then each one's with ζ_j. That with x̂_j is zero, since x̂_j depends on earlier ones alone.
    """

    def __init__(
        self, forms: Sequence[Form], diagonal: int | None, nu: int, ny: int, stages: int
    ) -> None:
        """`forms` starts with the cost, and `diagonal` is the index of the chosen budget."""
        cost, n = forms[0], len(forms[0].W)
        self._n, self._nu, self._ny, self._stages = n, nu, ny, stages
        self.V = np.zeros((max(stages, 1), n, n))
        """Each V_j, in the bottom right corner."""
        d, safe = np.zeros((len(self.V), n)), np.ones((len(self.V), n))
        for j in range(len(self.V)):
            tail = slice(j * nu, n)
            block = cost.W[tail, tail]
            other = 0 * block if diagonal is None else forms[diagonal].W[tail, tail]
            d[j, tail], self.V[j, tail, tail] = eigh(other, block)
            if diagonal is not None:
                safe[j, tail] = without_noise(d[j, tail], forms[diagonal], cost, j)
        self._groups = {
            j: self.V[j : j + GROUP, j * nu :, j * nu :].mT.copy() for j in range(0, stages, GROUP)
        }

        self.stage_of_column = np.append(0, np.repeat(np.arange(stages), ny)).astype(np.intp)
        self._causal = np.flatnonzero(np.arange(n) >= nu * self.stage_of_column[:, None])
        self.size = len(self._causal)
        self.d: Array = d[self.stage_of_column].take(self._causal)
        """(size,) the chosen budget's curvature. The constant's column comes first."""
        self.d_safe: Array = safe[self.stage_of_column].take(self._causal)
        """(size,) the same, but safe to divide by."""

        from_start = np.stack([form.from_start.T for form in forms])
        from_stage = np.zeros((len(forms), stages, cost.from_stage.shape[1], n))
        for f, form in enumerate(forms):
            for j in range(stages):
                from_stage[f, j, :, j * nu :] = form.discount**j * form.from_stage[: n - j * nu].T
        diagonalised = from_start @ self.V[0], from_stage @ self.V[:stages]

        def gradients(correlations: Array) -> Array:
            return self._columns(correlations, *diagonalised).take(self._causal, axis=2)

        def slopes(correlations: Array) -> Array:
            return self._columns(correlations, 2 * from_start[1:], doubled)

        doubled = 2 * from_stage[1:]
        inputs = (from_start.shape[1] + stages * ny * from_stage.shape[2],)
        self.gradients = tabulate(gradients, inputs, STORED_ENTRIES)
        """From correlations to half of each form's linear term in t, as (runs, forms, size)."""
        self.slopes = tabulate(slopes, inputs, STORED_ENTRIES)
        """From correlations to each budget's linear term in Θ̃ᵀ, as (runs, budgets, entries)."""
        self.matrix = tabulate(self._matrix, (self.size,), STORED_ENTRIES)
        """From t to Θ̃ᵀ, as (runs, 1 + stages·ny, n)."""

    def coordinates(self, weighted: Array) -> Array:
        """t from Θ̃ᵀ W_cost, since V_j⁻¹ = V_jᵀ W_cost."""
        columns = [weighted[:, i] @ self.V[j] for i, j in enumerate(self.stage_of_column)]
        return np.concatenate(columns, axis=1).take(self._causal, axis=1)

    def _columns(self, correlations: Array, from_start: Array, from_stage: Array) -> Array:
        (forms, stages, width, n), runs, ny = from_stage.shape, len(correlations), self._ny
        start = from_start.shape[1]
        split = start + stages * ny * (width - ny)
        with_error = correlations[:, start:split].reshape(runs, stages, ny, width - ny)
        with_zeta = correlations[:, split:].reshape(runs, stages, ny, ny)
        by_stage = np.concatenate([with_error, with_zeta], axis=3).swapaxes(0, 1)
        product = by_stage.reshape(stages, runs * ny, width) @ from_stage
        columns = np.empty((runs, forms, (1 + stages * ny) * n))
        columns[:, :, :n] = (correlations[:, :start] @ from_start).swapaxes(0, 1)
        later = columns[:, :, n:].reshape(runs, forms, stages, ny * n)
        later[...] = product.reshape(forms, stages, runs, ny * n).transpose(2, 0, 1, 3)
        return columns

    def _matrix(self, t: Array) -> Array:
        runs, n, ny = len(t), self._n, self._ny
        matrix = np.zeros((runs, 1 + self._stages * ny, n))
        matrix.reshape(runs, -1)[:, self._causal] = t
        matrix[:, 0] = matrix[:, 0] @ self.V[0].T
        by_stage = matrix[:, 1:].reshape(runs, self._stages, ny, n).swapaxes(0, 1)
        for j, blocks in self._groups.items():
            group = by_stage[j : j + GROUP, :, :, j * self._nu :]
            group[...] = (group.reshape(len(group), runs * ny, -1) @ blocks).reshape(group.shape)
        return matrix
