"""The findings that are cheap enough to give before every run and study."""

from collections.abc import Iterator
from dataclasses import asdict, replace
from typing import Any

from controller.analysis.long_run import curing_discount, slack_radius
from controller.design.mpc import MpcDesign
from controller.laws.mpc import Planner
from lossympc_core.scenario.model import KINDS, Scenario
from lossympc_core.scenario.specs import controller_spec
from orchestrator.checking import links, tasks, yardstick
from orchestrator.checking.conditions import conditions
from orchestrator.checking.report import MEASURE, Finding
from orchestrator.loop.prepare import Prepared
from orchestrator.words import factor


def start_findings(prepared: Prepared, in_study: bool = False) -> list[dict[str, Any]]:
    """The warnings and notes that go into the summary of a run or a study."""
    found = quick_findings(prepared.scenario, prepared.planner)
    if prepared.laws and prepared.laws.optimal:
        found += yardstick.of_the_law(prepared.laws.optimal, prepared.scenario)
    if in_study:
        advice = ": go by the figures of this study"
        found = [replace(one, message=one.message.replace(MEASURE, advice)) for one in found]
    return [asdict(finding) for finding in found if finding.level != "ok"]


def quick_findings(scenario: Scenario, planner: Planner | None) -> list[Finding]:
    """Why the loop may diverge, and why the guarantee may not apply. `planner` is an MPC's."""
    design = planner.design if planner else None
    found = [*_divergence(design), *links.real_links(scenario, design)] if design else []
    found += links.mismatches(scenario, controller_spec(scenario), design is not None)
    found += links.lateness(scenario)
    if (table := scenario.actuator) and table.buffer and table.on_loss != "buffer":
        message = f'actuator.buffer has no effect, as on_loss is "{table.on_loss}".'
        found.append(Finding("unused-buffer", "info", message))
    if scenario.controller.parameters and scenario.controller.kind in KINDS:
        message = f"controller.parameters has no effect on {scenario.controller.kind}."
        found.append(Finding("unused-parameters", "info", message))
    if planner:
        found += conditions(scenario)
        found += tasks.lapses(scenario, planner)
        found += tasks.short_horizon(scenario, planner)
    found += tasks.overload(scenario)
    if scenario.run.misses:
        message = "This scenario replays the deadline misses of a real-time run (run.misses)."
        found.append(Finding("replays-misses", "info", message))
    return found


def _divergence(design: MpcDesign) -> Iterator[Finding]:
    spec, loop = design.spec, design.loop
    radius = slack_radius(loop, design.forms[0])
    if radius >= 1:
        cure = curing_discount(spec, loop)
        remedy = "Raise controller.discount, or weigh the growing states more in Q."
        if cure:
            remedy = f"Set controller.discount = {cure[0]:g}, which gives {factor(cure[1])}."
        fate = (
            f"the {'' if spec.actuator else 'mean '}state grows by a factor {factor(radius)} a step"
        )
        if radius < 1 + links.MARGINAL:
            fate = "nothing pulls the state back, so that noise makes it drift"
        yield Finding(
            "diverges",
            "warning",
            f"The loop diverges in the long run. A discount of {spec.discount:g} makes neglect "
            f"cheap: while no budget binds, {fate}, "
            f"and the discounted bounds do not notice. {remedy}",
        )
