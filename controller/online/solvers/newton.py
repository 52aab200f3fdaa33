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
from lossympc_core.arrays import Array, Mask

# A budget is met when it is within this share of the terms that make it up.
TOLERANCE = 1e-11
# About three steps are usual from the last step's ν, and twenty from nothing.
MOST_STEPS = 80
# Beyond this ratio of a budget's terms in the Lagrangian to the cost's, the cost is rounding.
HOPELESS = 1e16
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


class NewtonSolver(Solver):
    """See the module."""

    name = "newton"

    def __init__(self, design: MpcDesign) -> None:
        super().__init__(design)
        first_row = design.diagonal.nu * design.diagonal.stage_of_column[:, None]
        self._causal: Array = (np.arange(design.W.shape[2]) >= first_row).astype(float)

    def solve(self, problem: StepProblem, limits: Array, start: Array | None = None) -> Solution:
        """See `Solver.solve`. Each round works on the runs that are not yet solved."""
        runs, free = len(limits), np.isinf(limits)
        nu = np.zeros(limits.shape) if start is None else np.where(free, 0.0, start)
        scale = np.where(free, 1.0, np.abs(limits) + np.abs(problem.r[:, 1:])) + 1e-300
        found = Solution(
            np.empty(problem.G.shape[1:]), np.empty(runs), np.zeros(runs, bool), 0 * nu
        )
        at, last, best = np.arange(runs), nu, np.full(runs, -np.inf)
        for _ in range(MOST_STEPS):
            point = self.minimum(problem, nu)
            cost, excess = (
                point.values[:, 0],
                np.maximum(point.values[:, 1:] - limits, -1e9 * scale),
            )
            room = TOLERANCE * np.maximum(scale, np.abs(point.values[:, 1:]))
            solved = (np.where(nu > 0, np.abs(excess), excess) <= room).all(axis=1)
            weight = np.vecdot(nu, scale)
            going = ~solved & (weight < HOPELESS * (np.abs(problem.r[:, 0]) + np.abs(cost)))
            going &= np.isfinite(cost)
            for target, values in zip(found, (point.whitened, cost, solved, nu), strict=True):
                target[at] = values  # type: ignore[index]
            if not going.any():
                break
            # A step that lowered the dual by more than rounding is halved.
            dual = cost + np.vecdot(nu, excess)
            rose = dual >= best - TOLERANCE * (np.abs(cost) + weight)
            ahead = np.where(rose[:, None], self._next(problem, point, nu, excess), (nu + last) / 2)
            last, best, nu = np.where(rose[:, None], nu, last), np.where(rose, dual, best), ahead
            if not going.all():
                problem = problem.of_runs(going)
                at, nu, last, best, limits, scale = (
                    one[going] for one in (at, nu, last, best, limits, scale)
                )
        multipliers = np.where(found.solved[:, None], np.asarray(found.multipliers), 0.0)
        return found._replace(
            solved=found.solved & np.isfinite(found.cost), multipliers=multipliers
        )

    def minimum(self, problem: StepProblem, nu: Array) -> Minimum:
        """Minimise the cost plus ν times the budgets."""
        W, G = problem.W[0], problem.G[0]
        for i in np.flatnonzero(nu.any(axis=0)):
            W = W + nu[:, i, None, None] * problem.W[1 + i]
            G = G + nu[:, i, None, None] * problem.G[1 + i]
        # The Cholesky factor of W with its rows and columns reversed is U, reversed.
        inverse = whiten(W[:, ::-1, ::-1])[1][:, ::-1, ::-1].copy()
        whitened = -_times(_times(G, inverse.mT) * self._causal, inverse)
        slopes = _times(whitened, problem.W) + problem.G
        terms = (slopes + problem.G).reshape(*slopes.shape[:2], -1)
        values = np.vecdot(terms, whitened.reshape(len(nu), -1)).T + problem.r
        return Minimum(whitened, values, slopes[1:], inverse)

    def _next(self, problem: StepProblem, point: Minimum, nu: Array, excess: Array) -> Array:
        D = _times(point.slopes, point.U_inverse.mT) * self._causal
        flat = D.reshape(*D.shape[:2], -1).swapaxes(0, 1)
        curvature = 2 * flat @ flat.mT
        # A multiplier stays at zero if its slope, or else the step, would make it negative.
        moving = (nu > 0) | (excess > 0)
        step = _newton_step(curvature, excess, moving)
        if (blocked := (nu == 0) & (step < 0)).any():
            step = _newton_step(curvature, excess, moving & ~blocked)
        # Along the step the dual's slope is nearly c + a/(t + p)². The third derivative gives p.
        turn = _times((step[:, None] @ flat).reshape(point.whitened.shape), point.U_inverse)
        bent = (_times(turn, problem.W[1:]) * turn).sum(axis=(2, 3)).T
        ratio = np.nan_to_num(4 * np.vecdot(step, bent) / np.vecdot(step, excess))  # 2/p
        root = np.sqrt(np.maximum(1 - ratio, 0))
        length = 2 / np.maximum(root * (1 + root), 2 / STRETCH)
        # Stop where the first multiplier reaches zero.
        zero_at = np.where(step < 0, -nu / step, np.inf)
        length = np.minimum(length, zero_at.min(axis=1, initial=np.inf, where=nu > 0))[:, None]
        ahead: Array = np.where(zero_at <= length, 0.0, nu + length * step)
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
