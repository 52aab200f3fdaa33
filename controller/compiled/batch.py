"""The compiled functions, joined to a design and to a batch of runs."""

from typing import NamedTuple

import numpy as np

from controller.compiled.kernel import COST, SOLVED, Maps, plans
from controller.compiled.small import advance, kernel_inputs, moments
from controller.design.mpc import MpcDesign
from controller.online.estimator import Belief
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
    """Plans for a design that has no `controller.laws.compiled.obstacle`."""

    def __init__(self, design: MpcDesign) -> None:
        self._maps, self._limits = _maps(design), bool(design.limits)
        # The kernel's place for each form.
        places = np.array([0, *(1 if budget.quadratic else 2 for budget in design.spec.budgets)])
        self._terms = design.base.copy(), design.from_start.copy(), places, design.loop.model.nx
        self._budgets = places[1:]
        self._nothing: Array = np.empty((0, 0))

    def __call__(self, moment: Array, sensors: Array, shifted: Array, nu: Array) -> Plans:
        """ν (runs, 1) has the multipliers of the step before, and gets this step's."""
        (runs, n, regressors), given = shifted.shape, kernel_inputs(moment, sensors, *self._terms)
        theta, found, S = shifted.mT.copy(), np.empty((runs, 4)), self._nothing
        whitened = S
        if self._limits:
            S, whitened = np.zeros((runs, regressors**2)), np.zeros((runs, regressors * n))
        plans(self._maps, given, theta.reshape(runs, -1), nu, found, S, whitened)
        if self._limits:
            S, whitened = S.reshape(runs, regressors, -1), whitened.reshape(theta.shape)
        budgets = found.take(self._budgets, axis=1)
        return Plans(theta.mT, found[:, COST], budgets, found[:, SOLVED] > 0, S, whitened)


class CompiledBelief(Belief):
    """A large batch is moved on by the plain code, which is as quick there."""

    def __init__(self, design: MpcDesign, runs: int) -> None:
        super().__init__(design, runs)
        model = self._model
        parts = (model.A, np.hstack([model.A, model.B]), model.C, model.Sigma_v, model.disturbance)
        self._matrices = tuple(np.array(one, order="C") for one in (*parts, self._M))

    def moment(self) -> Array:
        """See `Belief.moment`."""
        kalman, z = self._filter, self.links.joined(self.estimate)
        moment: Array = moments(kalman.mean, kalman.covariance, self.estimate, z, self.task.state)
        return moment

    def advance(self, y: Array, present: Mask, zeta: Array, u: Array) -> None:
        """See `Belief.advance`."""
        if len(y) > 1:
            return super().advance(y, present, zeta, u)
        kalman = self._filter
        state = (kalman.mean, kalman.covariance, self.estimate, y, present, u)
        kalman.mean, kalman.covariance, self.estimate = advance(
            self._matrices, self._published, *state
        )
