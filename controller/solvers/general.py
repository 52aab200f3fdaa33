"""What the solvers that call a library share: a shortcut, a loop over runs, and a final check."""

from abc import ABC, abstractmethod

import numpy as np

from controller.problem import Problem, Structure
from controller.solvers.exact import ExactSolver
from lossympc_core.arrays import Array, Mask

# A plan that exceeds a limit by more than this share of the terms involved is inaccurate.
ACCURACY = 1e-8


class GeneralSolver(ABC):
    """Calls its library only for the runs that need it, and trusts no answer unchecked."""

    def __init__(self, structure: Structure) -> None:
        self._structure, self._exact = structure, ExactSolver(structure)
        self._mean = len(structure.forms[0].W)
        """How many coordinates decide the mean input. First-moment budgets depend on no others."""

    @abstractmethod
    def _step(self, problem: Problem, limits: Array) -> Array | None:
        """For a batch of one, the optimal step from t = −a, or None on failure."""

    @np.errstate(all="ignore")  # A failure shows as NaN, and is caught by the check.
    def solve(self, problem: Problem, limits: Array) -> tuple[Array, Mask]:
        """See `Solver.solve`."""
        # The optimum under fewer budgets is the answer wherever it happens to meet them all.
        fewer = limits if limits.shape[1] > 1 else np.full_like(limits, np.inf)
        t, possible = self._exact.solve(problem, fewer)
        possible &= np.isfinite(t).all(axis=1)
        for run in np.flatnonzero(possible & ~self._within(problem, t, limits)):
            step = self._step(problem.of_run(int(run)), limits[run])
            t[run] = np.nan if step is None else step - problem.gradient[run, 0]
        return t, possible & self._within(problem, t, limits)

    def _within(self, problem: Problem, t: Array, limits: Array) -> Mask:
        excess = self._structure.spending(problem, self._structure.plan(problem, t)) - limits
        scale = np.abs(limits) + np.abs(problem.constant[:, 1:])
        for form in self._structure.linear:
            scale[:, form - 1] += np.abs(problem.gradient[:, form] * t).sum(axis=1)
        within: Mask = np.all(excess <= ACCURACY * scale, axis=1)
        return within

    def _first_moments(self, problem: Problem, limits: Array) -> tuple[Array, Array]:
        """For a batch of one, the first-moment budgets as rows @ step[:n] ≤ room."""
        forms, n = np.array(self._structure.linear, dtype=np.intp), self._mean
        rows = 2 * problem.gradient[0, forms, :n]
        at_free = problem.constant[0, forms] - rows @ problem.gradient[0, 0, :n]
        return rows, limits[forms - 1] - at_free
