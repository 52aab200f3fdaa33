"""The optimisation of one step, in the coordinates of `basis`.

Form 0 is the cost and form i is budget i. Each has the value tᵀ W t + 2 gradientᵀ t + constant.
"""

from dataclasses import dataclass

import numpy as np

from controller.basis import Basis
from controller.forms import Loop, quadratic_form
from controller.gains import Gains
from controller.moments import Moments
from controller.whitening import whiten
from lossympc_core.arrays import Array
from lossympc_core.scenario.specs import ControllerSpec


@dataclass(frozen=True, slots=True)
class Problem:
    """The part of the optimisation that changes with the belief, for a batch of runs."""

    gradient: Array
    """(runs, forms, size)"""
    constant: Array
    """(runs, forms)"""
    S: Array
    """(runs, regressors, regressors), with E[s sᵀ] = S Sᵀ."""
    S_inverse: Array

    def of_run(self, run: int) -> "Problem":
        """The batch of one run."""
        one = slice(run, run + 1)
        return Problem(self.gradient[one], self.constant[one], self.S[one], self.S_inverse[one])


class Structure:
    """The part of the optimisation that is fixed offline."""

    def __init__(self, spec: ControllerSpec, gains: Gains) -> None:
        model = spec.model
        self.loop = Loop(model, gains, spec.arrival)
        objectives = (spec.cost, *spec.budgets)
        self.forms = [quadratic_form(self.loop, one, spec.horizon) for one in objectives]
        self.quadratic = [f for f, budget in enumerate(spec.budgets, 1) if budget.quadratic]
        """The forms of the quadratic budgets. The first of them is diagonal."""
        self.linear = [f for f, budget in enumerate(spec.budgets, 1) if not budget.quadratic]
        self.stages = spec.horizon if spec.policy == "affine" else 0
        """How many future innovations the plan may use."""
        self.moments = Moments(model, gains.M, spec.arrival, self.stages)
        diagonal = self.quadratic[0] if self.quadratic else None
        self.basis = Basis(self.forms, diagonal, model.nu, model.ny, self.stages)
        self._curvature = np.zeros((len(self.forms), self.basis.size))
        self._curvature[0] = 1.0
        self._curvature[self.quadratic[:1]] = self.basis.d
        self._base = np.column_stack([form.base.ravel() for form in self.forms])
        own = 1 + np.arange(self.stages * model.ny).reshape(self.stages, model.ny)
        self._own_block = (own[:, None, :] * self.moments.size + own[:, :, None]).ravel()

    def problem(self, belief: Array) -> Problem:
        """The problem for E[η ηᵀ], η = (1, e_0, x̂_0), given as (runs, 1 + 2nx, 1 + 2nx)."""
        runs, size, model = len(belief), self.moments.size, self.loop.model
        Z, cross = self.moments(belief)
        S, inverse = whiten(Z)
        # For the whitened regressors of stage j: their correlations with e_j, and with ζ_j.
        with_error = inverse[:, 1:].reshape(runs, self.stages, model.ny, size) @ cross
        with_zeta = S.reshape(runs, -1).take(self._own_block, axis=1)
        with_zeta = with_zeta.reshape(runs, self.stages, model.ny, model.ny)
        stagewise = np.concatenate([with_error, with_zeta], axis=3).reshape(runs, -1)
        gradient = self.basis.gradients(np.concatenate([belief[:, 0], stagewise], axis=1))
        return Problem(gradient, belief.reshape(runs, -1) @ self._base, S, inverse)

    def coordinates(self, problem: Problem, plan: Array) -> Array:
        """From a plan Θ = [c L], (runs, N nu, regressors), to its coordinates."""
        return self.basis.coordinates(plan @ problem.S)

    def plan(self, problem: Problem, t: Array) -> Array:
        """From coordinates to the plan Θ = [c L]."""
        return self.basis.matrix(t) @ problem.S_inverse

    def values(self, problem: Problem, t: Array) -> Array:
        """The cost and every budget's left side, as (runs, forms)."""
        linear = (problem.gradient @ t[:, :, None])[:, :, 0]
        values: Array = (t * t) @ self._curvature.T + 2 * linear + problem.constant
        for form in self.quadratic[1:]:
            whitened = self.basis.matrix(t)
            values[:, form] += (whitened * (self.forms[form].W @ whitened)).sum(axis=(1, 2))
        return values
