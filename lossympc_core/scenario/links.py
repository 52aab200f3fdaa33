"""A scenario's loss profiles, as its format means them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from lossympc_core.loss.profiles import LossProfile, SequenceLoss
from lossympc_core.loss.starts import first_packets
from lossympc_core.scenario.model import Scenario

SENSOR_LINK = 0

Profile = TypeVar("Profile", bound=LossProfile)


def as_meant(scenario: Scenario, profile: Profile) -> Profile:
    """`profile` within `scenario`: in format 1, a trace that states no start has start 0."""
    if scenario.format == 1 and isinstance(profile, SequenceLoss) and profile.start is None:
        return cast(Profile, replace(profile, start=0))
    return profile


def phase_starts(
    scenario: Scenario, profile: LossProfile, at: int, runs: Sequence[int]
) -> NDArray[np.int64]:
    """(runs,) the packet with which each run begins `profile`, as the phase at step `at`."""
    return first_packets(as_meant(scenario, profile), scenario.run.seed, runs, SENSOR_LINK, at)


def own_start(scenario: Scenario, profile: LossProfile, at: int) -> int:
    """`phase_starts` for the one run that the scenario names."""
    return int(phase_starts(scenario, profile, at, [scenario.run.index])[0])
