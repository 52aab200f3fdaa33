"""At most one quadratic budget, solved through one scalar equation for a whole batch.

The cost is least at t = −a, where the budget has the slope g = b − d a. For a multiplier ν the
minimiser is t = −a − ν g / (1 + ν d), entry by entry, and the budget exceeds its least value by
φ(ν) = Σ (g²/d) / (1 + ν d)². 1/√φ is concave and nearly straight, so Newton's method on it rises
to the root without overshooting.
"""

import numpy as np

from controller.design.mpc import MpcDesign
from controller.online.solvers.base import DiagonalProblem, DiagonalSolver
from controller.online.solvers.squares import Curvature
from lossympc_core.arrays import Array, Mask

# Convergence is quadratic, so the step taken from within this distance lands at rounding error.
CLOSE = 1e-7
# About five steps are usual. A root twenty decades away takes a few more for each eigenvalue.
MOST_STEPS = 100
# A limit below the least value by this share of the terms involved still counts as equal to it.
ROUNDING = 1e-12
# A limit equal to the least value needs ν = ∞. This much room is itself below rounding.
LEAST_ROOM = 1e-17


class ExactSolver(DiagonalSolver):
    """The decoupled solver. It minds the first quadratic budget and ignores any other."""

    name = "exact"

    def __init__(self, design: MpcDesign) -> None:
        super().__init__(design)
        self._budget = Curvature.of(design, design.quadratic[0]) if design.quadratic else None
        self._pole = 1 / design.diagonal.d_safe
        self._pole_power = self._pole**1.5

    def minimise(self, problem: DiagonalProblem, limits: Array) -> tuple[Array, Mask]:
        """See `DiagonalSolver.minimise`."""
        a = problem.gradient[:, 0]
        if self._budget is None:
            return -a, np.ones(len(a), dtype=bool)
        form, t = self._budget.form, -a
        slope, at_free = self._budget.slope(problem)
        excess = at_free - limits[:, form - 1]
        solved = excess <= 0
        if np.count_nonzero(solved) < len(t):
            # A lone run loses its batch axis, as scalars are ten times quicker than tiny arrays.
            active = np.flatnonzero(~solved) if len(t) > 1 else 0
            scale = abs(problem.constant[active, form])
            step, solved[active] = self._step(slope[active], excess[active], scale)
            t[active] -= step
        return t, solved

    def _step(self, slope: Array, excess: Array, scale: Array) -> tuple[Array, Mask]:
        """ν g / (1 + ν d), for the ν that removes the budget's excess, and where there is one."""
        pole = self._pole
        to_least = slope * pole
        room = np.vecdot(to_least, slope) - excess
        possible = room >= -ROUNDING * scale
        # With this, φ(ν) / room = Σ (root / (1/d + ν))².
        root = np.abs(slope * self._pole_power)
        root /= np.sqrt(np.maximum(room, LEAST_ROOM * scale + 1e-100))[..., None]
        # No single term may exceed 1, which gives a start below the root.
        nu = np.maximum.reduce(root - pole, axis=-1, initial=0.0)
        for _ in range(MOST_STEPS):
            shifted = pole + nu[..., None]
            terms = root / shifted
            phi = np.vecdot(terms, terms)
            gap = np.sqrt(phi) - 1
            # fmax keeps ν where it is if the budget does not depend on the plan at all.
            nu += np.fmax(gap * phi / np.vecdot(terms / shifted, terms), 0.0)
            far = gap > CLOSE
            if not np.count_nonzero(far):
                break
        nu = nu[..., None]
        to_least *= nu / (pole + nu)
        return to_least, possible & ~far
