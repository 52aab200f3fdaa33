"""The findings that are cheap enough to give before every run and study."""

from collections.abc import Iterator
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from controller.analysis.long_run import curing_discount, slack_radius
from controller.analysis.observer import channel_radius
from controller.design.mpc import MpcDesign
from lossympc_core.arrays import spectral_radius
from lossympc_core.loss.profiles import SequenceLoss
from lossympc_core.loss.statistics import loss_statistics
from lossympc_core.scenario.model import Scenario
from lossympc_core.scenario.specs import plant_spec, sensor_deadline
from orchestrator.checking.report import Finding, Level
from orchestrator.link import in_time, phases
from orchestrator.loop.prepare import Prepared
from orchestrator.words import duration, factor, percent

# A true loss this close to the assumed one is the same number, typed with fewer digits.
SAME_RATE = 5e-5
# An error that grows by this many powers of ten has left the range of any real plant.
BURST_DECADES = 2
# A radius this close to 1 is that of a repeated mode on the unit circle, moved by rounding.
MARGINAL = 1e-7
MEASURE = ": measure it with `lossympc study`"


def start_findings(prepared: Prepared, in_study: bool = False) -> list[dict[str, Any]]:
    """The warnings and notes that go into the summary of a run or a study."""
    found = quick_findings(prepared.scenario, prepared.planner.design if prepared.planner else None)
    if in_study:
        advice = ", so go by the figures of this study"
        found = [replace(one, message=one.message.replace(MEASURE, advice)) for one in found]
    return [asdict(finding) for finding in found if finding.level != "ok"]


def quick_findings(scenario: Scenario, design: MpcDesign | None) -> list[Finding]:
    """Why the loop may diverge, and why the guarantee may not apply. `design` is an MPC's."""
    found = [*_divergence(design), *_real_channel(scenario, design)] if design else []
    found += _mismatch(scenario, design is not None)
    if design:
        found += _conditions(scenario)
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
        fate = f"the mean state grows by a factor {factor(radius)} a step"
        if radius < 1 + MARGINAL:
            fate = "nothing pulls the state back, so that noise makes it drift"
        yield Finding(
            "diverges",
            "warning",
            f"The loop diverges in the long run. A discount of {spec.discount:g} makes neglect "
            f"cheap: while no budget binds, {fate}, "
            f"and the discounted bounds do not notice. {remedy}",
        )


def _real_channel(scenario: Scenario, design: MpcDesign) -> Iterator[Finding]:
    for at, length, profile in phases(scenario):
        radius = channel_radius(design.spec.model, design.gains.M, profile, in_time(scenario))
        where = f"the real channel ({profile.text[:80]}{f', from step {at}' if at else ''})"
        late = 1 - in_time(scenario)
        where += f" with {percent(late)} of the packets too late" if late else ""
        if radius < 1 and isinstance(profile, SequenceLoss):
            yield from _long_burst(design, profile, where)
        if radius < 1:
            message = f"The observer is mean-square stable under {where}: radius {factor(radius)}."
            yield Finding("channel-stable", "ok", message)
            continue
        lasts = at + length == scenario.run.steps
        grows = f"grows {percent(radius - 1)} a step" if radius > 1 + MARGINAL else "never shrinks"
        remedy = _lateness(scenario)
        if not late or channel_radius(design.spec.model, design.gains.M, profile, 1.0) >= 1:
            remedy += (
                " Shorten the bursts, lose fewer packets, or design for a lower controller.arrival."
            )
        yield Finding(
            "channel-unstable",
            "warning",
            f"The observer is not mean-square stable under {where}: the variance of its error "
            f"{grows}{'' if lasts else f' for {length:,} steps'}.{remedy}",
        )


def _lateness(scenario: Scenario) -> str:
    """Why packets come too late and what cures it, if any do."""
    link, dt, late = scenario.channel, scenario.plant.dt or 1.0, 1 - in_time(scenario)
    if not late:
        return ""
    longest = link.delay + link.jitter
    jitter = f" with a channel.jitter of {duration(link.jitter)}" if link.jitter else ""
    origin = "channel.deadline" if link.deadline else "half of plant.dt, the default"
    remedy = f"Set channel.deadline = {longest!r} to wait for them."
    if longest > dt:
        remedy = (
            f"A deadline is at most one step, so get the delay below plant.dt = {dt:g}, or "
            f"lengthen plant.dt, and set channel.deadline to cover the delay."
        )
    return (
        f" A channel.delay of {duration(link.delay)}{jitter} puts {percent(late)} of the packets "
        f"past the deadline of {duration(sensor_deadline(scenario))} ({origin}), and a late packet "
        f"counts as lost. {remedy}"
    )


def _long_burst(design: MpcDesign, profile: SequenceLoss, where: str) -> Iterator[Finding]:
    longest = loss_statistics(profile).longest_burst or 0
    decades = longest * np.log10(max(spectral_radius(design.spec.model.A), 1.0))
    if decades > BURST_DECADES:
        yield Finding(
            "long-burst",
            "warning",
            f"In the longest burst of {where}, {longest:,} packets, the estimate's error grows "
            f"about 1e{decades:.0f}-fold. A linear loop recovers; one that saturates may not.",
        )


def _mismatch(scenario: Scenario, has_guarantee: bool) -> Iterator[Finding]:
    assumed = 1 - (scenario.controller.arrival or 1.0)
    for at, _, profile in phases(scenario):
        true = 1 - (1 - profile.loss_rate) * in_time(scenario)
        if profile.independent and abs(true - assumed) < SAME_RATE:
            continue
        level: Level = "warning" if has_guarantee else "info"
        yield Finding(
            "loss-mismatch",
            level,
            f"The controller assumes independent loss of {percent(assumed)}, but "
            f"{f'from step {at} ' if at else ''}the channel loses {percent(true)}"
            f"{'' if profile.independent else ' in a way that is not independent'}."
            + f" The guarantee does not apply{MEASURE}." * has_guarantee
            + _lateness(scenario),
        )
        return


def _conditions(scenario: Scenario) -> Iterator[Finding]:
    plant, prior, true = scenario.plant, scenario.prior, plant_spec(scenario)
    from_prior = np.array_equal(true.start, prior.mean) and np.array_equal(
        true.start_covariance, prior.covariance
    )
    limits = [np.isfinite(side).any() for side in (plant.u_min, plant.u_max) if side is not None]
    conditions = {
        "published-law": (
            scenario.controller.kind == "mpc-paper",
            "mpc-paper is the law as published, whose proof has a gap: it can exceed its bounds. "
            'kind = "mpc" keeps them.',
        ),
        "saturation": (
            any(limits),
            "The plan ignores the actuator's limits, so the guarantee lapses when the input "
            "saturates. A budget on the input (Hu) makes that rarer.",
        ),
        "start-not-from-prior": (
            not from_prior,
            "The guarantee is an average over x_0 drawn from the prior, and plant.x0 sets another "
            "start.",
        ),
        "non-gaussian": (
            plant.noise != "gaussian",
            f"With {plant.noise} noise the Kalman filter is only the best linear one, so the "
            f"guarantee is approximate{MEASURE}.",
        ),
        "own-dynamics": (
            plant.dynamics is not None,
            "The guarantee is for the linear model, and plant.dynamics replaces it.",
        ),
    }
    for code, (holds, message) in conditions.items():
        if holds:
            yield Finding(code, "warning", message)
