"""How long a burst and how long a delay the plant tolerates, in words."""

import math

from controller.analysis import tolerance
from lossympc_core import limits
from lossympc_core.errors import DesignError
from lossympc_core.loss.profiles import SequenceLoss
from lossympc_core.loss.statistics import loss_statistics
from lossympc_core.scenario.links import all_links
from lossympc_core.scenario.model import Scenario
from lossympc_core.scenario.specs import ControllerSpec
from orchestrator.checking.links import called
from orchestrator.checking.report import CheckReport
from orchestrator.words import duration, percent


def bursts(report: CheckReport, scenario: Scenario, spec: ControllerSpec) -> None:
    """The longest mean burst on each link that loses at random."""
    for link in all_links(scenario):
        rate = 1 - (1 - link.loss.loss_rate) * link.in_time
        scheduled = isinstance(link.loss, SequenceLoss) and link.loss.reading is None
        if scheduled or not 0 < rate < 1 or (spec.plain_link and link.loss.independent):
            continue
        opening = f"At its loss rate of {percent(rate)}, {called(link)}"
        try:
            longest = tolerance.longest_burst(spec, link.number if link.outputs else None, rate)
        except DesignError as error:
            report.add(
                "longest-burst", "info", f"{opening} is not tried with bursts: {error.cause}."
            )
            continue
        report.longest_bursts[link.name] = longest
        if longest is None:
            words = "leaves no stabilising gain, even without bursts"
            words += ", with the other sensors as they are" * (len(spec.sensors) > 1)
        elif longest == math.inf:
            words = "may have bursts of any length, as far as stability goes"
        else:
            words = f"may have a mean burst of up to {longest:.3g} packets, given a design for it"
        mean = loss_statistics(link.loss).mean_burst
        own = f" Its own loss has a mean burst of {mean:.3g}." if mean else ""
        report.add("longest-burst", "info", f"{opening} {words}.{own}")


def delay(report: CheckReport, scenario: Scenario, spec: ControllerSpec) -> None:
    """The longest delay. A known delay costs no stability, so only the budgets limit it."""
    dt, opening = scenario.plant.dt or 1.0, "A delay that is designed for costs no stability"
    try:
        lag, exact = (
            tolerance.longest_delay(spec, report.feasible)
            if spec.budgets
            else (limits.MAX_LAG, False)
        )
    except DesignError as error:
        report.add("longest-delay", "info", f"The longest delay is left out: {error.cause}.")
        return
    if lag is None:
        report.add("longest-delay", "info", "The budgets are infeasible even without a delay.")
        return
    report.longest_delay, report.longest_delay_exact = round((lag + 1) * dt, 12), exact
    reach = f"{lag} step{'s' * (lag != 1)} of lag, a deadline of {duration(report.longest_delay)}"
    if not spec.budgets:
        words = f"and there is no budget to break, up to the limit of {reach}"
    elif exact:
        words = f"but the budgets are feasible only up to {reach} on every sensor"
    else:
        words = f"and the budgets are still feasible at the longest that was tried: {reach}"
    report.add("longest-delay", "info", f"{opening}, {words}.")
