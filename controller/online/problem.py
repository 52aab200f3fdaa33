"""The optimisation of one step.

Under the plan Θ = [c L], the cost and each budget have the value tr(Θᵀ W Θ Z) + 2 tr(Θᵀ G) + r.
With the Cholesky factor Z = S Sᵀ, Θ̃ = Θ S and G̃ = G S⁻ᵀ, that is

    tr(Θ̃ᵀ W Θ̃) + 2 tr(Θ̃ᵀ G̃) + r,

in which no term joins two columns. Θ̃ is causal just when Θ is. Θ̃ and G̃ are held transposed.
"""

from typing import NamedTuple

import numpy as np

from controller.algebra.whitening import lower_times, whiten
from controller.design.mpc import MpcDesign
from lossympc_core.arrays import Array

COST, BUDGETS, EVERY_FORM = slice(1), slice(1, None), slice(None)


class StepProblem(NamedTuple):
    """The forms of a batch of runs, the cost first."""

    W: Array
    """(forms, n, n)"""
    G: Array
    """(forms, runs, regressors, n) G̃ᵀ. The entries that no causal plan meets mean nothing."""
    r: Array
    """(runs, forms)"""
    S: Array
    """(runs, regressors, regressors)"""
    S_inverse: Array

    def whitened(self, theta: Array) -> Array:
        """Θ̃ᵀ from Θ."""
        return lower_times(self.S, theta.mT, transposed=True)

    def theta(self, whitened: Array) -> Array:
        """Θ from Θ̃ᵀ."""
        return lower_times(self.S_inverse, whitened, transposed=True).mT

    def values(self, whitened: Array, forms: slice = EVERY_FORM) -> Array:
        """tr(Θ̃ᵀ W Θ̃) + 2 tr(Θ̃ᵀ G̃) + r, as (runs, forms)."""
        flat = whitened.reshape(len(whitened), -1)
        curved = (whitened.reshape(-1, whitened.shape[2]) @ self.W[forms]).reshape(-1, *flat.shape)
        linear = self.G[forms].reshape(curved.shape)
        values: Array = (np.vecdot(curved, flat) + 2 * np.vecdot(linear, flat)).T + self.r[:, forms]
        return values


def pose(design: MpcDesign, belief: Array) -> StepProblem:
    """The problem for E[η ηᵀ], η = (1, e_0, x̂_0), given as (runs, 1 + 2nx, 1 + 2nx)."""
    runs, forms, size = len(belief), len(design.forms), 1 + design.spec.model.nx
    Z, G = design.moments(belief[:, :size, :size])
    S, inverse = whiten(Z)
    G = lower_times(inverse, G)
    # The whitened regressors after the first have mean zero, so x̂_0 shows in the first alone.
    G[:, 0] = belief[:, 0].dot(design.from_start)
    G = G.reshape(runs, Z.shape[1], forms, -1).transpose(2, 0, 1, 3).copy()
    return StepProblem(design.W, G, belief.reshape(runs, -1).dot(design.base), S, inverse)
