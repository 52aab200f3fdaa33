"""From the sequence numbers that were received to the fate of every packet."""

import numpy as np
from numpy.typing import NDArray

from lossympc_core.arrays import Array, Mask
from lossympc_core.errors import InputError
from lossympc_core.limits import MAX_TRACE_PACKETS

Numbers = NDArray[np.int64]

# Above this, a float no longer tells one whole number from the next.
LARGEST_NUMBER = 2**53


def is_sequence_number(values: Array) -> Mask:
    """Which values a packet counter could hold."""
    valid: Mask = (values == np.round(values)) & (values >= 0) & (values < LARGEST_NUMBER)
    return valid


def stretches(mask: Mask) -> tuple[Numbers, Numbers]:
    """The start and the length of each unbroken stretch of True."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).astype(np.int64)
    return edges[::2], edges[1::2] - edges[::2]


def check_length(packets: int, place: str) -> None:
    """Refuse a trace of more packets than the limit."""
    if packets > MAX_TRACE_PACKETS:
        cause = f"it spans {packets:,} packets, and the limit is {MAX_TRACE_PACKETS:,}"
        raise InputError(place, cause, "Use a shorter trace, or remove the stray number")


def arrivals(received: Numbers, first: int, last: int, place: str) -> Mask:
    """For each packet from `first` to `last`, whether it is among those received."""
    check_length(last - first + 1, place)
    arrived = np.zeros(last - first + 1, dtype=bool)
    arrived[received - first] = True
    return arrived
