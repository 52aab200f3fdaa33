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
from lossympc_core.arrays import Array, Mask

COST, BUDGETS, EVERY_FORM = slice(1), slice(1, None), slice(None)
# In balanced units, an innovation with less variance than this never comes.
ABSENT = 1e-100


class StepProblem(NamedTuple):
    """The forms of a batch of runs, the cost first."""

    W: Array
    """(forms, runs or 1, n, n)"""
    G: Array
    """(forms, runs, regressors, n) G̃ᵀ. The entries that no causal plan meets mean nothing."""
    r: Array
    """(runs, forms)"""
    S: Array
    """(runs, regressors, regressors)"""
    S_inverse: Array

    def of_runs(self, runs: Mask) -> "StepProblem":
        """The batch of some runs."""
        W = self.W if self.W.shape[1] == 1 else self.W[:, runs]
        return StepProblem(W, self.G[:, runs], self.r[runs], self.S[runs], self.S_inverse[runs])

    def whitened(self, theta: Array) -> Array:
        """Θ̃ᵀ from Θ."""
        return lower_times(self.S, theta.mT, transposed=True)

    def theta(self, whitened: Array) -> Array:
        """Θ from Θ̃ᵀ."""
        return lower_times(self.S_inverse, whitened, transposed=True).mT

    def values(self, whitened: Array, forms: slice = EVERY_FORM) -> Array:
        """tr(Θ̃ᵀ W Θ̃) + 2 tr(Θ̃ᵀ G̃) + r, as (runs, forms)."""
        flat = whitened.reshape(len(whitened), -1)
        curved = whitened.reshape(self.W.shape[1], -1, whitened.shape[2]) @ self.W[forms]
        curved = curved.reshape(-1, *flat.shape)
        linear = self.G[forms].reshape(curved.shape)
        values: Array = (np.vecdot(curved, flat) + 2 * np.vecdot(linear, flat)).T + self.r[:, forms]
        return values


def start_terms(
    design: MpcDesign, moment: Array, sensors: Array, actuator: Array
) -> tuple[Array, Array]:
    """Each form's constant r, and the first row of its G̃ᵀ, side by side."""
    runs, mean = len(moment), moment[:, 0]
    r = moment.reshape(runs, -1).dot(design.base.reshape(len(design.base), -1))
    if len(design.loop.chain) > 1:
        links = sensors[:, None]
        if actuator.shape[1] > 1:
            links = (actuator[:, :, None] * links).reshape(runs, 1, -1)
        mean = (links.mT * mean[:, None]).reshape(runs, -1)
        r = (links @ r.reshape(runs, -1, len(design.forms)))[:, 0]
    return r, mean.dot(design.from_start)


def pose(design: MpcDesign, moment: Array, sensors: Array, actuator: Array) -> StepProblem:
    """The problem for E[η ηᵀ], η = (1, e_0, ẑ_0), and the beliefs about the links' states."""
    runs, forms, size = len(moment), len(design.forms), 1 + design.loop.model.nx
    W, (Z, G) = design.W, design.moments(moment[:, :size, :size], sensors)
    if W.shape[1] > 1:
        W = (actuator @ W.reshape(forms, W.shape[1], -1)).reshape(forms, runs, *W.shape[2:])
        G = (actuator[:, None, None] @ G.reshape(*G.shape[:2], actuator.shape[1], -1))[:, :, 0]
    S, inverse = whiten_present(Z) if design.spec.sensors else whiten(Z)
    G = lower_times(inverse, G)
    # The whitened regressors after the first have mean zero, so ẑ_0 shows in the first alone.
    r, G[:, 0] = start_terms(design, moment, sensors, actuator)
    G = G.reshape(runs, Z.shape[1], forms, -1).transpose(2, 0, 1, 3).copy()
    return StepProblem(W, G, r, S, inverse)


def whiten_present(Z: Array) -> tuple[Array, Array]:
    """Z is singular where a packet surely won't come. S and S⁻¹ get zeros there."""
    if not np.count_nonzero(absent := Z.diagonal(0, 1, 2) < ABSENT):
        return whiten(Z)
    np.einsum("rii->ri", Z)[absent] = 1.0
    S, inverse = whiten(Z)
    present = ~absent[:, :, None]
    return S * present, inverse * present
