"""The least cost and the least budgets of any controller, in words."""

import math
from collections.abc import Iterator

from controller.analysis.optimal import Optimal, Sampled, Yardstick, obstacle
from lossympc_core.errors import DesignError, InfeasibleError
from lossympc_core.scenario.model import Scenario
from lossympc_core.scenario.specs import ControllerSpec, controller_spec, plant_spec
from orchestrator.checking import links, tasks
from orchestrator.checking.conditions import conditions
from orchestrator.checking.report import CheckReport, Finding
from orchestrator.words import factor, number

# Beyond this many states, delayed outputs included, it would take most of a check's time.
MOST_STATES = 50
DEPARTURES = {
    "start-not-from-prior": "the start in plant.x0",
    "saturation": "saturation",
    "own-dynamics": "your own dynamics",
    "loss-mismatch": "loss that the design is not for",
    "fitted-link": "a trace for the fitted chain",
    "new-promises": "a change of reference without notice",
    "load": "a load",
}


def _words(figure: Sampled) -> str:
    return f"{number(figure.mean)} ± {figure.stderr:.2g}"


def _unless(scenario: Scenario) -> str:
    """A sentence, if the true loop is not the one that the figures are for."""
    spec = controller_spec(scenario)
    found = [*conditions(scenario), *links.mismatches(scenario, spec, False)]
    found += tasks.reference_findings(spec, scenario.run.steps) if spec.reference else ()
    codes = [one.code for one in found] + ["load"] * bool(plant_spec(scenario).load)
    if not (reasons := [words for code, words in DEPARTURES.items() if code in codes]):
        return ""
    return f" That is for the design's model. With {' and '.join(reasons)}, a study may differ."


def least_of_all(report: CheckReport, scenario: Scenario, spec: ControllerSpec) -> None:
    """What the best causal controller would get, on the links as they are designed for."""
    reason = obstacle(spec)
    if spec.model.nx + sum(one.lag * len(one.outputs) for one in spec.sensors) > MOST_STATES:
        reason = reason or f"it is sampled for up to {MOST_STATES} states and delayed outputs"
    try:
        if not reason:
            return _figures(report, scenario, spec)
    except DesignError as error:
        reason = error.cause
    report.add("least-cost", "info", f"The least possible cost is left out: {reason}.")


def _figures(report: CheckReport, scenario: Scenario, spec: ControllerSpec) -> None:
    yardstick, unless = Yardstick(spec), _unless(scenario)
    kind = "controller" if scenario.plant.noise == "gaussian" else "linear controller"
    for i, budget in enumerate(spec.budgets):
        if budget.quadratic and math.isfinite((least := yardstick.least_budget(i)).mean):
            # What is left of a budget that can be brought to zero is the search's own floor.
            least = Sampled(0.0, 0.0) if least.mean < 1e-9 * budget.bound else least
            report.least_budgets[i] = least._asdict()
            message = f"No {kind} can bring {budget.name} below {_words(least)}."
            if not least.mean:
                message = f"Some {kind} can bring {budget.name} as near to 0 as you like."
            report.add("least-budget", "info", message + unless)
    try:
        cost = yardstick.optimal().cost
    except InfeasibleError as error:
        return report.add("least-cost", "info", f"No horizon can help: {error.cause}.")
    report.least_cost = cost._asdict()
    within = " that keeps the budgets" * bool(spec.budgets)
    message = f"No {kind}{within} has a discounted cost below {_words(cost)}"
    if report.cost_bound and cost.mean > 0:
        message += f", and the bound J_0 is {report.cost_bound / cost.mean:,.3f} times that"
    report.add("least-cost", "info", f"{message}. --controller optimal reaches it.{unless}")
    return None


def of_the_law(optimal: Optimal, scenario: Scenario) -> Iterator[Finding]:
    """What a user of `optimal` should know."""
    if optimal.radius >= 1:
        message = (
            "The loop diverges in the long run. optimal minds discounted sums alone, and lets the "
            f"state grow by a factor {factor(optimal.radius)} a step. Raise controller.discount."
        )
        yield Finding("diverges", "warning", message)
    message = (
        f"optimal has a discounted cost of {_words(optimal.cost)} on average, and spends each "
        f"budget that binds in full, to that sampling error.{_unless(scenario)}"
    )
    yield Finding("optimal", "info", message)
