"""Measured loss from a file: a 0/1 column, received sequence numbers, or the output of ping."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from lossympc_core.arrays import Mask
from lossympc_core.errors import InputError
from lossympc_core.readers.tables import parse_table
from lossympc_core.readers.text import read_text
from lossympc_core.readers.traces import sequence_numbers
from lossympc_core.readers.traces.columns import Column, find_column, named_column
from lossympc_core.readers.traces.ping import read_ping


def read_trace(path: Path, column: str | None = None, lost: int | None = None) -> tuple[Mask, str]:
    """Which packets arrived, and a sentence on how the file was read.

    `column` is a header or a number from 1. `lost` is the value, 0 or 1, that marks a lost packet
    in a 0/1 column; left out, it is 0 unless the header says otherwise.
    """
    text, place = read_text(path), str(path)
    if ping := read_ping(text, place):
        if column is not None or lost is not None:
            raise InputError(place, "the output of ping has no columns", "Leave out the options")
        arrived, how = ping
    else:
        table = parse_table(text, place)
        if len(table.lines) == 1 and not table.header and set(table.cells) <= {"0", "1"}:
            # A row vector, as MATLAB saves one.
            table = replace(table, width=1, lines=[table.lines[0]] * table.width)
        if table.cells[-table.width].lower().rstrip("s:") in ("total", "sum", "count"):
            where = f"{place}, line {table.lines[-1]}"
            raise InputError(where, "a row of totals would pass for a packet", "Remove that line")
        chosen = find_column(table) if column is None else named_column(table, column)
        flags = lost is not None or chosen.is_flags
        arrived, how = _flags(chosen, lost) if flags else _sequence(chosen)
    return arrived, f"read as {how}: {np.count_nonzero(~arrived):,} of {len(arrived):,} lost"


def _require(column: Column, valid: Mask, wanted: str) -> None:
    if not valid.all():
        raise column.table.refusal(int(valid.argmin()), column.index, wanted)


def _flags(column: Column, lost: int | None) -> tuple[Mask, str]:
    sequence_numbers.check_length(len(column.values), column.table.place)
    _require(column, np.isin(column.values, (0, 1)), "0 or 1")
    lost = int(column.marks_losses) if lost is None else lost
    meaning = "is lost" if lost else "arrives"
    return column.values != lost, f"0 and 1 in {column}, where 1 {meaning}"


def _sequence(column: Column) -> tuple[Mask, str]:
    table, values = column.table, column.values
    _require(column, sequence_numbers.is_sequence_number(values), "a sequence number")
    numbers, bits = sequence_numbers.unwrap(values.astype(np.int64))
    first, last = int(numbers.min()), int(numbers.max())
    if (row := sequence_numbers.find_restart(numbers)) is not None:
        cause = (
            f"the sequence number falls from {values[row - 1]:.0f} to {values[row]:.0f}, "
            "which is neither a wrap-around nor a late packet"
        )
        remedy = "Keep one run of one sender in a file, in the order of arrival"
        raise InputError(f"{table.place}, line {table.lines[row]}", cause, remedy)
    arrived = sequence_numbers.arrivals(numbers, first, last, table.place)
    ends = f"{values[numbers.argmin()]:.0f} to {values[numbers.argmax()]:.0f}"
    notes = [f"received sequence numbers {ends} in {column}"]
    if bits:
        notes.append(f"wrapping around at {bits} bits")
    if repeats := len(numbers) - int(arrived.sum()):
        notes.append(f"ignoring {repeats:,} duplicate{'s' * (repeats > 1)}")
    return arrived, ", ".join(notes)
