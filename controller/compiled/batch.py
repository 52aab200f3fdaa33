"""The kernel's maps for a design, and its call on a batch of runs."""

from typing import NamedTuple

import numpy as np

from controller.algebra.precision import ACCURACY
from controller.compiled.kernel import Maps, plans
from controller.design.mpc import MpcDesign
from controller.online.problem import start_terms
from lossympc_core.arrays import Array, Mask


class Plans(NamedTuple):
    """For a batch of runs. S and Θ̃ᵀ are empty unless the design has limits."""

    theta: Array
    cost: Array
    budgets: Array
    solved: Mask
    S: Array
    whitened: Array


def _maps(design: MpcDesign) -> Maps:
    basis, size, states = design.diagonal, 1 + design.loop.model.nx, len(design.loop.plant.sensors)
    first, n = basis.nu * basis.stage_of_column, len(basis.W[0])
    causal = np.arange(n) >= first[:, None]
    # The moments are linear, so their values at the unit inputs make up their matrix.
    rows, columns = np.triu_indices(size)
    units = np.zeros((len(rows), size, size))
    units[np.arange(len(rows)), rows, columns] = 1.0
    beliefs = np.eye(states).repeat(len(rows), axis=0)
    Z, G = design.moments(np.tile(units, (states, 1, 1)), beliefs)
    lower, G = np.tri(len(first), dtype=bool), G.reshape(*G.shape[:2], -1, n)
    terms = [G[:, :, form][:, causal] for form in (0, *design.quadratic)]
    transposed = basis.V.mT.copy()
    return Maps(
        first,
        at=np.cumsum(n - first) - n,
        known=causal.sum(axis=0),
        causal=np.flatnonzero(causal),
        lower=np.flatnonzero(lower),
        moments=np.hstack([Z.mT[:, lower], *terms]).T.copy(),
        V=basis.V,
        V_transposed=transposed,
        V_inverse=transposed @ basis.W[0],
        stage=basis.stage_of_column,
        d=basis.d,
        d_safe=basis.d_safe,
        quadratic=bool(design.quadratic),
        linear=bool(design.linear),
    )


class Kernel:
    """Plans for a design that `controller.laws.compiled.suits`."""

    def __init__(self, design: MpcDesign) -> None:
        self._design, self._maps = design, _maps(design)
        self._upper = np.triu_indices(1 + design.loop.model.nx)
        # The kernel's place for each form.
        self._places = [0, *(1 if budget.quadratic else 2 for budget in design.spec.budgets)]

    def __call__(self, moment: Array, sensors: Array, shifted: Array, nu: Array) -> Plans:
        """ν (runs, 1) has the multipliers of the step before, and gets this step's."""
        design, (runs, n, regressors) = self._design, shifted.shape
        r, means = start_terms(design, moment, sensors, np.ones((runs, 1)))
        upper = sensors[:, :, None] * moment[:, None, *self._upper]
        given = np.zeros((runs, 3 + 3 * n + upper[0].size))
        given[:, self._places], given[:, 3 + 3 * n :] = r, upper.reshape(runs, -1)
        for form, place in enumerate(self._places):
            given[:, 3 + place * n : 3 + (place + 1) * n] = means[:, form * n : (form + 1) * n]
        theta, found, kept = shifted.mT.copy(), np.empty((runs, 4)), runs * bool(design.limits)
        S, whitened = np.zeros((kept, regressors, regressors)), np.zeros((kept, regressors, n))
        flat = (one.reshape(len(one), regressors * one.shape[2]) for one in (theta, S, whitened))
        plans(self._maps, given, next(flat), nu, found, *flat)
        solved = (found[:, 3] == 1) & (found[:, 0] >= -ACCURACY * r[:, 0])
        nu[~solved] = 0.0
        return Plans(theta.mT, found[:, 0], found[:, self._places[1:]], solved, S, whitened)
