"""What every solver offers."""

from typing import Protocol

from controller.problem import Problem
from lossympc_core.arrays import Array, Mask


class Solver(Protocol):
    """Minimise the cost subject to each budget's left side being at most its limit."""

    name: str

    def solve(self, problem: Problem, limits: Array) -> tuple[Array, Mask]:
        """The coordinates (runs, size), and in which runs they are a solution.

        `limits` is (runs, budgets), and an infinite one leaves its budget out.
        """
        ...
