"""Whether the true links are those of the design, and whether the fixed gains survive them."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from controller.algebra.mean_square import error_map
from controller.analysis.observer import channel_radius
from controller.analysis.tolerance import explicit_sensors
from controller.design.links import chain_of, sensor_chain
from controller.design.mpc import MpcDesign
from controller.design.riccati import state_map
from lossympc_core.arrays import spectral_radius
from lossympc_core.errors import DesignError
from lossympc_core.loss.profiles import LossProfile, SequenceLoss
from lossympc_core.loss.statistics import loss_statistics
from lossympc_core.scenario.designed import LinkModel, as_chain, designed_for
from lossympc_core.scenario.links import Link, actuator_link, all_links, sensor_links
from lossympc_core.scenario.model import Scenario
from lossympc_core.scenario.specs import ControllerSpec
from orchestrator.checking.report import MEASURE, Finding, Level
from orchestrator.words import duration, factor, percent

# A true loss this close to the assumed one is the same number, typed with fewer digits.
SAME_RATE = 5e-5
# An error that grows by this many powers of ten has left the range of any real plant.
BURST_DECADES = 2
# A radius this close to 1 is that of a repeated mode on the unit circle, moved by rounding.
MARGINAL = 1e-7
CHAIN = ("start", "transition", "loss")


def called(link: Link) -> str:
    """The link in a sentence."""
    named = {"channel": "the channel", "actuator": "the actuator's link"}
    return named.get(link.place, f"the link of {link.name}")


def _spans(links: list[Link], steps: int) -> Iterator[tuple[int, int, list[LossProfile]]]:
    """(first step, length, each link's profile) for each stretch in which no link changes."""
    edges = sorted({at for link in links for at in link.schedule if at < steps})
    for at, end in itertools.pairwise([*edges, steps]):
        yield at, end - at, [k.schedule[max(a for a in k.schedule if a <= at)] for k in links]


def _as_true(link: Link, profile: LossProfile) -> dict[str, object]:
    chain = as_chain(profile, link.place, link.in_time)
    return {key: getattr(chain, key) for key in CHAIN}


def real_links(scenario: Scenario, design: MpcDesign) -> Iterator[Finding]:
    """Mean-square stability of the observer and the feedback, in each phase of the true links."""
    sensors, actuator, steps = sensor_links(scenario), actuator_link(scenario), scenario.run.steps
    for links in (sensors, [actuator]) if actuator else (sensors,):
        what, signal = ("observer", "its error") if links is sensors else ("feedback", "the state")
        for at, length, profiles in _spans(links, steps):
            name = "the real channel" if links is sensors else "the actuator's real link"
            texts = "; ".join(one.text[:80] for one in profiles)
            where = f"{name} ({texts}{f', from step {at}' if at else ''})"
            if len(links) == 1 and (late := 1 - links[0].in_time):
                where += f" with {percent(late)} of the packets too late"
            try:
                radius = _radius(design, links, profiles)
            except DesignError as error:
                message = f"Stability under {where} is left out: {error.cause}."
                yield Finding("channel-unchecked", "info", message)
                continue
            if radius < 1:
                if len(links) == 1 and isinstance(profiles[0], SequenceLoss):
                    yield from _long_burst(design, profiles[0], where, signal)
                message = (
                    f"The {what} is mean-square stable under {where}: radius {factor(radius)}."
                )
                yield Finding("channel-stable", "ok", message)
                continue
            grows = (
                f"grows {percent(radius - 1)} a step" if radius > 1 + MARGINAL else "never shrinks"
            )
            remedy = "".join(_lateness(scenario, link) for link in links)
            prompt = [replace(link, delay=0.0, jitter=0.0) for link in links]
            if not remedy or _radius(design, prompt, profiles) >= 1:
                remedy += " Shorten the bursts, lose fewer packets, or design for that link."
            lasts = "" if at + length == steps else f" for {length:,} steps"
            yield Finding(
                "channel-unstable",
                "warning",
                f"The {what} is not mean-square stable under {where}: the variance of {signal} "
                f"{grows}{lasts}.{remedy}",
            )


def _radius(design: MpcDesign, links: list[Link], profiles: list[LossProfile]) -> float:
    spec, plant, gains = design.spec, design.loop.plant, design.gains
    if spec.actuator and links[0].place == "actuator":
        true = spec.actuator.model_copy(update=_as_true(links[0], profiles[0]))
        chain = chain_of(true, np.ones((1, 1))).reachable()
        return state_map(replace(plant, actuator=chain), gains.K).radius()
    if len(links) == 1:
        return channel_radius(plant.model, gains.M, profiles[0], links[0].in_time)
    sensors = [
        model.model_copy(update=_as_true(link, profile))
        for model, link, profile in zip(spec.sensors, links, profiles, strict=True)
    ]
    chain = sensor_chain(spec.model_copy(update={"sensors": sensors}))
    return error_map(plant.model, gains.M, chain).radius()


def _lateness(scenario: Scenario, link: Link) -> str:
    """Why packets come too late and what cures it, if any do."""
    if link.in_time == 1:
        return ""
    place, dt, longest = link.place, scenario.plant.dt or 1.0, round(link.delay + link.jitter, 12)
    jitter = f" with a {place}.jitter of {duration(link.jitter)}" if link.jitter else ""
    origin = "half of plant.dt, the default" if link.deadline == dt / 2 else f"{place}.deadline"
    return (
        f" A {place}.delay of {duration(link.delay)}{jitter} puts {percent(1 - link.in_time)} of "
        f"the packets past the deadline of {duration(link.deadline)} ({origin}), and a late packet "
        f"counts as lost. Set {place}.deadline = {longest!r} to wait for them"
        f"{', at the price of using each measurement later' * (longest > (link.lag + 1) * dt)}."
    )


def _long_burst(
    design: MpcDesign, profile: SequenceLoss, where: str, signal: str
) -> Iterator[Finding]:
    longest = loss_statistics(profile).longest_burst or 0
    decades = longest * np.log10(max(spectral_radius(design.spec.model.A), 1.0))
    grown = "the estimate's error" if signal == "its error" else signal
    if decades > BURST_DECADES:
        yield Finding(
            "long-burst",
            "warning",
            f"In the longest burst of {where}, {longest:,} packets, {grown} grows "
            f"about 1e{decades:.0f}-fold. A linear loop recovers; one that saturates may not.",
        )


def mismatches(scenario: Scenario, spec: ControllerSpec, has_guarantee: bool) -> Iterator[Finding]:
    """For each link, the first phase in which it is not what the controller designs for."""
    level: Level = "warning" if has_guarantee else "info"
    choice, models = designed_for(scenario), [*explicit_sensors(spec), spec.actuator]
    for link, model in zip(all_links(scenario), filter(None, models), strict=True):
        for at, _, (profile,) in _spans([link], scenario.run.steps):
            source = link.loss if choice == "channel" or link.place == "actuator" else choice
            if choice != "independent" and not at and _same_trace(profile, source):
                message = (
                    f"The design is for a chain fitted to the trace of {called(link)}."
                    + f" Its bounds are for that chain, not for the trace{MEASURE}." * has_guarantee
                )
                yield Finding("fitted-link", level, message)
            elif not _matches(model, link, profile, at):
                yield Finding(
                    "loss-mismatch", level, _mismatch(scenario, model, link, at, has_guarantee)
                )
                break


def _same_trace(one: LossProfile, other: str | LossProfile) -> bool:
    if not isinstance(one, SequenceLoss) or not isinstance(other, SequenceLoss):
        return False
    return bool(one.reading) and not one.independent and np.array_equal(one.arrived, other.arrived)


def _matches(model: LinkModel, link: Link, profile: LossProfile, at: int) -> bool:
    if len(model.loss) == 1:
        true = 1 - (1 - profile.loss_rate) * link.in_time
        return (profile.independent or true == 1) and bool(abs(true - model.loss[0]) < SAME_RATE)
    if at or (isinstance(profile, SequenceLoss) and profile.reading):
        return False  # A phase starts its chain afresh, which the controller is not told.
    try:
        chain = _as_true(link, profile)
    except DesignError:
        return False
    pairs = [(np.asarray(chain[key]), getattr(model, key)) for key in CHAIN]
    return all(a.shape == b.shape and np.allclose(a, b, 0, SAME_RATE) for a, b in pairs)


def _mismatch(scenario: Scenario, model: LinkModel, link: Link, at: int, guarantee: bool) -> str:
    profile, rate = (
        link.schedule[at],
        float(chain_of(model, np.ones((1, 1))).stationary @ model.loss),
    )
    assumed = (
        f"{'independent' if len(model.loss) == 1 else 'a chain with a'} loss of {percent(rate)}"
    )
    how = f" as {profile.text[:80]}" if len(model.loss) > 1 else ""
    how = how or ("" if profile.independent else " in a way that is not independent")
    cure = not at and designed_for(scenario) == "independent" and profile is link.loss
    return (
        f"The controller assumes {assumed}, but {f'from step {at} ' if at else ''}{called(link)} "
        f"loses {percent(1 - (1 - profile.loss_rate) * link.in_time)}{how}."
        + f" The guarantee does not apply{MEASURE}." * guarantee
        + ' To design for this link, set controller.link = "channel".' * (guarantee and cure)
        + _lateness(scenario, link)
    )


def lateness(scenario: Scenario) -> Iterator[Finding]:
    """Late packets that the design allows for, but which a longer deadline would save."""
    for link in sensor_links(scenario) if designed_for(scenario) == "channel" else ():
        if words := _lateness(scenario, link):
            yield Finding("late-packets", "info", words.strip())
