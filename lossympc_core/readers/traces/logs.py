"""A log that is a table: a 0/1 column, or the sequence numbers that were received."""

from dataclasses import replace

import numpy as np

from lossympc_core.arrays import Mask
from lossympc_core.errors import InputError
from lossympc_core.readers.tables import parse_table
from lossympc_core.readers.traces import sequence_numbers
from lossympc_core.readers.traces.columns import Column, find_column, named_column
from lossympc_core.readers.traces.options import Options
from lossympc_core.readers.traces.packets import Packets, fates


def read_log(text: str, place: str, options: Options) -> tuple[Mask, str]:
    """Which packets arrived, and how that was read."""
    table = parse_table(text, place)
    if len(table.lines) == 1 and not table.header and set(table.cells) <= {"0", "1"}:
        # A row vector, as MATLAB saves one.
        table = replace(table, width=1, lines=[table.lines[0]] * table.width)
    if table.cells[-table.width].lower().rstrip("s:") in ("total", "sum", "count"):
        where = f"{place}, line {table.lines[-1]}"
        raise InputError(where, "a row of totals would pass for a packet", "Remove that line")
    chosen = find_column(table) if options.column is None else named_column(table, options.column)
    if options.lost is not None or chosen.is_flags:
        return _flags(chosen, options.lost)
    _require(chosen, sequence_numbers.is_sequence_number(chosen.values), "a sequence number")
    return fates(Packets(place, chosen.values.astype(np.int64), str(chosen), table.lines), options)


def _require(column: Column, valid: Mask, wanted: str) -> None:
    if not valid.all():
        raise column.table.refusal(int(valid.argmin()), column.index, wanted)


def _flags(column: Column, lost: int | None) -> tuple[Mask, str]:
    sequence_numbers.check_length(len(column.values), column.table.place)
    _require(column, np.isin(column.values, (0, 1)), "0 or 1")
    lost = int(column.marks_losses) if lost is None else lost
    meaning = "is lost" if lost else "arrives"
    return column.values != lost, f"0 and 1 in {column}, where 1 {meaning}"
