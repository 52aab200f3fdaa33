"""Which column of a log tells the fate of the packets, judged by its name and then its values."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lossympc_core.arrays import Array
from lossympc_core.errors import InputError, suggest
from lossympc_core.readers.tables import SAMPLE, Table
from lossympc_core.readers.text import quoted
from lossympc_core.readers.traces.sequence_numbers import is_sequence_number, unwrap

# A column is of a kind if this share of it fits. The rest is reordering, or a mistake to report.
MOSTLY = 0.75
# In a log that is long enough, a rise is judged over this many rows, to see past reordering.
STRIDE = 4
# A status column has at most this many different words, such as ok, late and lost.
STATUS_WORDS = 3
# More columns than this are not worth searching, or listing in a message.
MAX_COLUMNS = 64

_ARRIVED = r"arriv\w*|receiv\w*|recv|rcvd|rx|deliver\w*|success\w*|ok|ack|acked|gamma|γ"
_LOST = r"lost|loss|losses|drop\w*|miss\w*|fail\w*|err|errors?|time ?out|timed out|erase\w*"
_SEQUENCE = r"\w*seq\w*|sn|sqn|f ?cnt|counter|(packet|pkt|frame|msg) ?(id|no|nr|num|number)"
_OTHER = r"t|ts|time\w*|date\w*|[mun]?s|sec\w*|rssi|lqi|snr|rtt|delay|latency|index|idx|row|unnamed"
_TRUTH = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}


@dataclass(frozen=True, eq=False)
class Column:
    """One column of a log, and what it looks like."""

    table: Table
    index: int

    @property
    def name(self) -> str:
        """Its header, or nothing."""
        return self.table.header[self.index] if self.table.header else ""

    def __str__(self) -> str:
        return f"column {self.index + 1}" + (f" ({quoted(self.name)})" if self.name else "")

    @cached_property
    def values(self) -> Array:
        """(rows,) with true and yes as 1, false and no as 0, and NaN for other words."""
        if self.table.cells[self.index].lower() not in _TRUTH:
            return self.table.numbers(self.index)
        return np.array([_TRUTH.get(x.lower(), np.nan) for x in self.table.column(self.index)])

    def called(self, words: str) -> bool:
        """Whether its name has one of `words`, be it in snake_case or camelCase."""
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", self.name[:SAMPLE]).lower()
        return bool(re.search(rf"\b({words})\b", spaced))

    @property
    def marks_losses(self) -> bool:
        """Whether its name says that 1 is a lost packet."""
        lost, arrived = self.called(_LOST), self.called(_ARRIVED)
        return (lost or arrived) and lost != self.called(r"not|^no")

    @property
    def is_counter(self) -> bool:
        """Whether it holds whole numbers that mostly rise."""
        whole = self.values[is_sequence_number(self.values)]
        if len(whole) < MOSTLY * len(self.values):
            return False
        numbers = unwrap(whole.astype(np.int64))[0]
        stride = STRIDE if len(numbers) > STRIDE**2 else 1
        steps = numbers[stride:] - numbers[:-stride]
        return bool(0 < np.sum(steps > 0) >= MOSTLY * np.count_nonzero(steps))

    @property
    def is_flags(self) -> bool:
        """Whether it holds 0 and 1, rather than sequence numbers."""
        share = float(np.isin(self.values, (0, 1)).mean())
        if self.called(_SEQUENCE) and (share < 1 or len(self.values) <= 2):
            return False
        return share == 1 or (share > 1 / 2 and (self._named_as_flags or not self.is_counter))

    @property
    def is_unbroken(self) -> bool:
        """Whether it rises by one on every row."""
        return bool((np.diff(self.values) == 1).all())

    @property
    def may_mark_loss(self) -> bool:
        """Whether it varies as a status does: 0 and 1, a few words, or numbers with holes."""
        kinds, holes = len(set(self.table.column(self.index))), np.isnan(self.values)
        words = kinds <= STATUS_WORDS and not self.called(_OTHER)
        return kinds > 1 and bool(words if holes.all() else holes.any() or self.is_flags)

    @property
    def _named_as_flags(self) -> bool:
        return self.called(f"{_ARRIVED}|{_LOST}")


def named_column(table: Table, name: str) -> Column:
    """The column with this header, or this number from 1."""
    found = [i for i, title in enumerate(table.header) if title.lower() == name.lower()]
    if len(found) == 1:
        return Column(table, found[0])
    if re.fullmatch(r"[0-9]{1,9}", name) and 1 <= int(name) <= table.width:
        return Column(table, int(name) - 1)
    remedy = f"Give a number from 1 to {table.width}"
    if table.header and not found and not name.isdecimal():
        remedy = suggest(name, table.header[:MAX_COLUMNS])
    cause = f"it has {'more than one' if found else 'no'} column {quoted(name)}"
    raise InputError(table.place, cause, remedy)


def find_column(table: Table) -> Column:
    """The only column that can be the trace. If there is doubt, the user must name it."""
    columns = [Column(table, index) for index in range(min(table.width, MAX_COLUMNS))]
    found = _by_name(columns) or _by_values(columns)
    if len(found) == 1 and table.width <= MAX_COLUMNS:
        return found[0]
    cause = "no column clearly holds 0 and 1, or rising sequence numbers"
    if len(found) > 1:
        cause = f"the trace could be {' or '.join(map(str, found))}"
    example = f"trace FILE column={(found or columns)[0].index + 1}"
    raise InputError(table.place, cause, f"Name the column by header or number, as in {example}")


def _by_name(columns: list[Column]) -> list[Column]:
    counters = [one for one in columns if one.called(_SEQUENCE)]
    flags = [one for one in columns if one.called(f"{_ARRIVED}|{_LOST}") and one not in counters]
    flags = [one for one in flags if one.is_flags]
    if counters and not flags and all(one.is_unbroken for one in counters):
        # A row for every packet: any loss would be in another column, whatever its name.
        return counters + [one for one in columns if one not in counters and one.may_mark_loss]
    return flags + [one for one in counters if not (flags and one.is_unbroken)]


def _by_values(columns: list[Column]) -> list[Column]:
    found = [x for x in columns if not x.called(_OTHER) and (x.is_flags or x.is_counter)]
    if len(columns) == 1:
        return found
    # A row index says nothing about loss, and a clock in milliseconds never rises by just one.
    found = [one for one in found if one.is_flags or not (one.is_unbroken and one.values[0] <= 1)]
    return [one for one in found if one.is_flags or (np.abs(np.diff(one.values)) == 1).any()]
