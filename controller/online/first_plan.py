"""The first step's plan or, if there is none, the budgets that are at fault."""

import math
from typing import NamedTuple

import numpy as np

from controller.algebra.precision import ACCURACY, imprecise
from controller.design.mpc import MpcDesign
from controller.online.estimator import Belief
from controller.online.optimiser import Optimiser, Optimum
from controller.online.problem import StepProblem, pose
from controller.online.solvers.base import DiagonalProblem
from controller.online.solvers.squares import Curvature
from lossympc_core.arrays import Array
from lossympc_core.errors import DesignError, InfeasibleError
from lossympc_core.scenario.specs import ControllerSpec

# initial = "least" starts this far above the least value, so that solvers have an interior.
ABOVE_LEAST = 1e-7


class FirstPlan(NamedTuple):
    """The solution at k = 0, which all runs share."""

    limits: Array
    """(budgets,) μ_0."""
    theta: Array
    values: Array
    """J_0, then the left side of each budget."""
    optimum: Optimum


def first_belief(design: MpcDesign) -> Belief:
    """The prior, with the aim of step 0, as a batch of one."""
    belief = Belief(design, 1)
    belief.task.begin_step()
    return belief


def first_problem(design: MpcDesign) -> StepProblem:
    """The problem at k = 0, as a batch of one."""
    belief = first_belief(design)
    return pose(design, belief.moment(), belief.links.sensors, belief.links.actuator)


def least_bounds(design: MpcDesign) -> Array:
    """The least value of each budget taken alone, at k = 0. It may be −∞."""
    problem, least = DiagonalProblem.of(design, first_problem(design)), np.empty(len(design.forms))
    for form in design.quadratic:
        least[form] = max(Curvature.of(design, form).complete(problem).least[0], 0.0)
    for form in design.linear:
        moves = design.forms[form].from_start.any()
        least[form] = -np.inf if moves else problem.constant[0, form]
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


def _checked(problem: StepProblem, found: Optimum) -> FirstPlan:
    """The solver and the plain forms reach the same values by different routes."""
    limits, cost, values = found.budgets[0], found.cost[0], problem.values(found.whitened)[0]
    sizes = np.abs(problem.r[0]) + np.abs(np.append(cost, limits))
    if not found.solved[0]:
        raise imprecise("the first plan's cost is negative, or no plan within the limits was found")
    if not abs(values[0] - cost) <= ACCURACY * sizes[0]:
        raise imprecise("two ways to compute the first plan's cost differ")
    if not (values[1:] - limits <= ACCURACY * sizes[1:]).all():
        raise imprecise("the first plan passes a bound that it was solved for")
    values[0] = max(cost, 0.0)
    return FirstPlan(limits, problem.theta(found.whitened)[0], values, found)


def rounded_up(value: float) -> str:
    """Six digits, rounded so that a bound copied from the text is feasible."""
    unit = 10.0 ** (math.floor(math.log10(abs(value) or 1.0)) - 5)
    return f"{math.ceil(value / unit) * unit:.6g}"


@np.errstate(all="ignore")
def first_plan(design: MpcDesign, optimiser: Optimiser) -> FirstPlan:
    """The optimum at k = 0, or an InfeasibleError."""
    spec, problem, least = design.spec, first_problem(design), least_bounds(design)
    limits = initial_limits(spec, least)[None]
    solver, found = optimiser.solver, optimiser(first_belief(design), problem, limits, None)
    if found.solved[0] or solver.solve(problem, limits).solved[0]:
        return _checked(problem, found)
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
        if not solver.solve(problem, trial).solved[0]:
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
