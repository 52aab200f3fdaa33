"""One run of a ping program, and the fates of its requests if it numbers them."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from lossympc_core.arrays import Array, Mask
from lossympc_core.errors import InputError
from lossympc_core.readers.traces.sequence_numbers import arrivals

# ICMP's sequence field has 16 bits.
ICMP_RANGE = 2**16
# Within a run, a step back by up to this much is a late line, and any other is a wrap-around.
LATE = ICMP_RANGE // 8
# With no statistics to vouch for it, a reply that is further behind may be from another run.
SURELY_LATE = 64
# No ping prints a longer line. Cutting there bounds the time of every pattern.
LINE_LENGTH = 400
WHOLE_OUTPUT = "Save all of its output, from the first line to the statistics"

_TIME = re.compile(r"(?<![\d.,])(\d{1,9}(?:[.,]\d{1,9})?) ?(?:ms|[^\0-\x7f])(?!\S*=)")


def reply_time(words: str) -> float:
    """The milliseconds in the words after a reply's address, in any language, or NaN."""
    found = _TIME.search(words)
    return float(found[1].replace(",", ".")) if found else math.nan


@dataclass
class Run:
    """What a log shows of the requests to one host."""

    line: int
    """Where it begins in the file."""
    host: str = ""
    totals: tuple[int, int] | None = None
    """The requests and the replies, as the program counted them."""
    notes: list[str] = field(default_factory=list)
    round_trips: Array = field(default_factory=lambda: np.empty(0))
    """After `fates`: each request's milliseconds, or NaN."""

    def fates(self, place: str) -> Mask:
        """Which requests were answered. Adds to `notes` what the user should know about that."""
        raise NotImplementedError

    def disagreement(self, place: str, sent: int, received: int, remedy: str) -> InputError:
        """The refusal of a run whose lines do not add up to its statistics."""
        assert self.totals
        cause = (
            f"ping counted {self.totals[1]:,} replies to {self.totals[0]:,} requests, "
            f"but the file shows {received:,} to {sent:,}"
        )
        return InputError(f"{place}, line {self.line}", cause, remedy)


@dataclass
class NumberedRun(Run):
    """A run that numbers its requests, and may print nothing at all for a lost one."""

    first: int | None = None
    """The number of its first request, if the log shows where it began."""
    numbers: list[int] = field(default_factory=list)
    echoes: list[bool] = field(default_factory=list)
    """For each number, whether its line is an echo reply."""
    times: list[float] = field(default_factory=list)

    def fates(self, place: str) -> Mask:
        numbers, echoes = np.array(self.numbers, dtype=np.int64), np.array(self.echoes, dtype=bool)
        first = self.first
        if first is None or 0 in self.numbers[:1]:
            first = self.numbers[0] if self.numbers else 0
        seen = np.array(list(self._unwrapped(first)), dtype=np.int64)
        self.first = first = int(seen.min(initial=first))
        sent = self.totals[0] if self.totals else 0
        last = max(int(seen.max(initial=first - 1)), first - 1 + sent)
        replies = seen[echoes]
        arrived = arrivals(replies, first, last, place)
        self.round_trips = np.full(len(arrived), np.nan)
        np.fmin.at(self.round_trips, replies - first, np.array(self.times)[echoes])
        if self.totals:
            if self.totals != (len(arrived), arrived.sum()):
                remedy = f"{WHOLE_OUTPUT}, without -q or -f"
                raise self.disagreement(place, len(arrived), int(arrived.sum()), remedy)
            return arrived
        behind = np.maximum.accumulate(replies) - replies
        far_wrap = (np.diff(numbers) < 0) & (np.diff(seen) > LATE)
        if len(replies) > arrived.sum() or (behind > SURELY_LATE).any() or far_wrap.any():
            cause = "its numbers repeat or fall back, which may be one run of ping or several"
            raise InputError(f"{place}, from line {self.line}", cause, WHOLE_OUTPUT)
        self.notes.append("with no statistics line, silent losses at the end are not seen")
        return arrived

    def _unwrapped(self, first: int) -> Iterator[int]:
        now = first
        for number in self.numbers:
            now += (number - now + LATE) % ICMP_RANGE - LATE
            # Nothing is late from before the start of the run.
            now += ICMP_RANGE * (self.first is not None and now < first and number > first)
            yield now
