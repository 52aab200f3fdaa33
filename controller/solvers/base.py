"""What every solver offers."""

from typing import Protocol

import numpy as np

from controller.problem import Problem, Structure
from lossympc_core.arrays import Array, Mask


class Solver(Protocol):
    """Minimise the cost subject to each budget's left side being at most its limit."""

    name: str

    def solve(self, problem: Problem, limits: Array) -> tuple[Array, Mask]:
        """The coordinates (runs, size), and in which runs they are a solution.

        `limits` is (runs, budgets), and an infinite one leaves its budget out.
        """
        ...


def completed_square(structure: Structure, problem: Problem, form: int) -> tuple[Array, Array]:
    """Write a quadratic budget as ‖F t + offset‖² + least, and return offset and least.

    F is `structure.roots[form]`. The directions that F leaves out affect the budget by no more
    than rounding, and stay where the cost wants them.
    """
    F, gradient = structure.roots[form], problem.gradient[:, form]
    lengths = np.ravel(F.multiply(F).sum(axis=1))
    offset = (F @ gradient.T).T / lengths
    free = -problem.gradient[:, 0]
    at_free = structure.values(problem, free)[:, form]
    return offset, at_free - np.square((F @ free.T).T + offset).sum(axis=1)
