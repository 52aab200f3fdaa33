"""Where in a trace each run starts."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from lossympc_core.loss.profiles import LossProfile, SequenceLoss
from lossympc_core.streams import Purpose, generator


def first_packets(
    profile: LossProfile, seed: int, runs: Sequence[int], link: int, at: int
) -> NDArray[np.int64]:
    """(runs,) the packet with which each run begins the phase at step `at` of a link.

    Every packet is equally likely. A model or a pattern begins at 0.
    """
    if not isinstance(profile, SequenceLoss):
        return np.zeros(len(runs), np.int64)
    if isinstance(profile.start, int):
        return np.full(len(runs), profile.start, np.int64)
    shares = [
        generator(seed, run, Purpose.TRACE_START, link, at).random()
        if run > 0 or profile.start == "random"
        else 0.0
        for run in runs
    ]
    return np.array([int(share * len(profile.arrived)) for share in shares], np.int64)


def rotated(profile: LossProfile, first: int) -> LossProfile:
    """`profile` with packet `first` in front, for a channel that knows nothing of starts."""
    if not isinstance(profile, SequenceLoss):
        return profile
    return replace(profile, arrived=np.roll(profile.arrived, -first), start=0)
