"""Whether the first step's problem has a solution, and if not, which budgets are at fault."""

import math

import numpy as np

from controller.estimator import Belief
from controller.problem import Problem, Structure
from controller.solvers.base import Solver
from controller.squares import Curvature
from lossympc_core.arrays import Array
from lossympc_core.errors import DesignError, InfeasibleError
from lossympc_core.scenario.specs import ControllerSpec

# initial = "least" starts this far above the least value, so that solvers have an interior.
ABOVE_LEAST = 1e-7


def first_problem(spec: ControllerSpec, structure: Structure) -> Problem:
    """The problem at k = 0, as a batch of one."""
    return structure.problem(Belief(spec, structure.loop.gains.M, 1).moment())


def least_bounds(structure: Structure, problem: Problem) -> Array:
    """For a batch of one, the least value of each budget taken alone. It may be −∞."""
    least = np.empty(len(structure.forms))
    for form in structure.quadratic:
        least[form] = max(Curvature.of(structure, form).complete(problem).least[0], 0.0)
    for form in structure.linear:
        least[form] = -np.inf if problem.gradient[0, form].any() else problem.constant[0, form]
    return least[1:]


def initial_limits(spec: ControllerSpec, least: Array) -> Array:
    """μ_0 for each budget."""
    limits = []
    for number, (budget, floor) in enumerate(zip(spec.budgets, least, strict=True), 1):
        if budget.initial != "least":
            limits.append(budget.initial)
        elif np.isfinite(floor):
            limits.append(min(budget.bound, floor + ABOVE_LEAST * abs(floor)))
        else:
            cause = "a first-moment budget has no least value"
            raise DesignError(f"constraint.{number}.initial", cause, "Give a number")
    return np.array(limits, dtype=float)


def rounded_up(value: float) -> str:
    """Six digits, rounded so that a bound copied from the text is feasible."""
    unit = 10.0 ** (math.floor(math.log10(abs(value) or 1.0)) - 5)
    return f"{math.ceil(value / unit) * unit:.6g}"


def first_solution(
    spec: ControllerSpec, structure: Structure, solver: Solver, problem: Problem
) -> tuple[Array, Array]:
    """μ_0 and the optimal coordinates at k = 0 for a batch of one, or an InfeasibleError."""
    least = least_bounds(structure, problem)
    limits = initial_limits(spec, least)[None]
    t, solved = solver.solve(problem, limits)
    if solved[0]:
        return limits, t
    alone = np.flatnonzero(limits[0] < least)
    if len(alone):
        keys = [
            f"constraint.{i + 1}.{'bound' if spec.budgets[i].bound < least[i] else 'initial'}"
            for i in alone
        ]
        causes = [
            f"{limits[0, i]:.8g} is infeasible for {spec.budgets[i].name}, whose least feasible "
            f"bound at horizon {spec.horizon} is {rounded_up(least[i])}"
            for i in alone
        ]
        remedy = "Raise the bound, or lengthen controller.horizon"
        raise InfeasibleError(", ".join(keys), "; ".join(causes), remedy)
    # Leave out each budget without which the rest still conflict. Those that remain are at fault.
    for i in range(len(least)):
        trial = limits.copy()
        trial[0, i] = np.inf
        if not solver.solve(problem, trial)[1][0]:
            limits = trial
    at_fault = np.flatnonzero(np.isfinite(limits[0]))
    places = ", ".join(f"constraint.{i + 1}" for i in at_fault)
    if len(at_fault) < 2:
        cause = f"the {solver.name} solver found no accurate plan so close to the least bound"
        raise InfeasibleError(places or "constraint", cause, "Raise the bound or its initial value")
    names = " and ".join(spec.budgets[i].name for i in at_fault)
    cause = f"{names} are infeasible together, though each can be met alone"
    raise InfeasibleError(
        places, cause, "Raise one of their bounds, or lengthen controller.horizon"
    )
