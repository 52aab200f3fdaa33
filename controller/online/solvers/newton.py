"""Any budgets and any W, by Newton's method on the dual, for a whole batch.

Factor W(ν) = W_0 + Σ ν_i W_i as U Uᵀ with U upper triangular. The trailing blocks of U are the
factors of the trailing blocks of W(ν), so this one factor serves every stage:

    Θ̃ = −U⁻ᵀ mask(U⁻¹ G̃(ν)),

where the mask keeps the causal entries. The dual's slope is each budget's excess, and its
curvature is −2 ⟨D_i, D_j⟩ with D_i = mask(U⁻¹ (W_i Θ̃ + G̃_i)).
"""

from typing import NamedTuple

import numpy as np

from controller.algebra.whitening import whiten
from controller.design.mpc import MpcDesign
from controller.online.problem import StepProblem
from controller.online.solvers.base import Solution, Solver
from controller.online.solvers.mean_limits import MeanLimits
from lossympc_core.arrays import Array, Mask

# A budget is met when it is within this share of the terms that make it up.
TOLERANCE = 1e-11
# About three steps are usual from the last step's ν, and twenty from nothing.
MOST_STEPS = 80
# Beyond this ratio of a budget's terms in the Lagrangian to the cost's, the cost is rounding.
HOPELESS = 1e16
# A soft budget's ν stops at this ratio, which leaves it at its least value to many digits.
SOFT = 1e9
# With limits a QP solver is in the loop, and this is as close as all of them get.
WITH_LIMITS = 1e-8
# The share of a fixed direction that still counts as free, so that the curvature stays positive.
GIVE = 1e-2
# The longest step, in Newton steps, where the model of the dual has no maximum.
STRETCH = 10.0


class Minimum(NamedTuple):
    """The Lagrangian's minimum for some ν. Matrices are held transposed, as in the problem."""

    whitened: Array
    values: Array
    """(runs, forms)"""
    slopes: Array
    """(budgets, runs, regressors, n) each W_i Θ̃ + G̃_i."""
    U_inverse: Array
    fixed: Array | None
    """The projection on the directions of the mean column that active limits fix."""


def upper_inverse(W: Array) -> Array:
    """U⁻¹. The Cholesky factor of W with its rows and columns reversed is U, reversed."""
    return whiten(W[:, ::-1, ::-1])[1][:, ::-1, ::-1].copy()


class FreeSolver(Solver):
    """No budgets, so that ν = 0."""

    name = "exact"

    def __init__(self, design: MpcDesign) -> None:
        super().__init__(design)
        first_row = design.diagonal.nu * design.diagonal.stage_of_column[:, None]
        self._causal: Array = (np.arange(design.W.shape[2]) >= first_row).astype(float)
        self._inverse = upper_inverse(design.W[0]) if design.W.shape[1] == 1 else None

    def free(self, problem: StepProblem) -> tuple[Solution, Array, Array]:
        """The plan of least cost, with U⁻¹ and with q = Uᵀ times its mean column."""
        inverse = upper_inverse(problem.W[0]) if self._inverse is None else self._inverse
        moved = -_times(problem.G[0], inverse.mT) * self._causal
        flat = moved.reshape(len(moved), -1)
        cost = problem.r[:, 0] - np.vecdot(flat, flat)
        return Solution(_times(moved, inverse), cost, np.isfinite(cost)), inverse, moved[:, 0]

    def solve(self, problem: StepProblem, limits: Array, start: Array | None = None) -> Solution:
        """See `Solver.solve`."""
        return self.free(problem)[0]


class NewtonSolver(FreeSolver):
    """See the module."""

    name = "newton"

    def solve(
        self,
        problem: StepProblem,
        limits: Array,
        start: Array | None = None,
        soft: bool = False,
        means: MeanLimits | None = None,
    ) -> Solution:
        """See `Solver.solve`. Each round works on the runs that are not yet solved.

        With `soft`, a budget that is out of reach is passed by as little as can be.
        """
        runs, free, tolerance = len(limits), np.isinf(limits), WITH_LIMITS if means else TOLERANCE
        scale = np.where(free, 1.0, np.abs(limits) + np.abs(problem.r[:, 1:])) + 1e-300
        most = (SOFT if soft else np.inf) * (np.abs(problem.r[:, :1]) + 1e-300) / scale
        nu = (
            np.zeros(limits.shape)
            if start is None
            else np.where(free, 0.0, np.minimum(start, most))
        )
        plans, costs, multipliers = np.empty(problem.G.shape[1:]), np.empty(runs), 0 * nu
        at, last, best, found = np.arange(runs), nu, np.full(runs, -np.inf), np.zeros(runs, bool)
        for _ in range(MOST_STEPS):
            point = self.minimum(problem, nu, means)
            cost, spent = point.values[:, 0], point.values[:, 1:]
            excess = np.maximum(spent - limits, -1e9 * scale)
            moving = ((nu > 0) | (excess > 0)) & ((nu < most) | (excess < 0))
            room = tolerance * np.maximum(scale, np.abs(spent))
            solved = ~(moving & (np.abs(excess) > room)).any(axis=1) & np.isfinite(cost)
            weight = np.vecdot(nu, scale)
            going = ~solved & (weight < HOPELESS * (np.abs(problem.r[:, 0]) + np.abs(cost)))
            plans[at], costs[at], found[at], multipliers[at] = point.whitened, cost, solved, nu
            if not going.any():
                break
            # A step that lowered the dual by more than rounding is halved.
            dual = cost + np.vecdot(nu, excess)
            rose = dual >= best - tolerance * (np.abs(cost) + weight)
            ahead = self._next(problem, point, nu, excess, moving, most)
            ahead = np.where(rose[:, None], ahead, (nu + last) / 2)
            last, best, nu = np.where(rose[:, None], nu, last), np.where(rose, dual, best), ahead
            if not going.all():
                problem, means = problem.of_runs(going), means and means.of_runs(going)
                at, nu, last, best, limits, scale, most = (
                    one[going] for one in (at, nu, last, best, limits, scale, most)
                )
        return Solution(plans, costs, found, np.where(found[:, None], multipliers, 0.0))

    def minimum(self, problem: StepProblem, nu: Array, means: MeanLimits | None) -> Minimum:
        """Minimise the cost plus ν times the budgets."""
        W, G = problem.W[0], problem.G[0]
        for i in np.flatnonzero(nu.any(axis=0)):
            W = W + nu[:, i, None, None] * problem.W[1 + i]
            G = G + nu[:, i, None, None] * problem.G[1 + i]
        inverse, fixed = upper_inverse(W), None
        moved = -_times(G, inverse.mT) * self._causal
        if means:
            moved[:, 0], fixed = means.nearest(moved[:, 0], inverse)
        whitened = _times(moved, inverse)
        slopes = _times(whitened, problem.W) + problem.G
        terms = (slopes + problem.G).reshape(*slopes.shape[:2], -1)
        values = np.vecdot(terms, whitened.reshape(len(nu), -1)).T + problem.r
        return Minimum(whitened, values, slopes[1:], inverse, fixed)

    def _next(
        self,
        problem: StepProblem,
        point: Minimum,
        nu: Array,
        excess: Array,
        moving: Mask,
        most: Array,
    ) -> Array:
        D = _times(point.slopes, point.U_inverse.mT) * self._causal
        if point.fixed is not None:
            D[:, :, :1] -= (1 - GIVE) * D[:, :, :1] @ point.fixed
        flat = D.reshape(*D.shape[:2], -1).swapaxes(0, 1)
        curvature = 2 * flat @ flat.mT
        # A multiplier stays at an end of its range if its slope, or the step, would take it out.
        step = _newton_step(curvature, excess, moving)
        if (blocked := ((nu == 0) & (step < 0)) | ((nu >= most) & (step > 0))).any():
            step = _newton_step(curvature, excess, moving & ~blocked)
        # Along the step the dual's slope is nearly c + a/(t + p)². The third derivative gives p.
        turn = _times((step[:, None] @ flat).reshape(point.whitened.shape), point.U_inverse)
        bent = (_times(turn, problem.W[1:]) * turn).sum(axis=(2, 3)).T
        ratio = np.nan_to_num(4 * np.vecdot(step, bent) / np.vecdot(step, excess))  # 2/p
        root = np.sqrt(np.maximum(1 - ratio, 0))
        length = 2 / np.maximum(root * (1 + root), 2 / STRETCH)
        # Stop where the first multiplier reaches an end.
        end = np.where(step < 0, 0.0, most)
        reached = np.where(step != 0, (end - nu) / step, np.inf)
        length = np.minimum(length, reached.min(axis=1, initial=np.inf, where=reached > 0))[:, None]
        ahead: Array = np.where(reached <= length, end, nu + length * step)
        return ahead


def _times(rows: Array, matrices: Array) -> Array:
    """rows @ matrices, as one large product where all runs share the matrix."""
    if matrices.shape[-3] > 1 or rows.shape[-3] == 1:
        return rows @ matrices
    product = rows.reshape(*rows.shape[:-3], 1, -1, rows.shape[-1]) @ matrices
    return product.reshape(*product.shape[:-3], *rows.shape[-3:])


def _newton_step(curvature: Array, excess: Array, moving: Mask) -> Array:
    size = np.sqrt(np.diagonal(curvature, axis1=1, axis2=2))
    inverse = np.where(moving & (size > 0), 1 / size, 0.0)
    scaled = np.nan_to_num(curvature * inverse[:, :, None] * inverse[:, None, :])
    # Budgets that say the same thing make the curvature singular.
    scaled += 1e-12 * np.eye(excess.shape[1])
    step: Array = inverse * np.linalg.solve(scaled, (inverse * excess)[:, :, None])[:, :, 0]
    return step
