"""Loss profiles from text. The named models follow Linux netem."""

import os.path
import re
from dataclasses import replace
from decimal import Decimal
from numbers import Real
from pathlib import Path

import numpy as np

from lossympc_core.errors import InputError, suggest
from lossympc_core.loss.netem import split_netem
from lossympc_core.loss.profiles import LossProfile, MarkovLoss, SequenceLoss, Start
from lossympc_core.loss.trace_words import USAGE, trace_words, unquoted
from lossympc_core.readers.tables import parse_number
from lossympc_core.readers.text import quoted
from lossympc_core.readers.traces.files import read_trace
from lossympc_core.readers.traces.sequence_numbers import check_length

EXAMPLES = "Write it like 40%, gemodel 5% 20%, state 5% 20%, pattern 11010, trace FILE or none"
ARGUMENTS = {
    "random": ("p",),
    "gemodel": ("p", "r", "1-h", "1-k"),
    "state": ("p13", "p31", "p32", "p23", "p14"),
}
"""What each of netem's models takes. All but the first may be left out."""

_PARTS = re.compile(r"(?:loss\b\s*)?([a-z]*)\s*(.*)", re.IGNORECASE | re.DOTALL)
_LAST_START = re.compile(r" start=([\w-]+)\Z")
# Decimal, so that 70% and 30% sum to exactly one, and 0.07 is spelled 7%.
_ZERO, _ONE = Decimal(0), Decimal(1)


def parse_loss(value: object, base: Path = Path(), place: str = "loss") -> LossProfile:
    """The profile that `value` spells. A trace's path is relative to `base`."""
    if isinstance(value, MarkovLoss | SequenceLoss):
        return value
    try:
        return _parse(value, base)
    except InputError as error:
        cause = f"{error.place}: {error.cause}" if error.place else error.cause
        raise InputError(place, cause, error.remedy) from None


def percent(probability: float | Decimal) -> str:
    """A probability as a percentage that reads back as the same float."""
    return f"{(100 * Decimal(repr(float(probability)))).normalize():f}%"


def _parse(value: object, base: Path) -> LossProfile:
    if isinstance(value, bool) or not isinstance(value, str | Real):
        raise InputError("", f"{quoted(str(value))} is not a loss profile", EXAMPLES)
    text = str(value).strip()
    if (line := split_netem(text)) is None:
        return _named(text, base, netem=False)
    profile = _named(line.loss, base, netem=True)
    if line.others:
        cause = f"a loss profile cannot hold netem's {quoted(' '.join(line.others))}"
        raise InputError("", cause, line.remedy(profile.text))
    return profile


def _named(text: str, base: Path, netem: bool) -> LossProfile:
    parts = _PARTS.fullmatch(text)
    assert parts is not None  # Each of its parts may be empty.
    name, rest = parts[1].lower(), parts[2]
    if name == "trace" and not netem and text[parts.end(1) :][:1].strip() == "":
        return _trace(rest, base)
    if name == "pattern":
        return _pattern(rest)
    if name == "none" and not rest:
        return _independent("none", _ZERO)
    words = [word.rstrip(",") for word in re.sub(r" ?%,?", "% ", " ".join(rest.split())).split()]
    if name in ARGUMENTS or (not name and words):
        return _model(name, words, netem)
    remedy = suggest(name, [*ARGUMENTS, "pattern", "trace", "none"])
    remedy = remedy if remedy.startswith("Did") and name not in ("none", "trace") else EXAMPLES
    raise InputError("", f"{quoted(text)} is not a loss profile", remedy)


def _probability(word: str, model: str) -> Decimal:
    """A percentage or, where no model is named, also a fraction."""
    digits = word.removesuffix("%")
    number = parse_number(digits, decimal_comma=True)
    if number is None:
        raise InputError("", f"{quoted(word)} is not a probability", EXAMPLES)
    if not 0 <= number <= 100:
        raise InputError("", f"{quoted(word)} is out of range", "Choose from 0% to 100%")
    exact = abs(Decimal(repr(number)))
    if digits != word:
        # Read from its own digits where possible: rounding twice would move the last bit.
        plain = re.fullmatch(r"\d+\.\d+", digits.replace(",", "."))
        return Decimal(repr(float((Decimal(plain[0]) if plain else exact) / 100)))
    if number > 1:
        raise InputError("", f"{quoted(word)} has no % sign", f"For a percentage, write {digits}%")
    if model:
        cause = f"{model} needs the % sign, as netem reads a bare {digits} as {digits}%"
        meant = f" or {percent(exact)}, whichever you mean" if number else ""
        raise InputError("", cause, f"Write {digits}%{meant}")
    return exact


def _model(name: str, words: list[str], netem: bool) -> MarkovLoss:
    names = ARGUMENTS[name or "random"]
    if labelled := not set(words).isdisjoint(names):
        if len(words) % 2 or tuple(words[::2]) != names[: len(words) // 2]:
            cause = f"cannot read the labels in {quoted(' '.join(words))}"
            raise InputError("", cause, f"Give {', '.join(names)} in this order, each with a value")
        words = words[1::2]
    if netem:
        words = [f"{word}%" if word[-1:].isdigit() else word for word in words]
    given = [_probability(word, name) for word in words[: len(names) + 1]]
    if len(names) == 1 and given[1:] == [0] and len(words) == 2:
        del given[1], words[1]
    if len(names) == 1 and len(words) == 2:
        cause = "netem's correlation argument is not supported, as it changes the mean loss"
        raise InputError("", cause, "For losses in bursts use gemodel, as in gemodel 5% 20%")
    if not 1 <= len(words) <= len(names):
        cause = f"found {len(words)} values, where {name or 'random'} takes {', '.join(names)}"
        raise InputError("", cause, EXAMPLES)
    later = [_ONE, _ZERO] if name == "gemodel" else [_ZERO, _ONE, _ZERO]
    defaults = [given[0], 1 - given[0], *later]
    # tc prints every argument, also those that it filled in.
    while labelled and len(given) > 1 and given[-1] == defaults[len(given) - 1]:
        given.pop()
    spelled = " ".join(map(percent, given))
    if name == "gemodel":
        return _gilbert_elliott(f"gemodel {spelled}", given + defaults[len(given) :])
    if name == "state":
        return _four_states(f"state {spelled}", given + defaults[len(given) :])
    return _independent(spelled, given[0])


def _independent(text: str, rate: Decimal) -> MarkovLoss:
    return MarkovLoss(text, np.ones(1), np.ones((1, 1)), np.array([float(rate)]))


def _gilbert_elliott(text: str, given: list[Decimal]) -> MarkovLoss:
    """States good and bad. The state before the transition decides, and the first is good."""
    p, r, when_bad, when_good = given
    transition = np.array([[1 - p, p], [r, 1 - r]], dtype=float)
    return MarkovLoss(text, np.eye(2)[0], transition, np.array([when_good, when_bad], dtype=float))


def _four_states(text: str, given: list[Decimal]) -> MarkovLoss:
    """States 1 to 4. The state entered decides, so the first packet is one move from state 1."""
    p13, p31, p32, p23, p14 = given
    for names, total in (("p13 + p14", p13 + p14), ("p31 + p32", p31 + p32)):
        if total > 1:
            cause = f"{names} is {percent(total)}, but these are the ways out of one state"
            raise InputError("", cause, "Lower them to a sum of at most 100%")
    rows = [
        [1 - p13 - p14, 0, p13, p14],
        [0, 1 - p23, p23, 0],
        [p31, p32, 1 - p31 - p32, 0],
        [1, 0, 0, 0],
    ]
    transition = np.array(rows, dtype=float)
    return MarkovLoss(text, transition[0], transition, np.array([0.0, 0.0, 1.0, 1.0]))


def _pattern(rest: str) -> SequenceLoss:
    digits = "".join(unquoted(rest).replace(",", " ").split())
    if not digits or digits.strip("01"):
        cause = f"a pattern is made of 0 and 1, not {quoted(rest)}"
        raise InputError("", cause, "Write it like pattern 11010, where 1 arrives")
    check_length(len(digits), "")
    return SequenceLoss(f"pattern {digits}", np.frombuffer(digits.encode(), np.uint8) == ord("1"))


def _trace(rest: str, base: Path) -> SequenceLoss:
    words = trace_words(rest)
    # Unlike Path's, these two never raise on an odd name.
    path = base / os.path.expanduser(words.file)  # noqa: PTH111
    if re.search(r"\s(\w+=|where\b)", words.file) and not os.path.exists(path):  # noqa: PTH110
        raise InputError("", f"cannot read the options in {quoted(rest)}", USAGE)
    arrived, reading = read_trace(path, words.options)
    start = None if words.start is None else _start(words.start, len(arrived))
    return with_start(SequenceLoss(f"trace {words.text}", arrived, reading), start)


def _start(word: str, length: int) -> Start:
    if word.lower() == "random":
        return "random"
    if not re.fullmatch("[0-9]{1,18}", word) or int(word) >= length:
        cause = f"a trace of {length:,} packets cannot start at {quoted(word)}"
        raise InputError("", cause, f"Write start=random, or a number from 0 to {length - 1}")
    return int(word)


def with_start(trace: SequenceLoss, start: Start) -> SequenceLoss:
    """`trace` with another start, in its text too."""
    text = _LAST_START.sub("", trace.text) + ("" if start is None else f" start={start}")
    return replace(trace, text=text, start=start)


def stated_start(text: str, length: int) -> Start:
    """The start with which the text of a trace of `length` packets ends, if any."""
    found = _LAST_START.search(text)
    return _start(found[1], length) if found else None
