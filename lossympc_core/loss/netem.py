"""The loss in a line of Linux netem: a `tc` command, or what `tc qdisc show` prints."""

import re
from dataclasses import dataclass

from lossympc_core.errors import InputError
from lossympc_core.readers.text import quoted

# These change what arrives, or when.
_IMPAIRMENTS = ("delay", "latency", "distribution", "corrupt", "duplicate", "reorder", "gap")
_SHAPERS = ("rate", "slot", "ecn")
# The queue fills only behind a delay or a rate. `tc -s` adds counters, which begin with "Sent".
_HARMLESS = ("limit", "seed", "sent", "refcnt", "root", "parent", "dev", "handle")
_KEYWORD = re.compile(
    rf"(?<!\S)({'|'.join(('loss', 'drop', *_IMPAIRMENTS, *_SHAPERS, *_HARMLESS))})(?![^\s\d])"
)
_START = re.compile(r"(?<!\S)netem(?!\S)(?: [0-9a-f]+:)?")
_NOT_NETEM = re.compile(r"(?:loss ?)?(?:trace|pattern|none)")
_NOTHING = re.compile(r"[0.]+ ?(?:%|[mu]?s)?")
_TIMES = re.compile(r"(?:delay|latency) ([\d.]+)(s|ms|us)(?: ([\d.]+)(s|ms|us))?(?: |$)")
_EXPONENTS = {"s": "", "ms": "e-3", "us": "e-6"}


@dataclass(frozen=True)
class NetemLine:
    loss: str
    """What follows the word loss. A number in it is a percentage, with or without its sign."""
    others: list[str]
    """The parts that also act on packets, and that no loss profile holds."""

    def remedy(self, profile: str) -> str:
        """How to simulate this line, whose loss is spelled `profile`."""
        remedy = f"Write the loss alone, as {profile}"
        for found in filter(None, map(_TIMES.match, self.others)):
            times = zip(("delay", "jitter"), found.groups()[::2], found.groups()[1::2], strict=True)
            settings = [f"{key} = {x}{_EXPONENTS[unit]}" for key, x, unit in times if x]
            return f"{remedy}, and give the link {' and '.join(settings)}"
        return remedy


def split_netem(text: str) -> NetemLine | None:
    """The parts of a line of netem. None if `text` is not one."""
    line = " ".join(text.lower().replace("\\\n", " ").split())
    if _NOT_NETEM.match(line):
        return None
    start = _START.search(line)
    before, *parts = _KEYWORD.split(line[start.end() :] if start else line)
    keys, values = parts[::2], [value.strip() for value in parts[1::2]]
    if not start and (before or "loss" not in keys):
        return None
    losses = [value for key, value in zip(keys, values, strict=True) if key in ("loss", "drop")]
    if len(losses) > 1 or line.split().count("qdisc") > 1:
        raise InputError("", "it holds several qdiscs or losses", "Paste one line of netem")
    others, unknown = [], [before.strip()]
    for key, value in zip(keys, values, strict=True):
        if key in _IMPAIRMENTS + _SHAPERS and not _NOTHING.fullmatch(value):
            others.append(f"{key} {value}".strip())
        elif key in _HARMLESS and key != "sent":
            unknown += value.split()[key != "root" :]
    if word := next(filter(None, unknown), None):
        raise InputError("", f"{quoted(word)} is not an option of netem", "Correct or remove it")
    # tc prints no loss when there is none.
    return NetemLine(losses[0] if losses else "0", others)
