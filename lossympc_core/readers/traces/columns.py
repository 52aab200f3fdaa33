"""Which column of a log tells the fate of the packets, judged by its name and then its values."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lossympc_core.arrays import Array, Mask
from lossympc_core.errors import InputError, suggest
from lossympc_core.readers.tables import SAMPLE, Table
from lossympc_core.readers.text import quoted
from lossympc_core.readers.traces.options import spelled
from lossympc_core.readers.traces.packets import runs_backwards
from lossympc_core.readers.traces.senders import matching
from lossympc_core.readers.traces.sequence_numbers import is_sequence_number

# A column is of a kind if this share of it fits. The rest is reordering, or a mistake to report.
MOSTLY = 0.75
# In a log that is long enough, a rise is judged over this many rows, to see past reordering.
STRIDE = 4
# A status column has at most this many different words, such as ok, late and lost.
STATUS_WORDS = 3
# More columns than this are not worth searching, or listing in a message.
MAX_COLUMNS = 64
# Numbers that never lie closer than this count time or bytes, and not packets.
COARSE = 8
# Unix time in seconds, from 2001 to 2039. In finer units it is past any counter of 32 bits.
EPOCH = (1e9, 2.2e9)

_ARRIVED = r"arriv\w*|receiv\w*|recv|rcvd|rx|deliver\w*|success\w*|ok|ack|acked|gamma|γ"
_LOST = (
    r"\w*(lost|loss|losses)|drop\w*|miss\w*|fail\w*|err|errors?|time ?out|timed out|eras\w*"
    r"|undeliver\w*|outage"
)
_SAYS_LOST = re.compile(rf"{_LOST}|.*\(no response found!\)", re.IGNORECASE)
_ROUND_TRIP = r"rtt|delay|latency"
SEQUENCE = r"\w*seq\w*|sn|sqn|f ?cnt"
# These name the counter only where none of the above does.
_COUNTER = r"counter|(packet|pkt|frame|msg) ?(id|no|nr|num|number)|^(packet|pkt)$"
_CLOCK = (
    r"t|ts|\w*time\w*|date\w*|\w*stamp|[mun]?s|[mun]?sec(ond)?s?|millis\w*|micros\w*|nanos\w*"
    r"|epoch|ticks?|clock|elapsed|utc|asn|at$|minutes?|hours?|days?"
)
_ROW = r"index|idx|row\w*|line\w*|unnamed|^no(?=\.?$)|frame(\.| frame )number"
_MEASURED = r"rssi|lqi|snr|rtt|delay|latency|len|length|size|freq|frequency"
_OTHER = rf"{_CLOCK}|sec\w*|{_ROW}|{_MEASURED}"
_SENDER = re.compile(
    r"(src|source|sender|from|node|mote|device|dev|station|transmitter|publisher|ssrc|protocol)"
    r"( ?(id|name|eui|addr|address|mac|ip))?|(sensor|sys|system|comp|client|tx) ?(id|name|addr)"
)
_HEX = re.compile(r"0x[\da-f]{1,12}", re.IGNORECASE)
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
        if (first := self.table.cells[self.index].lower()).startswith("0x"):
            cells = self.table.column(self.index)
            return np.array([int(x, 16) if _HEX.fullmatch(x) else np.nan for x in cells], float)
        if first not in _TRUTH:
            return self.table.numbers(self.index)
        return np.array([_TRUTH.get(x.lower(), np.nan) for x in self.table.column(self.index)])

    @cached_property
    def outcomes(self) -> tuple[Mask, str] | None:
        """If it tells of lost packets by a word or a missing time: the arrivals, and that rule."""
        if self.called(_ROUND_TRIP) or (self.called(_ARRIVED) and self.called(_CLOCK)):
            return self._timed()
        return self._worded()

    def _worded(self) -> tuple[Mask, str] | None:
        first_cells = self.table.cells[self.index : SAMPLE * self.table.width : self.table.width]
        if not any(cell[:1].isalpha() for cell in first_cells):
            return None
        cells = self.table.column(self.index)
        words = set(cells)
        lost = {word for word in words if _SAYS_LOST.fullmatch(word[:SAMPLE])}
        if not lost:
            return None
        if "response" in min(lost):  # Wireshark's remark, in a text that differs on every row.
            rule = "a request with no response"
        elif len(words) <= STATUS_WORDS**2:
            rule = quoted(" or ".join(sorted(lost)))
        else:
            return None
        return np.array([cell not in lost for cell in cells]), f"{rule} is lost"

    def _timed(self) -> tuple[Mask, str] | None:
        values, timed = self.values, ~np.isnan(self.values)
        if len(np.unique(values[values < 0])) == 1:  # A mark such as −1, and not a skewed clock.
            timed &= values >= 0
        if not self.called(_ROUND_TRIP):  # A clock may start at 0, but does not return to it.
            timed &= (values != 0) | (np.fmax.accumulate(values) == 0)
        # The time since the packet before is missing from the first row alone.
        tells = timed.any() and not timed[int(not self.called("rtt")) :].all()
        return (timed, "a row with no time is lost") if tells else None

    def called(self, words: str) -> bool:
        """Whether its name has one of `words`, be it in snake_case or camelCase."""
        return bool(re.search(rf"\b({words})\b", self._spaced))

    @property
    def _spaced(self) -> str:
        return re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", self.name[:SAMPLE]).lower()

    @property
    def names_sender(self) -> bool:
        """Whether its name says that it tells who sent the packet."""
        return bool(_SENDER.fullmatch(self._spaced.rpartition(".")[2]))

    @property
    def may_name_sender(self) -> bool:
        """Whether it is anything but a time, a measurement or another count."""
        worded = self.table.cells[self.index][:1].isalpha()
        return worded or not self.called(f"{_CLOCK}|{_MEASURED}|{SEQUENCE}")

    def names_counter(self, words: str) -> bool:
        """Whether it has one of `words`, and is no clock, row number, label or downlink count."""
        if not self.called(words) or self.called(r"time|\w*stamp|down|frame(\.| frame )number"):
            return False
        return not np.isnan(self.values).all()

    @property
    def is_coarse(self) -> bool:
        """Whether its numbers lie too far apart to count packets."""
        steps = np.diff(np.unique(self.values[~np.isnan(self.values)]))
        return len(steps) > 1 and bool(steps.min() > COARSE)

    @property
    def is_clock(self) -> bool:
        """Whether it holds Unix time."""
        first = self.values[0]
        return bool(EPOCH[0] <= first <= EPOCH[1] or first >= 2**32)

    @property
    def marks_losses(self) -> bool:
        """Whether its name says that 1 is a lost packet."""
        lost, arrived = self.called(_LOST), self.called(_ARRIVED)
        return (lost or arrived) and lost != self.called(r"not|^no")

    @property
    def is_counter(self) -> bool:
        """Whether it holds whole numbers that mostly rise."""
        return _rises(self.values)

    @property
    def is_flags(self) -> bool:
        """Whether it holds 0 and 1, rather than sequence numbers."""
        share = float(np.isin(self.values, (0, 1)).mean())
        if self.called(f"{SEQUENCE}|{_COUNTER}") and (share < 1 or len(self.values) <= 2):
            return False
        return share == 1 or (share > 1 / 2 and (self.named_as_flags or not self.is_counter))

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
    def named_as_flags(self) -> bool:
        """Whether its name speaks of arrivals or losses."""
        return self.called(f"{_ARRIVED}|{_LOST}")


def named_column(table: Table, name: str) -> Column:
    """The column with this header, or this number from 1."""
    meant = matching(name, table.header)
    found = [i for i, title in enumerate(table.header) if title in meant]
    if len(found) == 1:
        return Column(table, found[0])
    if re.fullmatch(r"[0-9]{1,9}", name) and 1 <= int(name) <= table.width:
        return Column(table, int(name) - 1)
    remedy = f"Give a number from 1 to {table.width}"
    if table.header and not found and not name.isdecimal():
        remedy = suggest(name, table.header[:MAX_COLUMNS])
    cause = f"it has {'more than one' if found else 'no'} column {quoted(name)}"
    raise InputError(table.place, cause, remedy)


def candidates(table: Table) -> list[Column]:
    """The columns that could be the trace."""
    columns = [Column(table, index) for index in range(min(table.width, MAX_COLUMNS))]
    named = [Column(table, index) for index in range(min(len(table.header), MAX_COLUMNS**2))]
    return _by_name(named) or (_by_values(columns) if table.width <= MAX_COLUMNS else [])


def find_column(table: Table) -> Column:
    """The only column that can be the trace. If there is doubt, the user must name it."""
    found = candidates(table)
    cause = "no column clearly holds 0 and 1, or rising sequence numbers"
    if len(found) > 1:
        cause = f"the trace could be {' or '.join(map(str, found[:MAX_COLUMNS]))}"
    elif found and found[0].is_coarse:
        cause = f"{found[0]} moves in large steps: it counts time or bytes, or nearly all is lost"
    elif found and found[0].marks_losses and not found[0].is_flags and found[0].is_counter:
        cause = f"{found[0]} may count or list the lost packets, rather than those that arrived"
        remedy = "Log a 0 or 1 for each packet, or the numbers that arrived. If it has those, write"
        raise InputError(table.place, cause, f"{remedy} column={found[0].index + 1}")
    elif found:
        return found[0]
    found.sort(key=lambda one: not one.outcomes)
    example = str(found[0].index + 1) if found else "NAME"
    if found and "." in found[0].name:
        example = spelled(found[0].name)
    remedy = f"Name the column by header or number, as in trace FILE column={example}"
    raise InputError(table.place, cause, remedy)


def _rises(values: Array) -> bool:
    numbers = values[is_sequence_number(values)].astype(np.int64)
    if len(numbers) < max(2, MOSTLY * len(values)):
        return False
    numbers = numbers[::-1] if runs_backwards(numbers) and len(numbers) > STRIDE**2 else numbers
    stride = STRIDE if len(numbers) > STRIDE**2 else 1
    steps = numbers[stride:] - numbers[:-stride]
    # A fall by nearly the whole range of a byte or more is a wrap-around, and says nothing.
    size = 2 ** max(int(numbers.max()).bit_length(), 8)
    steps = steps[(steps != 0) & (np.abs(steps) < size - size // COARSE)]
    return bool(0 < np.sum(steps > 0) >= MOSTLY * len(steps))


def _by_name(columns: list[Column]) -> list[Column]:
    counters = [one for one in columns if one.names_counter(SEQUENCE)]
    others = [one for one in columns if one.names_counter(_COUNTER) and one not in counters]
    # Beside a sequence number, one of these is a rival only if it shows gaps of its own.
    counters += [x for x in others if not counters or (x.is_counter and not x.is_unbroken)]
    if any(one.called(r"f ?cnt") for one in counters):
        return counters  # An uplink is only logged on arrival, so no flag can mark a loss.
    flags = [x for x in columns if x.named_as_flags and x not in counters and x.is_flags]
    if counters and not flags:
        rest = [one for one in columns[:MAX_COLUMNS] if one not in counters]
        # With a row for every packet, any loss would be in another column, whatever its name.
        every = all(one.is_unbroken for one in counters)
        return counters + [x for x in rest if x.outcomes or (every and x.may_mark_loss)]
    return flags + [one for one in counters if not (flags and one.is_unbroken)]


def _by_values(columns: list[Column]) -> list[Column]:
    unknown = [x for x in columns if not (x.called(_OTHER) or x.names_sender or x.name == "#")]
    flags = [one for one in unknown if one.is_flags]
    # 0 and 1 may also be two senders, each with a count that rises.
    halves = [one.values == value for one in flags[:1] for value in (0, 1)]
    counters = [
        one
        for one in unknown
        if one not in flags
        and not one.is_clock
        and (one.is_counter or (halves and all(_rises(one.values[half]) for half in halves)))
    ]
    # pandas leaves its index unnamed. The gaps in that may be rows that were filtered out.
    index = len(counters) > 1 and any(x.name for x in counters) and not counters[0].name
    if len(columns) == 1 or (index and not counters[0].is_unbroken):
        return flags + counters
    # A row number says nothing about loss, and a clock in milliseconds never rises by just one.
    counters = [one for one in counters if not (one.is_unbroken and one.values[0] <= 1)]
    counters = [one for one in counters if (np.diff(np.unique(one.values)) == 1).any()]
    if not flags and all(one.is_unbroken for one in counters):
        return []
    return sorted(flags + counters, key=lambda one: one.index)
