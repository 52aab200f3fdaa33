"""The receding-horizon law of Yan, Cannon and Goulart, as published and as corrected."""

import numpy as np

from controller.algebra.precision import ACCURACY
from controller.design.mpc import MpcDesign
from controller.laws.base import Law
from controller.online.estimator import Belief, innovation
from controller.online.first_plan import first_plan
from controller.online.problem import BUDGETS, COST, pose
from controller.online.solvers.choice import choose_solver
from lossympc_core.arrays import Array, Mask


class Planner:
    """A design with its solver and its first plan. Any number of runs can share it."""

    def __init__(self, design: MpcDesign) -> None:
        self.design, self.solver = design, choose_solver(design.spec.solver, design)
        self.first = first_plan(design, self.solver)

    def __call__(self, runs: int) -> "Mpc":
        """The law at step 0, for a batch of runs."""
        return Mpc(self, runs)


def shifted(plan: Array, zeta: Array, nu: int) -> Array:
    """θ°: the rest of the same policy, one step on, now that ζ_k is known."""
    ny = zeta.shape[1]
    moved = np.zeros_like(plan)
    moved[:, :-nu, 0] = plan[:, nu:, 0]
    if plan.shape[2] > 1:
        moved[:, :-nu, :1] += plan[:, nu:, 1 : 1 + ny] @ zeta[:, :, None]
        moved[:, :-nu, 1:-ny] = plan[:, nu:, 1 + ny :]
    return moved


class Mpc(Law):
    """The command is K ẑ_k + c_0 + L_00 ζ_k, with Θ = [c L] planned before ζ_k is known."""

    def __init__(self, planner: Planner, runs: int) -> None:
        design, self._planner = planner.design, planner
        super().__init__(design.spec, runs)
        self._design, self._model = design, design.loop.model
        self._width = len(design.gains.K)
        self.belief = Belief(design, runs)
        self.theta: Array = np.repeat(planner.first.theta[None], runs, axis=0)
        """(runs, N nu, 1 + N ny) the plan [c L]. It has one column under the open-loop policy."""
        start, self._first = planner.first.multipliers, True
        self._multipliers = None if start is None else np.repeat(start, runs, axis=0)

    def plan(self, solve: bool = True) -> None:
        """Renew each budget from the shifted plan, and find the cheapest plan within them."""
        design, nx, nu = self._design, self._model.nx, self._width
        runs, moment = len(self.theta), self.belief.moment()
        self.estimate = self.belief.estimate
        self.error_moment = moment[:, 1 : 1 + nx, 1 : 1 + nx]
        if self._first:
            self.budgets = np.repeat(self._planner.first.limits[None], runs, axis=0)
            self.predicted_cost = np.full(runs, self._planner.first.values[0])
        elif solve:
            self._solve(moment)
        else:
            self.budgets = np.full_like(self.budgets, np.nan)
            self.predicted_cost = np.full(runs, np.nan)
            self.fell_back = np.zeros(runs, dtype=bool)
        z = self.belief.links.joined(self.estimate)
        self._feedforward: Array = z.dot(design.gains.K.T) + self.theta[:, :nu, 0]
        self._feedback = self.theta[:, :nu, 1 : 1 + self._model.ny]

    @np.errstate(all="ignore")  # A diverged run holds NaN, and must not disturb the others.
    def _solve(self, moment: Array) -> None:
        links = self.belief.links
        problem = pose(self._design, moment, links.sensors, links.actuator)
        tail = problem.whitened(self.theta)
        self.budgets = problem.values(tail, BUDGETS)
        found = self._planner.solver.solve(problem, self.budgets, self._multipliers)
        whitened, cost, solved, self._multipliers = found
        solved &= cost >= -ACCURACY * problem.r[:, 0]  # Or rounding has taken over.
        theta, self.fell_back = problem.theta(whitened), ~solved
        if np.count_nonzero(self.fell_back):
            cost = np.where(solved, cost, problem.values(tail, COST)[:, 0])
            theta = np.where(solved[:, None, None], theta, self.theta)
        self.theta, self.predicted_cost = theta, cost

    def act(self, y: Array, arrived: Mask) -> Array:
        """Two matrix-vector products: one for ζ_k and one for L_00 ζ_k."""
        present, command = self.belief.links.present(arrived), self._feedforward
        zeta = innovation(self._model, self.estimate, y, present)
        if self._feedback.size:
            command = command + (self._feedback @ zeta[:, :, None])[:, :, 0]
        self._step = y, arrived, present, zeta, command
        return command

    def applied(self, u: Array, delivered: Mask | None = None) -> None:
        """Update the belief, and shift the plan."""
        y, arrived, present, zeta, command = self._step
        self.belief.advance(y, present, zeta, u)
        self.belief.links.advance(arrived, command, u, delivered)
        self.theta = shifted(self.theta, zeta, self._width)
        self._first = False
