"""A log that is a table or JSON: a 0/1 column, or the sequence numbers that were received."""

import re
from dataclasses import replace

import numpy as np

from lossympc_core.arrays import Mask
from lossympc_core.errors import InputError
from lossympc_core.limits import MAX_TRACE_PACKETS
from lossympc_core.readers.tables import MAX_CELLS, SAMPLE, Table, parse_table
from lossympc_core.readers.traces import columns
from lossympc_core.readers.traces.columns import MAX_COLUMNS, SEQUENCE, Column
from lossympc_core.readers.traces.counting import LATE
from lossympc_core.readers.traces.json_logs import is_json, parse_json
from lossympc_core.readers.traces.options import Options
from lossympc_core.readers.traces.packets import Packets, fates
from lossympc_core.readers.traces.senders import refuse_mixed, select
from lossympc_core.readers.traces.sequence_numbers import check_length, is_sequence_number

# A text of more characters is sampled first: its two ends, and even pieces between them.
LONG, END, PIECE, PIECES = 2**23, 2**15, 2**11, 100
# A length that is estimated from those must pass the limit by this factor.
MARGIN = 1.03

_PAIR = re.compile(r"\b([A-Za-z_]\w{0,30})=([^\s,/;)]+)")
_NUMBERED = re.compile(r"(?:seq\w{0,8}|\bsn|\bf_?cnt)=\d", re.IGNORECASE)


def read_log(text: str, place: str, options: Options) -> tuple[Mask, str]:
    """Which packets arrived, and how that was read."""
    options.refuse(place, "a table, but only to the output of ping", "within")
    _refuse_early(text, place, options)
    plain = _table(text, place)
    table = _with_pairs(plain)
    if options.where:
        table = table.only(select(_fields(table, options), len(table.lines), options, place))
    try:
        chosen = _column(table, options)
    except InputError:
        if options.column is None:
            _refuse_mixed(table, None, options)
        raise
    if options.lost is not None or chosen.is_flags:
        return _flags(chosen, options)
    if options.column is not None and (told := chosen.outcomes):
        check_length(len(told[0]), place)
        _refuse_mixed(table, chosen, options)
        return told[0], f"a packet for each row, where in {chosen} {told[1]}"
    note = ""
    if is_json(text) or chosen.index >= plain.width:
        # Such logs hold other events between the packets.
        numbered = np.array(table.column(chosen.index), dtype=object) != ""
        if numbered.any() and (others := int(np.sum(~numbered))):
            note = f", skipping {others:,} row{'s' * (others > 1)} with no number"
            table = table.only(numbered)
            chosen = Column(table, chosen.index)
    _require(chosen, is_sequence_number(chosen.values), "a sequence number")
    fields, senders = _labels(table, chosen, options)
    numbers = chosen.values.astype(np.int64)
    packets = Packets(place, numbers, str(chosen), table.lines, table.unit, None, fields, senders)
    arrived, how = fates(packets, replace(options, where=()))
    return arrived, how + note


def _refuse_early(text: str, place: str, options: Options) -> None:
    """Refuse what is past the limit, or no trace at all, without parsing the whole of it."""
    if len(text) < LONG:
        return
    lines = text.count("\n")
    if is_json(text):
        size = max(text.count(",") - text.count('"'), lines if lines > text.count(",") else 0)
    elif lines < SAMPLE:
        size = max(map(text.count, ",;\t")) or text.count(" ") - text.count("  ")
    else:
        size = lines - text.count("\n\n") if lines > MAX_TRACE_PACKETS else 0
    if size <= MAX_TRACE_PACKETS + SAMPLE and lines >= SAMPLE and not options.where:
        size = int(_sampled_length(text, lines, place, options) / MARGIN)
    if size > MAX_TRACE_PACKETS + SAMPLE:
        cause = f"it holds too many rows or packets: the limit is {MAX_TRACE_PACKETS:,}"
        raise InputError(place, cause, "Use a shorter trace")


def _sampled_length(text: str, lines: int, place: str, options: Options) -> float:
    """About how many packets a counter spans, or 0. Refuses what a sample proves wrong."""
    starts = range(END, len(text) - END - PIECE, len(text) // PIECES)
    pieces = [text[:END], *(text[at : at + PIECE].partition("\n")[2] for at in starts)]
    head, *middle = (piece[: piece.rfind("\n") + 1] for piece in pieces)
    part = "".join([head, *middle, text[-END:].partition("\n")[2]])
    try:
        sample = _with_pairs(_table(part, place))
        found = [_column(sample, options)] if options.column else columns.candidates(sample)
    except InputError:
        return 0  # The cuts may be to blame.
    if is_json(text) and not found:
        return 0
    refuse_mixed(*_labels(sample, None, options), None, options, place)
    values = (found or [columns.find_column(sample)])[0].values
    if len(found) > 1 or not is_sequence_number(values).all():
        return 0
    steps = np.diff(values)
    if (steps >= 0).all():
        check_length(int(steps.sum()) + 1, place)
    # Large steps are wrap-arounds, outages or the cuts, so this errs on the short side.
    first, sampled = head.count("\n"), "".join(middle).count("\n")
    line = np.array(sample.lines)[1:]
    even = (first < line) & (line <= first + sampled) & (np.abs(steps) <= LATE)
    return float(steps[even].sum()) * lines / max(1, sampled)


def _table(text: str, place: str) -> Table:
    if is_json(text):
        return parse_json(text, place)
    table = parse_table(text, place)
    if len(table.lines) == 1 and not table.header and set(table.cells) <= {"0", "1"}:
        # A row vector, as MATLAB saves one.
        table = replace(table, width=1, lines=[table.lines[0]] * table.width)
    if table.cells[-table.width].lower().rstrip("s:") in ("total", "sum", "count"):
        where = f"{place}, line {table.lines[-1]}"
        raise InputError(where, "a row of totals would pass for a packet", "Remove that line")
    return table


def _with_pairs(table: Table) -> Table:
    """`table`, with a column for each name in a text such as Wireshark's "SSRC=0x1, Seq=7"."""
    everything = _columns(table)
    if any(one.names_counter(SEQUENCE) for one in everything):
        return table
    for one in everything:
        joined = "\n".join(table.column(one.index))
        if "=" in joined and _NUMBERED.search(joined):
            break
    else:
        return table
    pairs = [
        {name.lower(): value for name, value in _PAIR.findall(cell)}
        if _NUMBERED.search(cell)
        else {}
        for cell in table.column(one.index)
    ]
    room = min(MAX_COLUMNS, MAX_CELLS // len(pairs))
    names = list(dict.fromkeys(name for row in pairs for name in row))[:room]
    cells: list[str] = []
    for row, found in enumerate(pairs):
        cells += table.cells[row * table.width : (row + 1) * table.width]
        cells += [found.get(name, "") for name in names]
    header = (
        *(table.header or [""] * table.width),
        *(f"{one.name}.{x}".lstrip(".") for x in names),
    )
    return replace(table, header=header, width=len(header), cells=cells)


def _columns(table: Table) -> list[Column]:
    return [Column(table, index) for index in range(min(table.width, MAX_COLUMNS**2))]


def _column(table: Table, options: Options) -> Column:
    if options.column is None:
        return columns.find_column(table)
    return columns.named_column(table, options.column)


def _key(column: Column) -> str:
    """What `where` calls a column: its header if no other has it, or else its number."""
    unique = column.name and column.table.header.count(column.name) == 1
    return column.name if unique else str(column.index + 1)


def _fields(table: Table, options: Options) -> dict[str, list[str]]:
    """The columns that `where` asks about, under the names that it uses."""
    named = ((name, columns.named_column(table, name)) for name, _ in options.where)
    return {name: table.column(one.index) for name, one in named}


def _labels(
    table: Table, chosen: Column | None, options: Options
) -> tuple[dict[str, list[str]], list[str]]:
    """The columns that might tell senders apart, and those among them that are named so."""
    settled = {columns.named_column(table, name).index for name, _ in options.where}
    settled |= {chosen.index} if chosen else set()
    left = [one for one in _columns(table) if one.index not in settled and one.may_name_sender]
    fields = {_key(one): table.column(one.index) for one in left}
    return fields, [_key(one) for one in left if one.names_sender]


def _refuse_mixed(table: Table, flags: Column | None, options: Options) -> None:
    """Refuse several senders in a table that is not read by its counter, but may have one."""
    fields, senders = _labels(table, flags, options)
    counters = (one.values for one in _columns(table) if one.names_counter(SEQUENCE))
    numbers = next((x.astype(np.int64) for x in counters if is_sequence_number(x).all()), None)
    refuse_mixed(fields, senders, numbers, Options(), table.place)


def _require(column: Column, valid: Mask, wanted: str) -> None:
    if not valid.all():
        raise column.table.refusal(int(valid.argmin()), column.index, wanted)


def _flags(column: Column, options: Options) -> tuple[Mask, str]:
    options.refuse(column.table.place, "a column of 0 and 1", "bits")
    check_length(len(column.values), column.table.place)
    _require(column, np.isin(column.values, (0, 1)), "0 or 1")
    _refuse_mixed(column.table, column, options)
    lost = int(column.marks_losses) if options.lost is None else options.lost
    meaning = "is lost" if lost else "arrives"
    return column.values != lost, f"0 and 1 in {column}, where 1 {meaning}"
