"""Pick the solver for a set of budgets."""

from controller.design.mpc import MpcDesign
from controller.online.solvers.base import Solver
from controller.online.solvers.exact import ExactSolver
from controller.online.solvers.least_distance import QP_SOLVERS
from controller.online.solvers.newton import FreeSolver, NewtonSolver
from lossympc_core.errors import DesignError


def choose_solver(name: str, design: MpcDesign) -> Solver:
    """The named solver or, for "auto", the fastest that fits. Libraries load only when chosen."""
    quadratic, linear = len(design.quadratic), len(design.linear)
    obstacles: dict[str, str | None] = dict.fromkeys(("exact", "newton", "osqp", "cvxpy"))
    if linear:
        obstacles["exact"] = "takes no first-moment budget"
    if quadratic > 1:
        too_many = f"takes at most one quadratic budget, and there are {quadratic}"
        obstacles["exact"] = obstacles["osqp"] = too_many
    if design.W.shape[1] > 1:
        varies = "needs the same weights in every step, and bursts on the actuator's link vary them"
        obstacles |= dict.fromkeys(("exact", "osqp", "cvxpy"), varies)
    if len(design.forms) == 1:
        obstacles["exact"] = None
    fastest = next(solver for solver, obstacle in obstacles.items() if obstacle is None)
    name = fastest if name in ("auto", "compiled") else name  # The kernel's hard steps need one.
    if design.limits and name in QP_SOLVERS and (obstacles[name] or len(design.forms) == 1):
        name = fastest  # The library then solves the QP of the limits alone.
    if obstacles[name]:
        cause = f"the {name} solver {obstacles[name]}"
        raise DesignError("controller.solver", cause, f'Use "{fastest}", or "auto"')
    if name == "osqp":
        from controller.online.solvers.quadratic_program import OsqpSolver

        return OsqpSolver(design)
    if name == "cvxpy":
        from controller.online.solvers.cone_program import CvxpySolver

        return CvxpySolver(design)
    if len(design.forms) == 1 and name == "exact":
        return FreeSolver(design)
    return NewtonSolver(design) if name == "newton" else ExactSolver(design)
