"""What every reader of numbered packets hands over, and the one way from there to a trace."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from lossympc_core.arrays import Mask
from lossympc_core.readers.traces import sequence_numbers
from lossympc_core.readers.traces.counting import LATE, NEAR, REPEATS, count
from lossympc_core.readers.traces.options import Options
from lossympc_core.readers.traces.senders import refuse_mixed, select
from lossympc_core.readers.traces.sequence_numbers import Numbers


@dataclass(frozen=True, eq=False)
class Packets:
    """At least one numbered packet, in the order of the log."""

    place: str
    """What errors call the log, usually its file."""
    numbers: Numbers
    """Each packet's sequence number, as its sender wrote it."""
    source: str
    """Where the numbers stand, to follow "sequence numbers 3 to 9 in"."""
    positions: Sequence[int]
    """Each packet's place in the file, in `unit`s from 1."""
    unit: str = "line"
    bits: int | None = None
    """The counter's width, if the format fixes it."""
    fields: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """What `where` can ask about: by name, a text for each packet."""
    senders: Sequence[str] = ()
    """The fields that are known to tell one count from another, such as an address."""


def fates(packets: Packets, options: Options) -> tuple[Mask, str]:
    """Which packets arrived, and words on that to follow "read as". Applies `where` and `bits`."""
    place, fields = packets.place, packets.fields
    rows = np.flatnonzero(select(fields, len(packets.numbers), options, place))
    if len(rows) < len(packets.numbers):
        fields = _taken(fields, rows)
    refuse_mixed(fields, packets.senders, packets.numbers[rows], options, place)
    notes = []
    if runs_backwards(packets.numbers[rows]):
        rows, notes = rows[::-1], ["newest first"]
        refuse_mixed(_taken(packets.fields, rows), (), packets.numbers[rows], options, place)

    def at(row: int) -> str:
        return f"{place}, {packets.unit} {packets.positions[int(rows[row])]}"

    values = packets.numbers[rows]
    found = count(values, options.bits, packets.bits, at)
    numbers = found.numbers
    arrived = sequence_numbers.arrivals(numbers, int(numbers.min()), int(numbers.max()), place)
    notes += found.notes
    if repeats := len(numbers) - int(arrived.sum()):
        notes.append(f"ignoring {repeats:,} duplicate{'s' * (repeats > 1)}")
        if found.wrapped and _replayed(numbers) >= REPEATS:
            notes.append("some in a row, which may instead be an outage of nearly a whole range")
    gap = int(sequence_numbers.stretches(~arrived)[1].max(initial=0))
    if gap > max(LATE, len(arrived) / 2) and not found.notes:
        notes.append(f"with one gap of {gap:,}, which may be a stray number or another sender")
    ends = f"{values[numbers.argmin()]} to {values[numbers.argmax()]}"
    return arrived, ", ".join([f"received sequence numbers {ends} in {packets.source}", *notes])


def _replayed(numbers: Numbers) -> int:
    """The most rows on end that count upward through numbers that have been passed."""
    again = (np.diff(np.maximum.accumulate(numbers)) == 0) & (np.diff(numbers) == 1)
    return int(sequence_numbers.stretches(again)[1].max(initial=0))


def runs_backwards(numbers: Numbers) -> bool:
    """Whether the small steps nearly all go down, as in a log with the newest packet first."""
    steps = np.diff(numbers)
    small = steps[np.abs(steps) <= NEAR]
    down = int(np.sum(small < 0))
    return down > max(1, 3 * int(np.sum(small > 0))) and 2 * down > int(np.sum(steps != 0))


def _taken(fields: Mapping[str, Sequence[str]], rows: Numbers) -> dict[str, list[str]]:
    indices = rows.tolist()
    return {name: [cells[row] for row in indices] for name, cells in fields.items()}
