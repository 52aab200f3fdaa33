"""The receding-horizon law of Yan, Cannon and Goulart, as published and as corrected."""

import numpy as np

from controller.estimator import Belief, innovation
from controller.feasibility import first_problem, first_solution
from controller.gains import Gains, design_gains
from controller.law import Law
from controller.problem import Structure
from controller.solvers.choice import choose_solver
from lossympc_core.arrays import Array, Mask
from lossympc_core.scenario.specs import ControllerSpec


class Design:
    """All that is computed offline, the first plan included. Any number of runs can share it."""

    def __init__(self, spec: ControllerSpec, gains: Gains | None = None) -> None:
        self.spec = spec
        self.gains = gains or design_gains(spec)
        self.structure = Structure(spec, self.gains)
        self.solver = choose_solver(spec.solver, self.structure)
        self.first_problem = first_problem(spec, self.structure)
        with np.errstate(all="ignore"):
            self.first_limits, t = first_solution(
                spec, self.structure, self.solver, self.first_problem
            )
        self.first_plan = self.structure.plan(self.first_problem, t)
        self.first_values = self.structure.values(self.first_problem, t)[0]
        """J_0, then the left side of each budget under the first plan."""

    def __call__(self, runs: int) -> "Mpc":
        """The law at step 0, for a batch of runs."""
        return Mpc(self, runs)


def shifted(plan: Array, zeta: Array, nu: int) -> Array:
    """θ°: the rest of the same policy, one step on, now that ζ_k is known."""
    ny = zeta.shape[1]
    moved = np.zeros(plan.shape)
    moved[:, :-nu, 0] = plan[:, nu:, 0]
    if plan.shape[2] > 1:
        moved[:, :-nu, :1] += plan[:, nu:, 1 : 1 + ny] @ zeta[:, :, None]
        moved[:, :-nu, 1:-ny] = plan[:, nu:, 1 + ny :]
    return moved


class Mpc(Law):
    """u_k = K x̂_k + c_0 + L_00 ζ_k, with Θ = [c L] planned before ζ_k is known."""

    def __init__(self, design: Design, runs: int) -> None:
        super().__init__(design.spec, runs)
        self._design, self._model = design, design.spec.model
        self.belief = Belief(design.spec, design.gains.M, runs)
        self.theta: Array = np.repeat(design.first_plan, runs, axis=0)
        """(runs, N nu, 1 + N ny) the plan [c L]. It has one column under the open-loop policy."""
        self._first = True

    def plan(self, solve: bool = True) -> None:
        """Renew each budget from the shifted plan, and find the cheapest plan within them."""
        design, nx, nu = self._design, self._model.nx, self._model.nu
        runs, moment = len(self.theta), self.belief.moment()
        self.estimate = self.belief.estimate
        self.error_moment = moment[:, 1 : 1 + nx, 1 : 1 + nx]
        if self._first:
            self.budgets = np.repeat(design.first_limits, runs, axis=0)
            self.predicted_cost = np.full(runs, design.first_values[0])
        elif solve:
            self._solve(moment)
        else:
            self.budgets = np.full_like(self.budgets, np.nan)
            self.predicted_cost = np.full(runs, np.nan)
            self.fell_back = np.zeros(runs, dtype=bool)
        self._feedforward: Array = self.estimate.dot(design.gains.K.T) + self.theta[:, :nu, 0]
        self._feedback = self.theta[:, :nu, 1 : 1 + self._model.ny]

    @np.errstate(all="ignore")  # A diverged run holds NaN, and must not disturb the others.
    def _solve(self, moment: Array) -> None:
        structure = self._design.structure
        problem = structure.problem(moment)
        self.budgets = structure.spending(problem, self.theta)
        t, solved = self._design.solver.solve(problem, self.budgets)
        self.fell_back = ~solved
        theta = structure.plan(problem, t)
        if np.count_nonzero(self.fell_back):
            t = np.where(solved[:, None], t, structure.coordinates(problem, self.theta))
            theta = np.where(solved[:, None, None], theta, self.theta)
        self.theta = theta
        self.predicted_cost = structure.cost(problem, t)

    def act(self, y: Array, arrived: Mask) -> Array:
        """Two matrix-vector products: one for ζ_k and one for L_00 ζ_k."""
        zeta = innovation(self._model, self.estimate, y, arrived)
        self._received = y, arrived, zeta
        if not self._feedback.size:
            return self._feedforward
        return self._feedforward + (self._feedback @ zeta[:, :, None])[:, :, 0]

    def applied(self, u: Array) -> None:
        """Update the belief, and shift the plan."""
        y, arrived, zeta = self._received
        self.belief.advance(y, arrived, zeta, u)
        self.theta = shifted(self.theta, zeta, self._model.nu)
        self._first = False
