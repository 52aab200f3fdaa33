"""The lines around a table's numbers. One that may change their meaning is never skipped."""

import itertools
import re
from decimal import Decimal

import numpy as np

from lossympc_core.arrays import Array
from lossympc_core.errors import InputError
from lossympc_core.readers.matrices.contents import SERIES, check_meant, stacked
from lossympc_core.readers.tables import COMMENTS, SAMPLE, parse_number
from lossympc_core.readers.text import PROBE, quoted

# What a spreadsheet puts around a line that has one cell.
_PADDING = ' \t\u00a0,;|"'
_PLAIN = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺−", "0123456789-+-")
_RAISED = "[⁻⁺]?[⁰¹²³⁴⁵⁶⁷⁸⁹]"
# Only a power of ten that is spelled as one: "103 ×" is 10³ that has lost its superscript.
_SCALE = re.compile(
    rf"(?:1(?:[.,]0*)?e|10 ?(?:\^|\*\*) ?[{{(]?|10(?={_RAISED}))"
    rf"([-+−]?[0-9]{{1,3}}|{_RAISED}{{1,3}})[}})]?\s*(?:\.?\*|[x×·])",
    re.IGNORECASE,
)
_COMMON = re.compile(r"common scale factor(?: is)?[ :=]*(\S+)", re.IGNORECASE)
_FACTOR = re.compile(
    rf"""(?<![\d.])10\ ?(\^|\*\*|{_RAISED})
    | (?<![\w)\]])(?<![\w)\]]\ )[×*·÷/]\ ?\d | [^\W\d]\ [×*÷]\ ?\d
    | (?<![\d.]\ )\bx\ (10|1e|0[.,]0*1)
    | \bx(1000|1e|0[.,]0*1) | \d\ *+(\.?\*|[×·]|\ x|(?<=0)x)\W*+$
    | ((?<![\w-])scal(e|ed|ing)|factor|faktor|multipl|divid|exponent|units\ of)\D{{0,20}}\d
    | \btimes\ (10|0[.,]) | thousand|million|\btranspos""",
    re.IGNORECASE | re.VERBOSE,
)
# A comment may say anything about the model, so only plain words count there.
_SAID = re.compile(
    r"((scal(ed|ing)|multipl\w++|divided?) by|units of) \W?\d|scal\w++ factor\D{0,5}\d", re.I
)
_POWER = re.compile(r"(?<![\w.])(1([.,]0*+)?)?e[-+−]\d|(?<![\w.])1([.,]0*+)?e\d", re.IGNORECASE)
_TIMING = re.compile(r"\b(dt|ts|sampl|time|period|step|tol)", re.IGNORECASE)
_LABEL = re.compile(r"(?:matrix )?([\w.]++)(?: matrix)? ?[:=]?", re.IGNORECASE)


def take_scale(text: str) -> tuple[str, Decimal | None]:
    """The factor on a line like `1.0e+03 *` above the numbers, and `text` with that line blank."""
    at = 0
    for line in text[:PROBE].split("\n")[:-1]:
        bare = line.strip(_PADDING)
        power, common = _SCALE.fullmatch(bare), _COMMON.fullmatch(bare)
        spelled = f"1e{power[1].translate(_PLAIN)}" if power else common[1] if common else ""
        if factor := parse_number(spelled):
            return text[:at] + text[at + len(line) :], Decimal(repr(factor))
        if not bare.startswith(COMMENTS) and _numbers_in(line)[-1:] == [True]:
            break
        at += len(line) + 1
    return text, None


def scaled(array: Array, factor: Decimal) -> Array:
    """The product in decimal arithmetic, so that 0.0011 × 10³ is the 1.1 that was printed."""
    products = [float(Decimal(repr(entry)) * factor) for entry in array.ravel().tolist()]
    return np.reshape(products, array.shape)


def check_titles(above: str, name: str | None, key: str, first: int = 1) -> None:
    """Refuse to skip the text `above` a matrix, from line `first`, if it bears on the numbers."""
    for number, line in enumerate(above.split("\n"), first):
        if not (bare := line[:PROBE].strip(_PADDING)):
            continue
        if bare.startswith(COMMENTS):
            bare = bare.lstrip("#%/ ")
            factor = bool(_SCALE.fullmatch(bare) or _SAID.search(bare) or _FACTOR.match(bare))
        elif (found := _numbers_in(bare)) and all(found):
            raise stacked(f"line {number}")
        else:
            factor = bool(
                _FACTOR.search(bare) or (_POWER.search(bare) and not _TIMING.search(bare))
            )
            if name is None and not SERIES.get() and (label := _LABEL.fullmatch(bare)):
                check_meant(label[1], key)
        if factor:
            cause = f"{quoted(bare)} may be a mere title, or may change what the numbers mean"
            remedy = "Remove that line. To multiply by a factor, put a line like 1e3 * in its place"
            raise InputError(f"line {number}", cause, remedy)


def check_single(text: str) -> None:
    """Say so if a table that cannot be read is several, parted by titles or by their widths."""
    lines = text.split("\n", 4 * SAMPLE)[: 4 * SAMPLE]
    rows = [(number, _width(line)) for number, line in enumerate(lines, 1)]
    blocks = [list(run) for filled, run in itertools.groupby(rows, lambda x: x[1] > 0) if filled]
    if any(len({width for _, width in block}) > 1 for block in blocks):
        return
    for before, after in itertools.pairwise(blocks):
        between = [line.strip(_PADDING) for line in lines[before[-1][0] : after[0][0] - 1]]
        # A row with a mistake in it starts like a number, and is no title.
        if any(re.match(r"[-+−.\d]", line) for line in between):
            return
        titled = any(line and not line.startswith(COMMENTS) for line in between)
        if titled or before[0][1] != after[0][1]:
            raise stacked(f"line {after[0][0]}")


def _numbers_in(line: str) -> list[bool]:
    """For each cell of a line, whether it is a number."""
    cells = re.findall(r'[^\s,;|"]++', line[:PROBE])
    return [parse_number(cell) is not None for cell in cells]


def _width(line: str) -> int:
    """How many numbers a row holds after its label, or 0 if the line is no row."""
    found = _numbers_in(re.sub(r"(?<=\d),(?=\d)", ".", line) if ";" in line else line)
    return 0 if line.lstrip().startswith(COMMENTS) or not all(found[1:]) else sum(found)
