"""From the sequence numbers that were received to the fate of every packet."""

import numpy as np
from numpy.typing import NDArray

from lossympc_core.arrays import Array, Mask
from lossympc_core.errors import InputError
from lossympc_core.limits import MAX_TRACE_PACKETS

Numbers = NDArray[np.int64]

# The usual widths of a packet counter.
COUNTER_BITS = (8, 16, 32)
# A fall is a wrap-around if it skips less than this share of the counter's range. A fall from
# further down is more likely a sender that restarted, and would pass for a long outage.
WRAP_SHARE = 1 / 8
# A late packet comes alone or with a few others. This many in a row mean a second count.
RESTART_ROWS = 32
# Above this, a float no longer tells one whole number from the next.
LARGEST_NUMBER = 2**53


def is_sequence_number(values: Array) -> Mask:
    """Which values a packet counter could hold."""
    valid: Mask = (values == np.round(values)) & (values >= 0) & (values < LARGEST_NUMBER)
    return valid


def unwrap(numbers: Numbers, bits: int | None = None) -> tuple[Numbers, int | None]:
    """The numbers as a counter without end would give them, and its bits if it wrapped around."""
    bits = bits or next((bits for bits in COUNTER_BITS if numbers.max() < 2**bits), None)
    if bits is None:
        return numbers, None
    steps, far = np.diff(numbers, prepend=numbers[0]), (1 - WRAP_SHARE) * 2**bits
    if not (steps < -far).any():
        return numbers, None
    # A jump up by nearly the whole range is a late packet from before the wrap.
    turns = np.cumsum((steps < -far).astype(np.int64) - (steps > far))
    return numbers + turns * 2**bits, bits


def find_restart(numbers: Numbers) -> int | None:
    """The first index at which unwrapped numbers fall back further than reordering explains."""
    behind = np.maximum.accumulate(numbers) - numbers
    starts, lengths = stretches(behind > 0)
    found = [*starts[lengths >= RESTART_ROWS][:1], *np.flatnonzero(behind > WRAP_SHARE * 2**16)[:1]]
    return int(min(found)) if found else None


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
