"""Pick the solver for a set of budgets."""

from controller.problem import Structure
from controller.solvers.base import Solver
from controller.solvers.exact import ExactSolver
from lossympc_core.errors import DesignError


def choose_solver(name: str, structure: Structure) -> Solver:
    """The named solver."""
    if len(structure.forms) > 2 or structure.linear or name not in ("auto", "exact"):
        raise DesignError("constraint", "only one quadratic budget is supported", "Keep one")
    return ExactSolver(structure)
