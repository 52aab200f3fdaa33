"""What a fall in the sequence numbers means: a late packet, a wrap-around or a restart."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lossympc_core.errors import InputError
from lossympc_core.readers.traces.options import NO_WRAP
from lossympc_core.readers.traces.sequence_numbers import Numbers, stretches

# Counters of these widths are common. Any other width has to show in the numbers.
USUAL_BITS = (8, 12, 16, 24, 32)
# A packet is often this many numbers late, seldom LATE, and never FAR.
NEAR, LATE, FAR = 8, 32, 8192
# This many numbers that come again from the bottom are a new count, and not duplicates.
REPEATS = 3
# A count that breaks more often is not a count.
MAX_BREAKS = 2000


@dataclass(frozen=True, eq=False)
class Count:
    """Sequence numbers as a counter that never wraps or restarts would give them."""

    numbers: Numbers
    notes: tuple[str, ...] = ()
    """What was assumed on the way."""
    wrapped: bool = False


def count(values: Numbers, asked: int | None, known: int | None, at: Callable[[int], str]) -> Count:
    """The count behind `values`. The user `asked` for a width, or the format has a `known` one.

    `at` names the place of a row for an error.
    """
    if asked == NO_WRAP:
        numbers, restarts = _mend(values, None, at)
        found = Count(numbers, (f"restarting {_times(restarts)}",) * bool(restarts))
    elif not (asked or known) and _first_break(values, LATE) is None:
        found = Count(values)
    else:
        bits = asked or known or max(int(values.max()).bit_length(), 2)
        if values.max() >> bits:
            cause = f"the sequence number {values.max()} does not fit in {bits} bits"
            raise InputError(at(int(values.argmax())), cause, "Correct bits=, or leave it out")
        found = _wrapped(values, bits, bool(asked), bool(known), at)
    late = np.maximum.accumulate(found.numbers) - found.numbers > LATE
    if late.sum() > max(1, len(late) / NEAR):
        row = int(late.argmax())
        cause = f"the numbers jump between two counts, as from {values[row - 1]} to {values[row]}"
        remedy = "Keep one sender with where NAME=VALUE, or sort the log if it has only one"
        raise InputError(at(row), cause, remedy)
    return found


def _wrapped(
    values: Numbers, bits: int, asked: bool, known: bool, at: Callable[[int], str]
) -> Count:
    """Take every break for a wrap-around, and refuse if a restart explains one as well."""
    size, steps = 2**bits, np.diff(values, prepend=values[0])
    # Each step goes the shorter way round. `_mend` corrects those that were long outages.
    turns = np.cumsum((steps <= -size // 2).astype(np.int64) - (steps > size // 2))
    if np.abs(turns).max() >= 2**61 // size:
        raise InputError(at(0), "the numbers are too large for a counter", "Name another column")
    numbers = _mend(values + turns * size, size, at)[0]
    top = np.maximum.accumulate(numbers)
    gaps, wraps = np.diff(top) - 1, np.diff(top // size) > 0
    rows = np.flatnonzero(wraps) + 1
    if not len(rows):
        return Count(numbers)
    skipped, landing = gaps[wraps], values[rows]
    usual = max(2 * int(gaps[~wraps].max(initial=0)), bits // 2)
    usual = min(usual, max(size // NEAR, 2))
    # An outage lies anywhere about the wrap, but a restart lands near 0.
    sure = possible = (skipped < max(size // 2, LATE)) | (landing > 1)
    if not asked:
        outage = (landing > usual) & (4 * landing >= skipped) & (4 * skipped < size)
        shown = known or bits in USUAL_BITS or skipped.min() <= bits // 5
        sure = ((skipped <= usual) | outage) & shown
    if not sure.all():
        row, lost = int(rows[sure.argmin()]), int(skipped[sure.argmin()])
        cause = (
            f"the sequence number falls from {top[row - 1] % size} to {values[row]}: either the "
            f"sender restarted, or a counter of {bits} bits wrapped around and {lost:,} were lost"
        )
        other = "split the file there"
        if possible[sure.argmin()]:
            other = f"bits={bits} for a wrap-around"
        raise InputError(at(row), cause, f"Write bits=none for a restart, or {other}")
    note = f"wrapping around at {bits} bits"
    if skipped.any():
        note += f" ({skipped.sum():,} skipped there)"
    return Count(numbers, (note,), wrapped=True)


def _mend(numbers: Numbers, size: int | None, at: Callable[[int], str]) -> tuple[Numbers, int]:
    """Lift what follows each break by `size`, or else to follow on. Also, how many there are."""
    lifts = np.zeros(len(numbers), dtype=np.int64)
    patience = min(LATE, max(size // 4, 2)) if size else LATE
    start, window, breaks = 0, FAR // NEAR, 0
    while True:
        # A window that grows keeps the work linear, however many breaks there are.
        part, whole = numbers[start : start + window], start + window >= len(numbers)
        row = _first_break(part, patience, whole)
        if row is None and whole:
            return numbers + np.cumsum(lifts), breaks
        if row is None:
            window *= 4
            continue
        lifts[start + row] = size or part[:row].max() + 1 - part[row : row + NEAR].min()
        start, window, breaks = start + row, FAR // NEAR, breaks + 1
        if breaks > MAX_BREAKS or lifts[start] > 2**61 // MAX_BREAKS:
            cause = "the numbers fall too often or too far to be one count"
            raise InputError(at(start), cause, "Name another column, or one sender with where")


def _first_break(numbers: Numbers, patience: int, ends: bool = True) -> int | None:
    """The first row at which the numbers fall, and not for late packets or duplicates.

    After those the count soon goes on from where it was: within `patience` rows.
    """
    top = np.maximum.accumulate(numbers)
    depth = top - numbers
    if not depth.any():
        return None
    starts, lengths = stretches(np.diff(top, prepend=top[0] - 1) == 0)
    bottom = np.minimum.accumulate(numbers)[starts - 1]

    def each(combine: np.ufunc, values: Numbers) -> Numbers:
        """One value for each stretch of rows in which the count does not advance."""
        edges = np.column_stack([starts, starts + lengths]).ravel()
        combined: Numbers = combine.reduceat(np.append(values, 0), edges)[::2]
        return combined

    deepest = each(np.maximum, depth)
    lowest = top[starts] - deepest
    fresh = np.zeros(len(numbers), dtype=bool)
    fresh[np.unique(numbers, return_index=True)[1]] = True
    fills_a_hole = fresh & (numbers > np.minimum.accumulate(numbers))
    moves = np.diff(numbers, prepend=numbers[0]) != 0
    again = each(np.add, (moves & ~fills_a_hole).astype(np.int64))
    broken = (
        (each(np.add, (moves & (depth > 0)).astype(np.int64)) >= patience)
        | (deepest > FAR)
        | (lowest < bottom - NEAR)
        | ((again >= REPEATS) & (deepest >= REPEATS - 1) & (lowest <= bottom + 1))
        | ((again >= REPEATS) & (deepest > NEAR) & (lowest <= bottom + NEAR))
    )
    if ends and starts[-1] + lengths[-1] == len(numbers):
        broken[-1] |= deepest[-1] > (NEAR if again[-1] else LATE)
    if not broken.any():
        return None
    start, length = starts[broken.argmax()], lengths[broken.argmax()]
    falls = numbers[start - 1 : start + length - 1] - numbers[start : start + length]
    # A late packet may come just before the break, so a small fall is passed over.
    return int(start + np.argmax(2 * falls > falls.max()))


def _times(number: int) -> str:
    return "once" if number == 1 else f"{number:,} times"
