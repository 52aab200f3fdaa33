"""What every solver offers, and the way into and out of the diagonal coordinates."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from controller.design.mpc import MpcDesign
from controller.online.problem import StepProblem
from lossympc_core.arrays import Array, Mask


class Solution(NamedTuple):
    """For a batch of runs: Θ̃ᵀ, its cost, and where it is a solution."""

    whitened: Array
    cost: Array
    solved: Mask
    multipliers: Array | None = None


class DiagonalProblem(NamedTuple):
    """Each form as tᵀ W t + 2 gradientᵀ t + constant, where the cost's W is I."""

    gradient: Array
    """(runs, forms, size)"""
    constant: Array
    """(runs, forms)"""

    @classmethod
    def of(cls, design: MpcDesign, problem: StepProblem) -> "DiagonalProblem":
        """`problem` in the design's diagonal coordinates."""
        forms, runs, *shape = problem.G.shape
        gradient = design.diagonal.gradient(problem.G.reshape(-1, *shape))
        return cls(gradient.reshape(forms, runs, -1).swapaxes(0, 1), problem.r)


class Solver(ABC):
    """Minimise the cost subject to each budget's left side being at most its limit."""

    name: str

    def __init__(self, design: MpcDesign) -> None:
        self._design = design

    @abstractmethod
    def solve(self, problem: StepProblem, limits: Array, start: Array | None = None) -> Solution:
        """`limits` is (runs, budgets), and an infinite one leaves its budget out.

        `start` may be the multipliers of the step before.
        """


class DiagonalSolver(Solver):
    """A solver for a W that is the same in every step."""

    def solve(self, problem: StepProblem, limits: Array, start: Array | None = None) -> Solution:
        """See `Solver.solve`."""
        diagonal = DiagonalProblem.of(self._design, problem)
        t, solved = self.minimise(diagonal, limits)
        cost = np.vecdot(t + 2 * diagonal.gradient[:, 0], t) + diagonal.constant[:, 0]
        return Solution(self._design.diagonal.plan(t), cost, solved)

    @abstractmethod
    def minimise(self, problem: DiagonalProblem, limits: Array) -> tuple[Array, Mask]:
        """The coordinates (runs, size), and in which runs they are a solution."""
