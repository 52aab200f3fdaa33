"""What a scenario says about its links, in figures and in words."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from lossympc_core.loss.profiles import LossProfile, SequenceLoss
from lossympc_core.scenario.designed import designed_for
from lossympc_core.scenario.links import Link, all_links, as_meant, own_start, sensor_links
from lossympc_core.scenario.model import Scenario
from lossympc_core.scenario.specs import controller_spec
from orchestrator.words import percent


def phases(scenario: Scenario, link: Link) -> list[tuple[int, int, LossProfile]]:
    """(first step, length, profile) for each phase of a link that starts within the run."""
    schedule, steps = link.schedule, scenario.run.steps
    edges = [*(at for at in schedule if at < steps), steps]
    return [(at, end - at, schedule[at]) for at, end in itertools.pairwise(edges)]


def _link_loss(scenario: Scenario, link: Link) -> float:
    """The phases' long-run loss rates, weighted by their lengths, with late packets as lost."""
    lost = sum(length * profile.loss_rate for _, length, profile in phases(scenario, link))
    return round(1 - (1 - lost / scenario.run.steps) * link.in_time, 12)


def fixed_start(scenario: Scenario) -> str | None:
    """The warning for a study in which all runs replay the same packets of a trace."""
    for _, length, profile in (
        one for link in all_links(scenario) for one in phases(scenario, link)
    ):
        if not isinstance(profile, SequenceLoss) or profile.reading is None:
            continue
        first, packets = as_meant(scenario, profile).start, len(profile.arrived)
        old = profile.start is None
        if not isinstance(first, int) or not (old or length < packets):
            continue
        seen = 1 - profile.arrived[(first + np.arange(length)) % packets].mean()
        return (
            f"Every run starts {profile.text[:80]} at packet {first:,}"
            f"{', as the scenario has format = 1' * old}. So all meet the same {length:,} packets, "
            f"which lose {percent(seen)}, where the trace's {packets:,} lose "
            f"{percent(profile.loss_rate)}. To give each run a start of its own, "
            f"{'write format = 2' if old else f'remove start={first}'}."
        )
    return None


def _short(profile: LossProfile) -> str:
    return profile.text if len(profile.text) <= 80 else profile.text[:77] + "..."


def _notices(scenario: Scenario, link: Link) -> Iterator[str]:
    for at, length, profile in phases(scenario, link):
        if isinstance(profile, SequenceLoss) and profile.reading is not None:
            text, packets = _short(profile), len(profile.arrived)
            yield f"{text}: {profile.reading}."
            if first := own_start(scenario, profile, at, link.number):
                where = f" on {link.name}" * (len(all_links(scenario)) > 1)
                yield f"{text} starts at packet {first:,}{where} in run {scenario.run.index}."
            if packets < length:
                yield f"{text} has {packets:,} packets for {length:,} steps, so it repeats."


def _setting(scenario: Scenario, link: Link) -> str:
    """A link's profiles, its timing, and what follows a lost command."""
    words = [_short(one) + f" from step {at}" * (at > 0) for at, _, one in phases(scenario, link)]
    if link.delay or link.jitter:
        words.append(
            f"delay {1e3 * link.delay:g} ± {1e3 * link.jitter:g} ms against a deadline of "
            f"{1e3 * link.deadline:g} ms"
        )
    if link.lag:
        words.append(f"used {link.lag} step{'s' * (link.lag > 1)} late")
    if link.place == "actuator" and (table := scenario.actuator):
        does = {
            "zero": "applies zero",
            "hold": "holds",
            "buffer": f"plays a buffer of {table.buffer}",
        }
        words.append(f"{does[table.on_loss or 'hold']} on a loss")
    return ", ".join(words)


def link_settings(scenario: Scenario) -> list[dict[str, Any]]:
    """How each link is set, with the actuator's last."""
    return [
        {
            "name": one.name,
            "configured": _link_loss(scenario, one),
            "profile": _setting(scenario, one),
        }
        for one in all_links(scenario)
    ]


def describe_design(scenario: Scenario) -> str:
    """The loss that the controller designs for."""
    choice, links = designed_for(scenario), all_links(scenario)
    if choice == "channel":
        traces = any(getattr(link.loss, "reading", None) for link in links)
        words = f"{'each' if len(links) > 1 else 'the'} link as it is set at the start"
        return words + ", with a chain fitted to the trace" * traces
    each = " on each sensor link" * (len(sensor_links(scenario)) > 1)
    if isinstance(choice, str):
        words = f"{percent(1 - (scenario.controller.arrival or 1.0))} loss{each}"
        if scenario.actuator:
            words += f" and {percent(scenario.actuator.loss.loss_rate)} of commands"
        return f"{words}, independent from step to step"
    rest = ", and the actuator's link as it is set" if scenario.actuator else ""
    return f"{_short(choice)}{each}{rest}"


def describe_link(scenario: Scenario, seen: dict[str, Any]) -> dict[str, Any]:
    """A run's `loss`: what was designed for and configured, beside the figures that were `seen`."""
    links = link_settings(scenario)
    sensors = links[: len(sensor_links(scenario))]
    named = "; ".join(f"{one['name']}: {one['profile']}" for one in sensors)
    notices = (notice for link in all_links(scenario) for notice in _notices(scenario, link))
    return {
        "design": describe_design(scenario),
        "assumed": round(1 - controller_spec(scenario).arrival, 12),
        "configured": round(sum(one["configured"] for one in sensors) / len(sensors), 12),
        "profile": named if len(sensors) > 1 else sensors[0]["profile"],
        "notices": list(dict.fromkeys(notices)),
        **seen,
        "links": [one | found for one, found in zip(links, seen["links"], strict=True)],
    }
