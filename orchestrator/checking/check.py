"""Check a design step by step, as far as it exists."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from controller.algebra.precision import PrecisionError, within_precision
from controller.analysis import long_run
from controller.design import gains
from controller.design.mpc import design_mpc
from controller.design.units import balanced
from controller.laws.mpc import Planner
from controller.online.first_plan import first_problem, least_bounds, rounded_up
from lossympc_core.errors import DesignError, InfeasibleError, InputError
from lossympc_core.scenario.build import change_scenario
from lossympc_core.scenario.model import Scenario
from lossympc_core.scenario.specs import ControllerSpec, controller_spec
from lossympc_core.usercode.given import Given
from orchestrator.catalogue import ScenarioLike, as_scenario
from orchestrator.checking import theorems, tolerance, yardstick
from orchestrator.checking.assumptions import fixed_gains
from orchestrator.checking.quick import quick_findings
from orchestrator.checking.report import CheckReport
from orchestrator.loop.prepare import prepare
from orchestrator.words import ONE_RUN, number

# A design is nearly infeasible when a bound is within this factor of the least one, or when the
# budgets multiply the cost by more than DEAR.
NEAR = 1.1
DEAR = 10.0
# A budget this close to its limit, relatively, binds. The solvers are a hundred times finer.
BINDING = 1e-6
# Longer horizons are tried up to this many planned inputs, which takes about a second.
MOST_INPUTS = 400


def check(scenario: ScenarioLike = "pendulum") -> CheckReport:
    """Will this work, what is guaranteed, and what should change? Nothing is simulated.

    `scenario` is a Scenario, a path or a bundled name. A design that cannot run raises nothing:
    the CheckReport then has a finding of the level "error".
    """
    return check_in_stages(as_scenario(scenario), lambda stage: None)


def check_in_stages(scenario: Scenario, begin: Callable[[str], None]) -> CheckReport:
    """`check`, which tells `begin` of each stage of its work."""
    for code in (scenario.controller.kind, scenario.plant.dynamics):
        if isinstance(code, Given):
            code.snapshot()  # It refuses what a run would.
    report, spec = _blank(scenario), balanced(controller_spec(scenario))
    is_mpc, planner = spec.kind.startswith("mpc"), None
    try:
        with threadpool_limits(1), within_precision():
            planner = _figures(report, scenario, spec, begin)
    except PrecisionError as error:
        report = _blank(scenario)
        report.add("imprecise", "error", str(error))
    if not is_mpc:
        _other_law(report, scenario)
    elif planner:
        _guarantee(report, planner)
    return report


def _blank(scenario: Scenario) -> CheckReport:
    count = len(scenario.constraint)
    return CheckReport(scenario.name, least_bounds=[None] * count, least_budgets=[None] * count)


def _figures(
    report: CheckReport, scenario: Scenario, spec: ControllerSpec, begin: Callable[[str], None]
) -> Planner | None:
    begin("the gains, and the loss that they tolerate")
    fixed = fixed_gains(report, spec)
    begin("the first plan")
    planner = _feasibility(report, scenario, spec, fixed) if fixed else None
    is_mpc = spec.kind.startswith("mpc")
    begin("the true links, and the longest bursts and delay")
    report.findings += quick_findings(scenario, planner if is_mpc else None)
    if any(one.code == "assumptions" for one in report.findings):
        tolerance.bursts(report, scenario, spec)
    if fixed and not spec.plain_link:
        tolerance.delay(report, scenario, spec)
    begin("the theorems")
    if planner and theorems.apply_to(planner.design):
        theorems.average_cost(report, planner.design)
        theorems.wrong_arrival(report, scenario, planner)
    elif planner:
        theorems.left_out(report)
    if fixed:
        begin("the least possible cost")
        yardstick.least_of_all(report, scenario, spec)
    return planner


def _feasibility(
    report: CheckReport, scenario: Scenario, spec: ControllerSpec, fixed: gains.Gains
) -> Planner | None:
    design, planner = design_mpc(spec, fixed), None
    try:
        planner = Planner(design)
    except PrecisionError:
        raise
    except DesignError as error:
        code = "infeasible" if isinstance(error, InfeasibleError) else "bad-design"
        report.add(code, "error", str(error))
    problem, least = first_problem(design), least_bounds(design).tolist()
    report.least_bounds = [value if math.isfinite(value) else None for value in least]
    if theorems.apply_to(design):
        report.steady_state_cost = long_run.steady_state_cost(spec, design.loop)
        sigma = long_run.sigma(design)
        report.sigma = sigma if sigma is not None and math.isfinite(sigma) else None
    report.slack_radius = long_run.slack_radius(design.loop, design.forms[0])
    if planner is None:
        if report.findings[-1].code == "infeasible":
            report.add("longer-horizon", "info", _longer_horizons(scenario, fixed))
        return None

    report.feasible, report.solver = True, planner.solver.name
    cost = report.cost_bound = float(planner.first.values[0])
    unbounded = planner.solver.solve(problem, np.full((1, len(least)), np.inf)).whitened
    free_cost, *free = problem.values(unbounded)[0].tolist()
    near = cost > DEAR * free_cost and not planner.first.optimum.limited[0]
    for i, budget in enumerate(spec.budgets):
        limit, planned = planner.first.limits[i], planner.first.values[1 + i]
        report.active.append(bool(limit - planned <= BINDING * (abs(limit) + abs(free[i]))))
        near |= report.active[-1] and budget.bound < NEAR * least[i]
        floor = f"; its least feasible bound is {rounded_up(least[i])}" if budget.quadratic else ""
        state = f"active: the plan without budgets would spend {number(free[i])}"
        state = state if report.active[-1] else f"slack: the first plan spends {number(planned)}"
        message = f"{budget.name} is feasible at {limit:.6g}{floor}. It is {state}."
        if limit <= budget.bound:  # Otherwise the limits have raised it, which has its own finding.
            report.add("feasible", "ok", message)
    if near and not planner.first.optimum.raised[0]:
        report.add(
            "nearly-infeasible",
            "warning",
            f"The design is nearly infeasible: the budgets raise the cost bound from "
            f"{number(free_cost)} to {number(cost)}. {_longer_horizons(scenario, fixed)}",
        )
    return planner


def _longer_horizons(scenario: Scenario, fixed: gains.Gains) -> str:
    now, outcomes = scenario.controller.horizon, []
    for horizon in (2 * now, 4 * now):
        if horizon * len(fixed.K) > MOST_INPUTS:
            break
        with contextlib.suppress(InputError):  # Past a limit on size.
            longer = change_scenario(scenario, {"controller.horizon": horizon})
            spec = balanced(controller_spec(longer))
            try:
                cost = Planner(design_mpc(spec, fixed)).first.values[0]
                outcomes.append(f"at {horizon} the cost bound is {cost:,.{0 if cost > 99 else 3}f}")
            except InfeasibleError as error:
                outcomes.append(f"at {horizon}, {error.cause}")
    if not outcomes:
        return "The horizon is already long, so raise the bound."
    return f"With a longer controller.horizon: {'; '.join(outcomes)}."


def _guarantee(report: CheckReport, planner: Planner) -> None:
    promises = [f"the discounted cost is at most J_0 = {number(report.cost_bound)}"]
    for budget, limit in zip(planner.design.spec.budgets, planner.first.limits, strict=True):
        promises.append(f"{budget.name} is at most {limit:.6g}")
    harmless = ("diverges", "nearly-infeasible", "long-burst", "short-horizon", "overload")
    lapses = [one.code for one in report.at("warning") if one.code not in harmless]
    opening = "Guaranteed"
    if set(lapses) == {"fitted-link"}:
        opening = "Not guaranteed here (fitted-link). On the fitted chain it is"
    elif lapses:
        opening = f"Not guaranteed here ({', '.join(dict.fromkeys(lapses))}). The design's bounds"
    around = " Both weigh the distance from the target." if planner.design.spec.reference else ""
    around = around if promises[1:] else around.replace("Both weigh", "It weighs")
    message = f"{opening}: on average {', and '.join(promises)}.{around} {ONE_RUN}"
    report.add("guarantee", "info" if lapses else "ok", message)


def _other_law(report: CheckReport, scenario: Scenario) -> None:
    """The figures describe the MPC. Only what also stops this law is an error."""
    try:
        laws = prepare(scenario).laws
    except InputError as error:
        if str(error) not in (finding.message for finding in report.findings):
            report.add("bad-design", "error", str(error))
    else:
        report.findings = [
            replace(one, level="info") if one.level == "error" else one for one in report.findings
        ]
        if laws and laws.optimal:
            report.findings = [one for one in report.findings if one.code != "diverges"]
            report.findings += yardstick.of_the_law(laws.optimal, scenario)
    message = "This kind of controller has no guarantee. The figures here are those of mpc."
    report.add("no-guarantee", "warning", message)
