"""Random numbers that depend on (seed, run index, purpose) and on nothing else."""

import enum
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from lossympc_core.arrays import Array

Sampler = Callable[[np.random.Generator, tuple[int, int]], Array]

# Steps drawn at a time. NumPy fills a block in order, so the values don't depend on this.
BLOCK = 128


class Purpose(enum.IntEnum):
    """The streams of one run. The numbers are part of what a seed means: never change them."""

    START = 0
    DISTURBANCE = 1
    SENSOR = 2
    CHANNEL = 3
    TRACE_START = 4


def generator(seed: int, run: int, purpose: Purpose, *parts: int) -> np.random.Generator:
    """The generator of one stream. `parts` tell apart several streams of one purpose."""
    key = (run, int(purpose), *parts)
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def stream(
    seed: int,
    runs: Sequence[int],
    purpose: Purpose,
    sample: Sampler,
    width: int,
    block: int = BLOCK,
    parts: Sequence[int] = (),
) -> Iterator[Array]:
    """An endless series of (len(runs), width) draws, one for each step."""
    generators = [generator(seed, run, purpose, *parts) for run in runs]
    while True:
        yield from np.stack([sample(rng, (block, width)) for rng in generators], axis=1)
