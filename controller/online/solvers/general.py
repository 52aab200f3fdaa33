"""What the solvers that call a library share: a shortcut, a loop over runs, and a final check."""

from abc import abstractmethod

import numpy as np

from controller.design.mpc import MpcDesign
from controller.online.solvers.base import DiagonalProblem, DiagonalSolver
from controller.online.solvers.exact import ExactSolver
from controller.online.solvers.squares import Curvature
from lossympc_core.arrays import Array, Mask

# A plan that exceeds a limit by more than this share of the terms involved is inaccurate.
ACCURACY = 1e-8


class GeneralSolver(DiagonalSolver):
    """Calls its library only for the runs that need it, and trusts no answer unchecked."""

    def __init__(self, design: MpcDesign) -> None:
        super().__init__(design)
        self._exact = ExactSolver(design)
        self._curvatures = [Curvature.of(design, form) for form in design.quadratic]
        self._mean = design.W.shape[2]
        """How many coordinates decide the mean input. First-moment budgets depend on no others."""

    @abstractmethod
    def _step(self, problem: DiagonalProblem, limits: Array) -> Array | None:
        """For a batch of one, the optimal step from t = −a, or None on failure."""

    @np.errstate(all="ignore")  # A failure shows as NaN, and is caught by the check.
    def minimise(self, problem: DiagonalProblem, limits: Array) -> tuple[Array, Mask]:
        """See `DiagonalSolver.minimise`."""
        # The optimum under fewer budgets is the answer wherever it happens to meet them all.
        fewer = limits if limits.shape[1] > 1 else np.full_like(limits, np.inf)
        t, possible = self._exact.minimise(problem, fewer)
        possible &= np.isfinite(t).all(axis=1)
        for run in np.flatnonzero(possible & ~self._within(problem, t, limits)):
            step = self._step(DiagonalProblem(*(part[[run]] for part in problem)), limits[run])
            t[run] = np.nan if step is None else step - problem.gradient[run, 0]
        return t, possible & self._within(problem, t, limits)

    def _within(self, problem: DiagonalProblem, t: Array, limits: Array) -> Mask:
        excess = (
            2 * np.vecdot(problem.gradient[:, 1:], t[:, None]) + problem.constant[:, 1:] - limits
        )
        for curvature in self._curvatures:
            excess[:, curvature.form - 1] += curvature.rotated(t) ** 2 @ curvature.d
        scale = np.abs(limits) + np.abs(problem.constant[:, 1:])
        for form in self._design.linear:
            scale[:, form - 1] += np.abs(problem.gradient[:, form] * t).sum(axis=1)
        within: Mask = np.all(excess <= ACCURACY * scale, axis=1)
        return within

    def _first_moments(self, problem: DiagonalProblem, limits: Array) -> tuple[Array, Array]:
        """For a batch of one, the first-moment budgets as rows @ step[:n] ≤ room."""
        forms, n = np.array(self._design.linear, dtype=np.intp), self._mean
        rows = 2 * problem.gradient[0, forms, :n]
        at_free = problem.constant[0, forms] - rows @ problem.gradient[0, 0, :n]
        return rows, limits[forms - 1] - at_free
