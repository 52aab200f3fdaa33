"""The receding-horizon law of Yan, Cannon and Goulart, as published and as corrected."""

import numpy as np

from controller.design.mpc import MpcDesign
from controller.laws.base import Law
from controller.online.estimator import Belief, innovation
from controller.online.first_plan import first_plan
from controller.online.optimiser import Optimiser, Optimum
from controller.online.problem import BUDGETS, pose
from lossympc_core.arrays import Array, Mask


class Planner:
    """A design with its solver and its first plan. Any number of runs can share it."""

    def __init__(self, design: MpcDesign) -> None:
        self.design, self.optimiser = design, Optimiser(design)
        self.solver, self.first = self.optimiser.solver, first_plan(design, self.optimiser)
        self._bounds = np.array([[one.bound for one in design.spec.budgets]])

    def __call__(self, runs: int) -> "Mpc":
        """The law at step 0, for a batch of runs."""
        return Mpc(self, runs)

    @np.errstate(all="ignore")  # A diverged run holds NaN, and must not disturb the others.
    def solve(
        self, belief: Belief, moment: Array, shifted: Array, before: Optimum, fresh: bool
    ) -> tuple[Array, Optimum]:
        """The cheapest plan within what the shifted one spends. That one stays if none is found."""
        problem = pose(self.design, moment, belief.links.sensors, belief.links.actuator)
        if fresh or not self._bounds.size:
            budgets = self._bounds.repeat(len(moment), 0)
        else:
            budgets = problem.values(problem.whitened(shifted), BUDGETS)
        found = self.optimiser(belief, problem, budgets, before, fresh)
        theta = problem.theta(found.whitened)
        if np.count_nonzero(found.solved) < len(theta):
            values = problem.values(problem.whitened(shifted))
            found = found._replace(cost=np.where(found.solved, found.cost, values[:, 0]))
            theta = np.where(found.solved[:, None, None], theta, shifted)
        return theta, found


def shifted(plan: Array, zeta: Array, nu: int) -> Array:
    """θ°: the rest of the same policy, one step on, now that ζ_k is known."""
    ny = zeta.shape[1]
    moved = np.zeros(plan.mT.shape).mT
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
        first = planner.first.optimum
        self._optimum = Optimum(*(one if one is None else one.repeat(runs, 0) for one in first))  # type: ignore[arg-type]
        self._first, self._fresh = True, False

    def set_reference(self, value: Array) -> None:
        """See `Law.set_reference`."""
        self.belief.task.change(value)

    def plan(self, solve: bool = True) -> None:
        """Renew each budget from the shifted plan, and find the cheapest plan within them."""
        belief, nx, nu = self.belief, self._model.nx, self._width
        if belief.task.begin_step():  # The old plan, and what it had left, were for another target.
            self.theta, self._fresh = np.zeros_like(self.theta), True
        moment, self.estimate = belief.moment(), belief.estimate
        self.error_moment = moment[:, 1 : 1 + nx, 1 : 1 + nx]
        if self._first and not self._fresh:
            self._take(self._optimum)
        elif solve:
            self._solve(moment)
        else:
            self.budgets = np.full_like(self.budgets, np.nan)
            self.predicted_cost = np.full(len(moment), np.nan)
            self.fell_back = self.raised = self.limited = np.zeros(len(moment), dtype=bool)
        command = belief.task.feedback(self._design.gains.K, belief.links.joined(self.estimate))
        self._feedforward: Array = command + self.theta[:, :nu, 0]
        self._feedback = self.theta[:, :nu, 1 : 1 + self._model.ny]

    def _take(self, found: Optimum) -> None:
        self._optimum, self.budgets, self.predicted_cost = found, found.budgets, found.cost
        self.fell_back, self.raised, self.limited = ~found.solved, found.raised, found.limited

    def _solve(self, moment: Array) -> None:
        given = (self.belief, moment, self.theta, self._optimum, self._fresh)
        (self.theta, found), self._fresh = self._planner.solve(*given), False
        self._take(found)

    def act(self, y: Array, arrived: Mask) -> Array:
        """Two matrix-vector products: one for ζ_k and one for L_00 ζ_k."""
        present, command = self.belief.links.present(arrived), self._feedforward
        zeta = innovation(self._model, self.estimate, y, present)
        if self._feedback.size:
            command = command + (self._feedback @ zeta[:, :, None])[:, :, 0]
        command = self.belief.task.within_limits(command)
        self.clipped = self.belief.task.clipped
        self._step = y, arrived, present, zeta, command
        return command

    def applied(self, u: Array, delivered: Mask | None = None) -> None:
        """Update the belief, and shift the plan."""
        y, arrived, present, zeta, command = self._step
        self.belief.advance(y, present, zeta, u)
        self.belief.links.advance(arrived, command, u, delivered)
        self._shift(zeta)
        self.belief.task.last, self._first = u, False

    def _shift(self, zeta: Array) -> None:
        self.theta = shifted(self.theta, zeta, self._width)
