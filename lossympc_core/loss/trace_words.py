"""The words after `trace`: a file and its options."""

import re
from dataclasses import dataclass

from lossympc_core.errors import InputError
from lossympc_core.readers.text import PROBE, quoted
from lossympc_core.readers.traces.options import KEYS, NO_WRAP, Options, condition, spelled

USAGE = (
    "After the file, write column=NAME or NUMBER, where NAME=VALUE, bits=NUMBER or none, "
    "lost=0 or 1, within=TIME, start=NUMBER or random"
)

_QUOTES = ('""', "''", "“”", "‘’")
_QUOTED = re.compile(
    r"(?<![^\s=])(?:" + "|".join(".*?".join(pair) for pair in _QUOTES) + r")(?![^\s=,])"
)
_OPTION = re.compile(rf"\s(?:where\s(?=[^=]*=)\s*(?=([^=]*=))\1|({KEYS})\s*=)", re.IGNORECASE)
_AND = re.compile(r"(?:,\s*|\s+(?:and\s+)?)(?=[^\s=,]+\s*=)", re.IGNORECASE)
_TIME = re.compile(r"(\d{1,9}(?:\.\d{0,9})?|\.\d{1,9}) ?(ms|s)", re.IGNORECASE)
_BITS = {"none": NO_WRAP} | {str(bits): bits for bits in range(2, 33)}


@dataclass(frozen=True)
class TraceWords:
    """What follows `trace`, taken apart."""

    file: str
    options: Options
    start: str | None
    text: str
    """All but the start, in the one spelling that reads back the same."""


def unquoted(text: str) -> str:
    """`text` without the quotes around it."""
    text = text.strip()
    return text[1:-1] if len(text) > 1 and text[0] + text[-1] in _QUOTES else text


def _milliseconds(text: str | None) -> float | None:
    if text is None:
        return None
    if not (found := _TIME.fullmatch(text)):
        cause = f"within needs a time with its unit, not {quoted(text)}"
        raise InputError("", cause, "Write it like within=20ms or within=0.02s")
    return round(float(found[1]) * (1000 if found[2].lower() == "s" else 1), 9)


def trace_words(rest: str) -> TraceWords:
    """The file and the options in `rest`."""
    unreadable = InputError("", f"cannot read the options in {quoted(rest)}", USAGE)
    if len(rest) > 2 * PROBE:
        raise unreadable
    # Not shlex: an unquoted path may hold spaces, apostrophes and Windows' backslashes.
    masked = _QUOTED.sub(lambda found: "_" * len(found[0]), rest)
    marks = list(_OPTION.finditer(masked))
    ends = [*(mark.start() for mark in marks), len(rest)]
    given: dict[str, str] = {}
    where: list[tuple[str, str]] = []
    for mark, end in zip(marks, ends[1:], strict=True):
        if mark[2]:
            if mark[2].lower() in given:
                raise unreadable
            given[mark[2].lower()] = unquoted(rest[mark.end() : end])
            continue
        joints = list(_AND.finditer(masked, mark.end(), end))
        begins = [mark.start(1), *(joint.end() for joint in joints)]
        for begin, stop in zip(begins, [*(x.start() for x in joints), end], strict=True):
            name, _, value = masked[begin:stop].partition("=")
            value = rest[stop - len(value) : stop].removeprefix("=").rstrip(" ,")
            where.append((unquoted(rest[begin : begin + len(name)]), unquoted(value)))
    file = unquoted(rest[: ends[0]])
    if not file or "\0" in file:
        raise InputError("", "trace needs a file", "Write it like trace log.csv")
    if given.get("lost", "0") not in ("0", "1"):
        raise unreadable
    if given.get("bits", "none").lower() not in _BITS:
        cause = f"a counter cannot have {quoted(given['bits'])} bits"
        raise InputError("", cause, "Write bits=2 to bits=32, or bits=none if it never wraps")
    lost = int(given["lost"]) if "lost" in given else None
    bits, within = _BITS.get(given.get("bits", "").lower()), _milliseconds(given.get("within"))
    options = Options(given.get("column"), lost, bits, tuple(where), within)
    start = given.pop("start", None)
    words = [spelled(file), *(f"{key}={spelled(given[key])}" for key in sorted(given))]
    return TraceWords(file, options, start, " ".join([*words, *(condition(*x) for x in where)]))
