"""The optimisation of one step, in the coordinates of `basis`.

Form 0 is the cost and form i is budget i. Each has the value tᵀ W t + 2 gradientᵀ t + constant.
"""

from typing import NamedTuple

import numpy as np

from controller.basis import Basis
from controller.forms import Loop, quadratic_form
from controller.gains import Gains
from controller.moments import Moments
from controller.whitening import whiten
from lossympc_core.arrays import Array
from lossympc_core.scenario.specs import ControllerSpec


class Problem(NamedTuple):
    """The part of the optimisation that changes with the belief, for a batch of runs."""

    gradient: Array
    """(runs, forms, size)"""
    constant: Array
    """(runs, forms)"""
    correlations: Array
    """(runs, inputs), from which `Basis` gives the linear terms."""
    S: Array
    """(runs, regressors, regressors), with E[s sᵀ] = S Sᵀ."""
    S_inverse: Array

    def of_run(self, run: int) -> "Problem":
        """The batch of one run."""
        return Problem(*(part[run : run + 1] for part in self))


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
        own = 1 + np.arange(self.stages * model.ny).reshape(self.stages, model.ny, 1)
        self._own_block = [index.ravel() for index in np.broadcast_arrays(own.mT, own)]
        self._base = np.column_stack([form.base.ravel() for form in self.forms])
        self._budget_weights = np.stack([form.W for form in self.forms])[1:]

    def problem(self, belief: Array) -> Problem:
        """The problem for E[η ηᵀ], η = (1, e_0, x̂_0), given as (runs, 1 + 2nx, 1 + 2nx)."""
        runs, nx, ny = len(belief), self.loop.model.nx, self.loop.model.ny
        Z, cross = self.moments(belief[:, : 1 + nx, : 1 + nx])
        S, inverse = whiten(Z)
        # For the whitened regressors of stage j: their correlations with e_j, and with ζ_j.
        with_error = inverse[:, 1:].reshape(runs, self.stages, ny, Z.shape[1]) @ cross
        with_zeta = S[:, self._own_block[0], self._own_block[1]]
        correlations = np.concatenate([belief[:, 0], with_error.reshape(runs, -1), with_zeta], 1)
        constant = belief.reshape(runs, -1).dot(self._base)
        return Problem(self.basis.gradients(correlations), constant, correlations, S, inverse)

    def plan(self, problem: Problem, t: Array) -> Array:
        """From coordinates to the plan Θ = [c L], as (runs, N nu, regressors)."""
        return self.basis.matrix(t).mT @ problem.S_inverse

    def cost(self, problem: Problem, t: Array) -> Array:
        """The cost at t, as (runs,)."""
        cost: Array = np.vecdot(t + 2 * problem.gradient[:, 0], t) + problem.constant[:, 0]
        return cost

    def spending(self, problem: Problem, plan: Array) -> Array:
        """Each budget's left side under a plan Θ, as (runs, budgets)."""
        whitened, runs = problem.S.mT @ plan.mT, len(plan)
        curved = whitened.reshape(-1, whitened.shape[2]) @ self._budget_weights
        terms = self.basis.slopes(problem.correlations)
        terms += curved.reshape(-1, runs, terms.shape[2]).swapaxes(0, 1)
        spent: Array = np.vecdot(terms, whitened.reshape(runs, 1, -1)) + problem.constant[:, 1:]
        return spent

    def coordinates(self, problem: Problem, plan: Array) -> Array:
        """From a plan Θ to its coordinates. This is slower than the way back."""
        return self.basis.coordinates(problem.S.mT @ plan.mT @ self.forms[0].W)

    def values(self, problem: Problem, t: Array) -> Array:
        """The cost and every budget's left side at t, as (runs, forms)."""
        return np.column_stack(
            [self.cost(problem, t), self.spending(problem, self.plan(problem, t))]
        )
