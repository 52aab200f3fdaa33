"""Numbers and matrices typed as text, in MATLAB's spelling. Nothing is ever evaluated."""

import re

import numpy as np

from lossympc_core.arrays import Array
from lossympc_core.errors import InputError
from lossympc_core.limits import MAX_DIMENSION, MAX_SCHEDULE_ROWS
from lossympc_core.readers.matrices.contents import SERIES, check_shape
from lossympc_core.readers.tables import parse_number
from lossympc_core.readers.text import quoted

SHORT_FORMS = (
    "Write the numbers out, like [0 1; -2 0], or name a file. For a square matrix, one number is "
    "a multiple of the identity and a list is the diagonal"
)
DECIMAL_TAIL = re.compile(r"\d,0\d")
"""Nobody writes an entry as 05, so this comma is a decimal mark."""

_NOT_FINITE = re.compile(r"[-+]?(inf|infinity|nan)", re.IGNORECASE)
_THOUSANDS = re.compile(r"[-+−]?[1-9]\d{0,2},\d{3}")
_BLOCK_COMMENT = re.compile(r"^[ \t]*%\{[ \t]*$.*?(^[ \t]*%\}[ \t]*$|\Z)", re.MULTILINE | re.DOTALL)
_COMMENT = re.compile(r"[%#].*|((?:\.\.\.|…).*\n?)")
_BRACKETS = re.compile(r"\[(.*)\]\s*(\.?['’])?", re.DOTALL)
_NEXT_ROW = re.compile(r"\](?:\s*+[,;]|[^\S\n]*+\n)\s*+\[")


def parse_scalar(text: str, decimal_comma: bool = True) -> float | None:
    """The number that `text` spells, with Inf and NaN, or None."""
    text = text.strip().replace("−", "-")
    if decimal_comma and _THOUSANDS.fullmatch(text):
        either = f"{text.replace(',', '')} or {text.replace(',', '.')}"
        cause = f"the comma in {quoted(text)} may mark thousands or decimals"
        raise InputError("", cause, f"Write {either}")
    if text.isascii() and _NOT_FINITE.fullmatch(text):
        return float(text)
    return parse_number(text, decimal_comma)


def uncommented(text: str) -> str:
    """`text` without comments, and with the lines joined that end in `...`."""
    text = _BLOCK_COMMENT.sub("", text.replace("\r\n", "\n").replace("\r", "\n"))
    return _COMMENT.sub(lambda found: " " if found[1] else "", text)


def parse_matlab(text: str) -> Array:
    """The matrix in text like [0 1; 9.8 0]. One row with no brackets is a flat list."""
    if percent := re.search(r"(?<![\d.])[\d.]++%[\s\];,]*$", text):
        cause = f"{quoted(percent[0].strip())} is a percentage, or else % starts a comment"
        raise InputError("", cause, "Write a plain number, with a space before any comment")
    body = uncommented(text).strip().rstrip(";").rstrip()
    enclosed = _BRACKETS.fullmatch(body)
    if enclosed:
        body = enclosed[1].strip()
        if body.startswith("[") and body.endswith("]"):  # A list of rows, as Python prints it.
            body = _NEXT_ROW.sub(";", body[1:-1])
    elif body.count(",") == 1 and (number := parse_number(body, True)) is not None:
        if DECIMAL_TAIL.search(body) and not _THOUSANDS.fullmatch(body):
            return np.array(number)
        either = f"{body.replace(',', '.')} or [{body.replace(',', ', ')}]"
        raise InputError("", f"{quoted(body)} may be one number or two", f"Write {either}")
    if body.count("[") != body.count("]"):
        raise InputError("", "its brackets do not pair up", "Write it like [0 1; -2 0]")
    lines = [line.strip() for line in re.split(r"[;\n]", body) if line.strip()]
    check_shape([len(lines)])
    array = from_rows([_row(line) for line in lines])
    if enclosed:
        return array.T if enclosed[2] else array
    return array[0] if len(array) == 1 else array


def from_rows(rows: list[list[float]]) -> Array:
    """The rows as a matrix, if they are equally long."""
    for number, row in enumerate(rows, 1):
        if len(row) != len(rows[0]):
            cause = f"the rows differ in length: row 1 has {len(rows[0])}, row {number} {len(row)}"
            raise InputError("", cause, "Give every row the same number of entries")
    return np.array(rows, dtype=np.float64)


def _row(line: str) -> list[float]:
    most = MAX_SCHEDULE_ROWS if SERIES.get() else MAX_DIMENSION
    words = re.split(r"\s*+,\s*+|\s++", line.removesuffix(",").rstrip(), maxsplit=most)
    check_shape([len(words)])
    row = []
    for word in words:
        if not word:
            raise InputError("", f"{quoted(line)} lacks an entry at a comma", "Fill the gap")
        if (number := parse_scalar(word, decimal_comma=False)) is None:
            cause = f"{quoted(word)} in {quoted(line)}" if word != line else quoted(word)
            cause += " is not a number, and expressions are not evaluated"
            raise InputError("", cause, SHORT_FORMS)
        row.append(number)
    # "0,5 1,5" is four entries to MATLAB, and two to most people who type it.
    mixed = re.search(r"\d,\d", line) and re.search(r"\d\s+[^\s,]", line) and "." not in line
    if mixed or DECIMAL_TAIL.search(line):
        cause = f"the commas in {quoted(line)} may be decimal marks or separate entries"
        raise InputError("", cause, "Write decimals with a point, and a space after each comma")
    return row
