"""The plan of one step: within the budgets, and then within the limits, which come first."""

from typing import NamedTuple

import numpy as np

from controller.algebra.precision import ACCURACY
from controller.design.mpc import MpcDesign
from controller.online.estimator import Belief
from controller.online.margins import Margins
from controller.online.problem import BUDGETS, StepProblem
from controller.online.solvers.choice import choose_solver
from controller.online.solvers.least_distance import QP_SOLVERS, by_daqp
from controller.online.solvers.newton import NewtonSolver
from lossympc_core.arrays import Array, Mask


class Optimum(NamedTuple):
    """For a batch of runs. The multipliers let the next step's searches start nearby."""

    whitened: Array
    cost: Array
    solved: Mask
    multipliers: Array | None
    limited_multipliers: Array | None
    budgets: Array
    """μ_k, after any raise."""
    raised: Mask
    limited: Mask
    """Where a limit changed the plan."""


class Optimiser:
    """A design's solvers."""

    def __init__(self, design: MpcDesign) -> None:
        self._design, self.solver = design, choose_solver(design.spec.solver, design)
        self._newton, qp = NewtonSolver(design), QP_SOLVERS.get(design.spec.solver, by_daqp)
        self.margins = Margins(design, qp) if design.limits else None

    def __call__(
        self,
        belief: Belief,
        problem: StepProblem,
        budgets: Array,
        before: Optimum | None,
        fresh: bool = False,
    ) -> Optimum:
        """`fresh` budgets may be out of reach, and are then raised to the least feasible."""
        solution = self.solver.solve(problem, budgets, before and before.multipliers)
        none, eased = np.zeros(len(budgets), dtype=bool), before and before.limited_multipliers
        found = Optimum(*solution, eased, budgets, none, none)
        if fresh and budgets.size and (out := ~found.solved).any():
            least = self._newton.solve(problem.of_runs(out), budgets[out], soft=True)
            found.whitened[out], found.cost[out], found.solved[out] = least[:3]
            found = _raised(found, problem, out)
        if self._design.limits:
            found = self._within_limits(belief, problem, found)
        # A negative cost means that rounding has taken over.
        if np.count_nonzero(found.cost >= 0) < len(budgets):
            found.solved[:] &= found.cost >= -ACCURACY * problem.r[:, 0]
        return found

    def _within_limits(self, belief: Belief, whole: StepProblem, found: Optimum) -> Optimum:
        assert self._design.limits and self.margins
        passed = self.margins(belief, whole, found.whitened)
        if passed is None or not (binds := passed[1] & found.solved).any():
            return found
        means = passed[0]
        problem, means = (
            (whole, means) if binds.all() else (whole.of_runs(binds), means.of_runs(binds))
        )
        (plan, cost, *_), inverse, q = self._newton.free(problem)
        move, means = means.softened(q, inverse, cost, self._design.limits.stiffness)
        plan[:, :1] += move[:, None] @ inverse
        cost += np.vecdot(move, move)
        budgets, eased = found.budgets[binds], np.zeros(found.budgets.shape)
        if (
            budgets.size
            and (over := np.asarray((problem.values(plan, BUDGETS) > budgets).any(1))).any()
        ):
            runs, start = np.flatnonzero(binds)[over], found.limited_multipliers
            part = (problem.of_runs(over), budgets[over], None if start is None else start[runs])
            better = self._newton.solve(*part, soft=True, means=means.of_runs(over))
            # To chase a budget that is out of reach would spend the input that keeps a plant up.
            spent = part[0].values(better.whitened, BUDGETS)
            met = better.solved & ~_passed(spent, part[1], part[0]).any(axis=1)
            at = np.flatnonzero(over)[met]
            plan[at], cost[at] = better.whitened[met], better.cost[met]
            eased[runs] = np.where(met[:, None], np.asarray(better.multipliers), 0.0)
        found.whitened[binds], found.cost[binds], found.solved[binds] = (
            plan,
            cost,
            np.isfinite(cost),
        )
        return _raised(found._replace(limited=binds, limited_multipliers=eased), whole, binds)


def _passed(spent: Array, budgets: Array, problem: StepProblem) -> Mask:
    room: Array = ACCURACY * (np.abs(budgets) + np.abs(problem.r[:, 1:]))
    return spent > budgets + room


def _raised(found: Optimum, problem: StepProblem, runs: Mask) -> Optimum:
    """In these runs, each budget that the plan passes becomes what the plan spends."""
    if not found.budgets.size:
        return found
    spent = problem.values(found.whitened, BUDGETS)
    passed = _passed(spent, found.budgets, problem) & (runs & found.solved)[:, None]
    budgets = np.where(passed, spent, found.budgets)
    return found._replace(budgets=budgets, raised=found.raised | passed.any(axis=1))
