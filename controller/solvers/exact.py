"""At most one quadratic budget, solved through one scalar equation for a whole batch.

For a multiplier ν the minimiser is t = −(a + ν b) / (1 + ν d), entry by entry. The budget's excess
over its least value is then φ(ν) = Σ w / (1/d + ν)². 1/√φ is concave and nearly straight, so
Newton's method on it rises to the root without overshooting.
"""

import numpy as np

from controller.problem import Problem, Structure
from lossympc_core.arrays import Array, Mask

# Convergence is quadratic, so the step taken from within this distance lands at rounding error.
CLOSE = 1e-7
# About five steps are usual. A root twenty decades away takes a few more for each eigenvalue.
MOST_STEPS = 100
# A limit below the least value by this share of the terms involved still counts as equal to it.
ROUNDING = 1e-12
# A limit equal to the least value needs ν = ∞. This much room gives the same plan to rounding.
LEAST_ROOM = 1e-30


class ExactSolver:
    """The decoupled solver. It minds the first quadratic budget and ignores any other."""

    name = "exact"

    def __init__(self, structure: Structure) -> None:
        self._form = structure.quadratic[0] if structure.quadratic else None
        self._rank = structure.basis.rank
        self._d, self._noise = np.split(structure.basis.d, [self._rank])
        self._pole = 1 / self._d

    def least(self, problem: Problem) -> Array:
        """The least value that the budget can take, as (runs,)."""
        a, b, rank = problem.gradient[:, 0], problem.gradient[:, self._form], self._rank
        real, free = b[:, :rank], a[:, rank:]
        # The remaining directions stay where the cost wants them, at −a.
        rest = np.vecdot(self._noise * free - 2 * b[:, rank:], free)
        least: Array = problem.constant[:, self._form] - (real * real) @ self._pole + rest
        return least

    def solve(self, problem: Problem, limits: Array) -> tuple[Array, Mask]:
        """See `Solver.solve`."""
        t = -problem.gradient[:, 0]
        if self._form is None:
            return t, np.ones(len(t), dtype=bool)
        room = limits[:, self._form - 1] - self.least(problem)
        scale = np.abs(problem.constant[:, self._form])
        feasible = room >= -ROUNDING * scale
        if self._rank == 0:
            return t, feasible
        free, b = t[:, : self._rank], problem.gradient[:, self._form, : self._rank]
        gap = free + b * self._pole
        nu, converged = self._multiplier(
            gap * gap * self._pole, np.maximum(room, LEAST_ROOM * scale + 1e-100)
        )
        free -= nu * b
        free /= 1 + nu * self._d
        return t, feasible & converged

    def _multiplier(self, weight: Array, room: Array) -> tuple[Array, Mask]:
        """The least ν ≥ 0 with φ(ν) ≤ room, as (runs, 1), and where it was found."""
        weight = weight / room[:, None]
        # No single term may exceed the room, which gives a start below the root.
        nu = np.maximum((np.sqrt(weight) - self._pole).max(axis=1, keepdims=True), 0.0)
        for _ in range(MOST_STEPS):
            inverse = 1 / (self._pole + nu)
            terms = weight * inverse
            phi = np.vecdot(terms, inverse)
            excess = np.sqrt(phi) - 1
            terms *= inverse
            # fmax drops the 0/0 of a run whose budget doesn't depend on its plan.
            nu += np.fmax(excess * phi / np.vecdot(terms, inverse), 0.0)[:, None]
            far = excess > CLOSE
            if not np.count_nonzero(far):
                break
        return nu, ~far
