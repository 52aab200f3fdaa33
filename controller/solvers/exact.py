"""At most one quadratic budget, solved through one scalar equation for a whole batch.

The cost is least at t = −a, where the budget has the slope g = b − d a. For a multiplier ν the
minimiser is t = −a − ν g / (1 + ν d), entry by entry, and the budget exceeds its least value by
φ(ν) = Σ (g²/d) / (1 + ν d)². 1/√φ is concave and nearly straight, so Newton's method on it rises
to the root without overshooting.
"""

import numpy as np

from controller.problem import Problem, Structure
from controller.squares import Curvature
from lossympc_core.arrays import Array, Mask

# Convergence is quadratic, so the step taken from within this distance lands at rounding error.
CLOSE = 1e-7
# About five steps are usual. A root twenty decades away takes a few more for each eigenvalue.
MOST_STEPS = 100
# A limit below the least value by this share of the terms involved still counts as equal to it.
ROUNDING = 1e-12
# A limit equal to the least value needs ν = ∞. This much room is itself below rounding.
LEAST_ROOM = 1e-17


class ExactSolver:
    """The decoupled solver. It minds the first quadratic budget and ignores any other."""

    name = "exact"

    def __init__(self, structure: Structure) -> None:
        self._budget = (
            Curvature.of(structure, structure.quadratic[0]) if structure.quadratic else None
        )
        self._pole = 1 / structure.basis.d_safe

    def solve(self, problem: Problem, limits: Array) -> tuple[Array, Mask]:
        """See `Solver.solve`."""
        a = problem.gradient[:, 0]
        if self._budget is None:
            return -a, np.ones(len(a), dtype=bool)
        step, gain, least = self._budget.complete(problem)
        room = limits[:, self._budget.form - 1] - least
        scale = np.abs(problem.constant[:, self._budget.form])
        gain /= np.maximum(room, LEAST_ROOM * scale + 1e-100)[:, None]
        nu, found = self._multiplier(gain)
        step *= -nu / (self._pole + nu)
        return step - a, found & (room >= -ROUNDING * scale)

    def _multiplier(self, share: Array) -> tuple[Array, Mask]:
        """The least ν ≥ 0 with Σ share / (1 + ν d)² ≤ 1, as (runs, 1), and where it was found."""
        root = np.sqrt(share)
        root *= self._pole
        # No single term may exceed 1, which gives a start below the root.
        nu = (root - self._pole).max(axis=1, initial=0.0)
        for _ in range(MOST_STEPS):
            shifted = self._pole + nu[:, None]
            terms = root / shifted
            phi = np.vecdot(terms, terms)
            excess = np.sqrt(phi) - 1
            # fmax keeps ν at 0 where the budget is slack, or does not depend on the plan at all.
            nu += np.fmax(excess * phi / np.vecdot(terms / shifted, terms), 0.0)
            far = excess > CLOSE
            if not np.count_nonzero(far):
                break
        return nu[:, None], ~far
