"""What every reader of numbered packets hands over, and the one way from there to a trace."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from lossympc_core.arrays import Mask
from lossympc_core.errors import InputError, suggest
from lossympc_core.readers.traces import sequence_numbers
from lossympc_core.readers.traces.options import Options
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
    keep = np.ones(len(packets.numbers), dtype=bool)
    for name, value in options.where:
        if name not in packets.fields:
            raise InputError(
                packets.place, f"it has no field '{name}'", suggest(name, packets.fields)
            )
        keep &= np.array([one == value for one in packets.fields[name]])
    rows = np.flatnonzero(keep)
    if not len(rows):
        raise InputError(packets.place, "no packet is left by where", "Check its values")
    for name in packets.senders:
        if len(found := sorted({packets.fields[name][row] for row in rows})) > 1:
            cause = f"it mixes {len(found)} senders: {', '.join(found)}"
            raise InputError(packets.place, cause, f"Choose one, as in where {name}={found[0]}")
    values = packets.numbers[rows]
    numbers, bits = sequence_numbers.unwrap(values, options.bits or packets.bits)
    if (row := sequence_numbers.find_restart(numbers)) is not None:
        cause = (
            f"the sequence number falls from {values[row - 1]} to {values[row]}, "
            "which is neither a wrap-around nor a late packet"
        )
        remedy = "Keep one run of one sender in a file, in the order of arrival"
        where = f"{packets.place}, {packets.unit} {packets.positions[rows[row]]}"
        raise InputError(where, cause, remedy)
    first, last = int(numbers.min()), int(numbers.max())
    arrived = sequence_numbers.arrivals(numbers, first, last, packets.place)
    ends = f"{values[numbers.argmin()]} to {values[numbers.argmax()]}"
    notes = [f"received sequence numbers {ends} in {packets.source}"]
    if bits:
        notes.append(f"wrapping around at {bits} bits")
    if repeats := len(numbers) - int(arrived.sum()):
        notes.append(f"ignoring {repeats:,} duplicate{'s' * (repeats > 1)}")
    return arrived, ", ".join(notes)
