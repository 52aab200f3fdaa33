"""The output of `ping` on Windows: a line for each request, in any language and code page.

Words may be translated or garbled, so a line is known by its addresses, digits and punctuation.
"""

import math
import re
from collections import Counter
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import lru_cache
from itertools import pairwise

import numpy as np

from lossympc_core.arrays import Mask
from lossympc_core.errors import InputError
from lossympc_core.readers.text import PROBE, quoted
from lossympc_core.readers.traces.ping_runs import LINE_LENGTH, WHOLE_OUTPUT, Run

# A note quotes this many different lines.
SHOWN = 3

_ADDRESS = re.compile(
    r"(?<![\d.])\d{1,3}(?:\.\d{1,3}){3}(?!\d)"
    r"|(?<![\da-f:])(?=[\da-f:]{0,32}::|(?:[\da-f]{1,4}:){7})[\da-f:]{1,38}[\da-f](?:%\d+)?"
)
# What a script wrote before each line, up to the end of its time of day.
_STAMP = re.compile(
    r".{0,40}?(?<![\da-f:])\d\d?:\d\d:\d\d(?!:?[\da-f])[.,\d]*(?: ?[AP]M|Z)?[] |:>-]*"
)
_VALUE = re.compile(r"[=<] ?(\d{1,12})")
_WHOLE_ECHO = re.compile(r"[=<] ?\d+ ?(?:[^\s\d=,;]{1,6} +TTL=\d|(?:ms|[^\0-\x7f]{1,4})$)")
# A full stop that is not part of an address. That of Chinese and Japanese comes also as the code
# pages 932, 936 and 950 garble it. Scripts may strip the stop from the English messages.
_SENTENCE = re.compile(
    r"(?:(?<!\d)\.|\b\d{4,}\.|。|\ufffdB|¡[£C])$"
    r"|timed out|unreachable|General failure|transmit failed"
)
_ENGLISH = re.compile(r"Pinging .*:|Reply from |Request timed out")
# A prompt, a comment, a key that was pressed, a share of losses, or no words at all.
_ASIDE = re.compile(r"[A-Z]:\\|^[#^]|^\w+-\w+$|%|^[\W\d]*$")


class Kind(Enum):
    BANNER = auto()
    ECHO = auto()
    FAILURE = auto()
    UNKNOWN = auto()
    """Words that are no sentence: a failure only if the statistics need it to be."""
    COUNTS = auto()
    ASIDE = auto()


@dataclass(frozen=True)
class Line:
    kind: Kind
    text: str
    address: str
    time: float


@dataclass
class WindowsRun(Run):
    whole: bool = False
    """Whether the log has its first line."""
    lines: list[Line] = field(default_factory=list)
    places: dict[str, int] = field(default_factory=dict)
    """The line of the file on which each text first stands."""
    counted: int = 0
    """How many of `lines` stand before the statistics. More follow after Ctrl-Break."""

    def fates(self, place: str) -> Mask:
        sources = sorted({line.address for line in self.lines if line.kind is Kind.ECHO})
        if len(sources) > 1:
            cause = (
                f"it mixes replies from {sources[0]} and {sources[1]}, and a failure names no host"
            )
            raise InputError(place, cause, "Save each host's output in a file of its own")
        counted, later = self.lines[: self.counted], self.lines[self.counted :]
        if self.totals:
            if len(counted) != self.totals[0]:
                counted = [line for line in counted if line.kind is not Kind.UNKNOWN]
            self._check(counted, place)
            if not any(line.kind is Kind.ECHO for line in later):
                known = set(counted)
                later = [line for line in later if line in known]
        self._mention(later, Kind.FAILURE, "with no statistics to confirm it, counting as lost")
        self._mention(later, Kind.UNKNOWN, "passing over, as a failure would end with a full stop,")
        lines = counted + [line for line in later if line.kind is not Kind.UNKNOWN]
        self.round_trips = np.array([line.time for line in lines])
        return np.array([line.kind is Kind.ECHO for line in lines], dtype=bool)

    def _check(self, lines: list[Line], place: str) -> None:
        assert self.totals
        sent, received = self.totals
        echoes = sum(line.kind is Kind.ECHO for line in lines)
        errors = sum(line.kind is not Kind.ECHO and bool(line.address) for line in lines)
        if len(lines) < sent and not self.whole:
            self.notes.append(f"ping counted {sent:,} requests, but the file has {len(lines):,}")
        elif len(lines) != sent or not echoes <= received <= echoes + errors:
            raise self.disagreement(place, len(lines), echoes, f"{WHOLE_OUTPUT}, and nothing else")
        elif received > echoes:
            self.notes.append(
                "error replies are losses here, though Windows counts them as received"
            )

    def _mention(self, lines: list[Line], kind: Kind, words: str) -> None:
        if texts := Counter(line.text for line in lines if line.kind is kind):
            # The rarest are the likeliest not to be from ping.
            rare = [
                quoted(text) if text.isascii() else f"the words of line {self.places[text]}"
                for text, _ in texts.most_common()[-SHOWN:]
            ]
            self.notes.append(f"{words} {', '.join(rare)}{' and more' * (len(texts) > SHOWN)}")


@lru_cache(maxsize=1024)
def _classify(text: str) -> Line:
    if stamp := _STAMP.match(text):
        text = text[stamp.end() :]
    # After a host's name, its address stands in brackets.
    found = _ADDRESS.search(text, text.find("[") + 1) or _ADDRESS.search(text)
    words = _ADDRESS.sub(" ", text)
    numbers = _VALUE.findall(words)
    values = len(numbers)
    if (_WHOLE_ECHO.search(words) and values < 3) or "TTL=" in words or (found and values):
        kind = Kind.ECHO
    elif values >= 3:
        kind = Kind.COUNTS
    elif words.endswith((":", "：")):
        # The first line gives the size of a packet, which the headings of the statistics do not.
        kind = Kind.BANNER if re.search(r"\d", words) and (found or "Ping" in words) else Kind.ASIDE
    elif _ASIDE.search(words):
        kind = Kind.ASIDE
    else:
        kind = Kind.FAILURE if _SENTENCE.search(words) else Kind.UNKNOWN
    address = found[0].partition("%")[0] if found else ""
    # IPv4 gives the size, the time and the TTL, and IPv6 only the time.
    timed = kind is Kind.ECHO and values == (1 if ":" in address else 3)
    return Line(kind, text, address, float(numbers[values // 2]) if timed else math.nan)


def _line(text: str) -> Line:
    return _classify(text[:LINE_LENGTH].strip(" \t"))


def is_windows(start: str) -> bool:
    """Whether the start of a file is the output of ping on Windows."""
    if re.search(r"seq\w*[=:] ?\d", start[:PROBE], re.IGNORECASE):
        # Where lines are numbered, a loss may have none.
        return False
    if _ENGLISH.search(start, 0, PROBE):
        return True
    if not _ADDRESS.search(start):
        return False
    lines = [_line(text) for text in start.split("\n") if text]
    unanswered = (Kind.BANNER, Kind.FAILURE) in pairwise(line.kind for line in lines)
    return unanswered or any(map(_is_whole_reply, lines))


def _is_whole_reply(line: Line) -> bool:
    """An address, then the size, the time and the TTL or, for IPv6, only the time."""
    values = line.text.count("=") + line.text.count("<")
    wanted = 1 if ":" in line.address else 3 * ("TTL=" in line.text)
    return bool(line.address and values == wanted and _WHOLE_ECHO.search(line.text))


def windows_runs(texts: list[str]) -> list[WindowsRun]:
    """The runs in a log."""
    runs = [run := WindowsRun(1)]
    for at, line in enumerate(map(_line, texts), 1):
        if line.kind is Kind.BANNER:
            runs.append(run := WindowsRun(at, line.address, whole=True))
        elif line.kind is Kind.COUNTS:
            sent, received, lost = map(int, _VALUE.findall(line.text)[:3])
            # The round-trip times come next, and have the same shape.
            if sent == received + lost and (not run.totals or len(run.lines) > run.counted):
                run.totals, run.counted = (sent, received), len(run.lines)
        elif line.kind is not Kind.ASIDE:
            run.lines.append(line)
            run.places.setdefault(line.text, at)
            if line.kind is Kind.ECHO:
                run.host = run.host or line.address
    if len(run.lines) > run.counted and (last := run.lines[-1]).kind is not Kind.ECHO:
        earlier = (one.text for one in run.lines if one.kind is Kind.ECHO)
        if any(text.startswith(last.text) for text in earlier):
            run.lines.pop()
            run.notes.append("leaving out the last line, which is cut off")
    # What stands before the first run is a title, unless it has replies.
    return runs if runs[0].host or len(runs) == 1 else runs[1:]
