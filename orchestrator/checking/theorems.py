"""The paper's Theorems 2 to 4 for one design, in words."""

import math

from controller.analysis import observer, robustness
from controller.design.mpc import MpcDesign
from controller.laws.mpc import Planner
from lossympc_core.scenario.links import sensor_links
from lossympc_core.scenario.model import Scenario
from orchestrator.checking.report import CheckReport
from orchestrator.words import number

# Where the channel matches the controller, Theorem 4 is shown for a true λ lower by this much.
TRIAL_ERROR = 0.05


def apply_to(design: MpcDesign) -> bool:
    """Whether the design is of the kind that Theorems 2 to 4 are about."""
    spec = design.spec
    return spec.plain_link and not spec.limits and design.loop.plant.movable is None


def left_out(report: CheckReport) -> None:
    """Why there are no figures of Theorems 2 to 4 for any other design."""
    message = (
        "Theorems 2 to 4, on the long-run average cost and on an error in λ, are left out: they "
        "are for one sensor link with independent loss, no delay, a reliable actuator, no "
        "limits, and no lasting mode that the input cannot move."
    )
    report.add("theorems-left-out", "info", message)


def average_cost(report: CheckReport, design: MpcDesign) -> None:
    """Theorems 2 and 3: whether the undiscounted cost stays bounded."""
    spec, limit = design.spec, 1 / (1 - design.spec.discount)
    report.common_lyapunov = observer.common_lyapunov(spec.model, design.gains.M)
    lyapunov = {
        True: "a common Lyapunov function bounds the error under any loss pattern",
        False: "no common Lyapunov function bounds the error under every loss pattern",
        None: "whether a common Lyapunov function exists was not decided",
    }[report.common_lyapunov]
    sigma = report.sigma
    if sigma is None:
        premise = "there is no σ, which needs at most one budget, a quadratic one, and Q definite"
    else:
        side = "below" if sigma < limit else "not below"
        premise = f"σ = {number(sigma)} is {side} 1/(1−β) = {number(limit)}"
    bounded_error = report.common_lyapunov or spec.policy == "open-loop"
    if sigma is not None and sigma < limit and bounded_error:
        enough = lyapunov if report.common_lyapunov else "the open-loop policy needs no more"
        message = f"Theorem 2 bounds the long-run average cost: {premise}, and {enough}."
        report.add("theorem-2", "ok", message)
    else:
        message = f"Theorem 2, a sufficient test, does not bound the average cost: {premise}; "
        but = "but " if sigma is not None and sigma < limit else ""
        report.add("theorem-2", "info", f"{message}{but}{lyapunov}.")
    report.add(
        "theorem-3",
        "info",
        "Theorem 3: as the discount nears 1, the long-run average cost is at most "
        f"tr(Z_1 X̄) = {number(report.steady_state_cost)} a step.",
    )


def wrong_arrival(report: CheckReport, scenario: Scenario, planner: Planner) -> None:
    """Theorem 4: what an error in λ does to each budget."""
    design, spec = planner.design, planner.design.spec
    if not spec.budgets:
        return
    if spec.policy != "open-loop":
        message = 'Theorem 4, on an error in λ, is for policy = "open-loop". For this policy, '
        report.add("theorem-4", "info", message + "use `lossympc study --sweep channel.loss=...`.")
        return
    (link,) = sensor_links(scenario)
    first, *later = (loss for at, loss in link.schedule.items() if at < scenario.run.steps)
    true = round((1 - first.loss_rate) * link.in_time, 12)
    if later or not first.independent or abs(true - spec.arrival) < 1e-3:
        true = max(spec.arrival - TRIAL_ERROR, spec.arrival / 2)
    whose = "" if scenario.controller.kind == "mpc" else " (for mpc; it fails for mpc-paper)"
    for form in design.linear:
        message = f"An error in λ does not move the bound of {spec.budgets[form - 1].name}"
        report.add("theorem-4", "info", f"Theorem 4{whose}: {message}, a first-moment budget.")
    for form in design.quadratic:
        budget, least = spec.budgets[form - 1], report.least_bounds[form - 1] or 0.0
        start, what = (
            float(planner.first.limits[form - 1]),
            (spec, design.loop, design.forms[form]),
        )
        shift = robustness.bound_shift(*what, start, true)
        tolerated = robustness.tolerated_arrival(*what, least, budget.bound)
        report.robustness.append(
            {
                "budget": budget.name,
                "true_arrival": true,
                "linear_shift": shift.linear,
                "guaranteed_bound": start + shift.guaranteed,
                "margin": budget.bound - least,
                "least_arrival_with_margin": tolerated,
            }
        )
        effect = "no bound is known"
        if math.isfinite(shift.guaranteed):
            effect = (
                f"its bound of {number(start)} moves by about {shift.linear:+.3g}, and is "
                f"guaranteed to stay below {number(start + shift.guaranteed)}"
            )
        report.add(
            "theorem-4",
            "info",
            f"Theorem 4{whose}, {budget.name}: at a true λ of {true:.4g} instead of "
            f'{spec.arrival:.4g}, {effect}. initial = "least" buys a margin of '
            f"{number(budget.bound - least)}, which keeps the bound of {budget.bound:g} down to "
            f"λ = {tolerated:.3f}.",
        )
