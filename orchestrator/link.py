"""What a scenario says about its sensor link, in figures and in words."""

import itertools
from typing import Any

import numpy as np

from lossympc_core.loss.profiles import LossProfile, SequenceLoss
from lossympc_core.scenario.links import as_meant, own_start
from lossympc_core.scenario.model import Scenario
from lossympc_core.scenario.specs import sensor_deadline
from orchestrator.words import percent


def in_time(scenario: Scenario) -> float:
    """The probability that a packet's delay is within the deadline."""
    link, deadline = scenario.channel, sensor_deadline(scenario)
    if link.jitter == 0:
        return float(link.delay <= deadline)
    return min(max((deadline - link.delay + link.jitter) / (2 * link.jitter), 0.0), 1.0)


def phases(scenario: Scenario) -> list[tuple[int, int, LossProfile]]:
    """(first step, length, profile) for each phase that starts within the run."""
    schedule, steps = scenario.channel.schedule, scenario.run.steps
    edges = [*(at for at in schedule if at < steps), steps]
    return [(at, end - at, schedule[at]) for at, end in itertools.pairwise(edges)]


def configured_loss(scenario: Scenario) -> float:
    """The phases' long-run loss rates, weighted by their lengths, with late packets as lost."""
    lost = sum(length * profile.loss_rate for _, length, profile in phases(scenario))
    return round(1 - (1 - lost / scenario.run.steps) * in_time(scenario), 12)


def fixed_start(scenario: Scenario) -> str | None:
    """The warning for a study in which all runs replay the same packets of a trace."""
    for _, length, profile in phases(scenario):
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


def describe_link(scenario: Scenario) -> dict[str, Any]:
    """The loss that the controller assumes and the one that is configured."""
    words, notices = [], []
    for at, length, profile in phases(scenario):
        text = profile.text if len(profile.text) <= 80 else profile.text[:77] + "..."
        words.append(f"{text} from step {at}" if at else text)
        if isinstance(profile, SequenceLoss) and profile.reading is not None:
            notices.append(f"{text}: {profile.reading}.")
            if first := own_start(scenario, profile, at):
                notices.append(f"{text} starts at packet {first:,} in run {scenario.run.index}.")
            if len(profile.arrived) < length:
                notices.append(
                    f"{text} has {len(profile.arrived):,} packets for {length:,} steps, "
                    "so it repeats."
                )
    link = scenario.channel
    if link.delay or link.jitter:
        words.append(
            f"delay {1e3 * link.delay:g} ± {1e3 * link.jitter:g} ms against a deadline of "
            f"{1e3 * sensor_deadline(scenario):g} ms"
        )
    return {
        "assumed": round(1 - (scenario.controller.arrival or 1.0), 12),
        "configured": configured_loss(scenario),
        "profile": ", ".join(words),
        "notices": notices,
    }
