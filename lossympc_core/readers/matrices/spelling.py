"""Numbers and matrices typed as text, in MATLAB's spelling. Nothing is ever evaluated."""

import re

import numpy as np

from lossympc_core.arrays import Array
from lossympc_core.errors import InputError
from lossympc_core.limits import MAX_DIMENSION, MAX_SCHEDULE_ROWS
from lossympc_core.readers.matrices.contents import SERIES, check_shape, stacked
from lossympc_core.readers.tables import parse_number
from lossympc_core.readers.text import quoted

SHORT_FORMS = (
    "Write the numbers out, like [0 1; -2 0], or name a file. For a square matrix, one number is "
    "a multiple of the identity and a list is the diagonal"
)
DECIMAL_TAIL = re.compile(r"\d,0\d")
"""Nobody writes an entry as 05, so this comma is a decimal mark."""

UNPAIRED = ("its brackets do not pair up", "Write it like [0 1; -2 0]")
CALL = r"(?:np\.|numpy\.)?(?:array|matrix|tensor)\(\s*+"
"""How Python's arrays start when they are printed."""
CONTINUATION = r"(?:\.\.\.|…)(?!,| *+[-+]?\.?\d[-+\d.e, ]*+(?:\]|\n|\Z)).*\n?"
"""MATLAB's three dots. Where numbers follow them, they stand for entries that were left out."""

_NOT_FINITE = re.compile(r"[-+]?(inf|infinity|nan)", re.IGNORECASE)
_THOUSANDS = re.compile(r"[-+−]?[1-9]\d{0,2},\d{3}")
_BLOCK_MARK = re.compile(r"^[ \t]*+[%#]([{}])[ \t]*+$", re.MULTILINE)
_COMMENT = re.compile(rf"(?=[%#.…])(?:[%#].*|({CONTINUATION}))")
_ARRAY = re.compile(
    rf"{CALL}(\[.*\])(?:,\s*+shape=\([\d, ]*+\))?(?:,\s*+dtype=([\w.'\"<>]++))?\s*+\)",
    re.DOTALL | re.IGNORECASE,
)
_NUMPY_SCALAR = re.compile(r"np\.(?:float|int)\d++\(([^()]*+)\)")
# NumPy breaks a line where the next entry would pass column 75.
_WRAPPED = range(50, 76)
_BRACKETS = re.compile(r"\[(.*)\]\s*(\.?['’])?", re.DOTALL)
_NEXT_ROW = re.compile(r"\](?:\s*+[,;]|[^\S\n]*+\n)\s*+\[")
_LEFT_OUT = re.compile(r"\]\n *+\.\.\.\n *+\[")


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


def without_blocks(text: str) -> str:
    """`text` with the lines emptied that lie between %{ and %}, which may be nested."""
    if "{" not in text:
        return text
    first, *parts = _BLOCK_MARK.split(text)
    kept, depth = [first], 0
    for mark, part in zip(parts[::2], parts[1::2], strict=True):
        depth = max(depth + (1 if mark == "{" else -1), 0)
        kept.append("\n" * part.count("\n") if depth else part)
    return "".join(kept)


def uncommented(text: str) -> str:
    """`text` without comments, and with the lines joined that end in `...`."""
    text = without_blocks(text.replace("\r\n", "\n").replace("\r", "\n"))
    if not any(mark in text for mark in ("%", "#", "...", "…")):
        return text
    text = _LEFT_OUT.sub("]\n...,\n[", text)
    return _COMMENT.sub(lambda found: " " if found[1] else "", text)


def parse_matlab(text: str) -> Array:
    """The matrix in text like [0 1; 9.8 0], or as Python prints it.

    One row with no brackets is a flat list.
    """
    if "%" in text and (percent := re.search(r"(?<![\d.])[\d.]++%[\s\];,]*+$", text)):
        cause = f"{quoted(percent[0].strip())} is a percentage, or else % starts a comment"
        raise InputError("", cause, "Write a plain number, with a space before any comment")
    body = _NUMPY_SCALAR.sub(r"\1", uncommented(text).strip().rstrip(";").rstrip())
    if "..." in body or "…" in body:
        remedy = "Save all of it with np.savetxt, or print it with threshold=sys.maxsize"
        raise InputError("", "its dots stand for entries that were left out in printing", remedy)
    if re.search(rf"\][\])']{{0,3}}[^\S\n]*+\n\s*+(?:{CALL}|\[\s*+\[)", body) and body[:3] != "[[[":
        raise stacked("")
    call = _ARRAY.fullmatch(body)
    if not call:
        return _bracketed(body, python=False)
    array = _bracketed(call[1], python=True)
    if call[2] and not re.search("float|double", call[2]):
        whole = "int" in call[2] and np.array_equal(array, np.trunc(array))
        if not whole:
            cause = f"dtype={call[2][:20]} may change its numbers"
            raise InputError("", cause, "Leave the dtype out")
    return array


def _is_flat(body: str) -> bool:
    """Whether these lines are one list, as indented JSON has it or as NumPy wraps it."""
    *full, last = body.split("\n")
    if not full or ";" in body:
        return False
    if all(line.endswith(",") and len(line.split()) == line.count(",") == 1 for line in full):
        return len(last.replace(",", " ").split()) == 1
    counts = {len(line.split()) for line in full}
    wrapped = all(len(line) in _WRAPPED for line in full)
    return wrapped and len(counts) == 1 and len(last.split()) < min(counts)


def _bracketed(body: str, python: bool) -> Array:
    flat = False
    enclosed = _BRACKETS.fullmatch(body)
    if enclosed:
        body = enclosed[1].strip()
        if body.startswith("[") and body.removesuffix(",").endswith("]"):  # A list of rows.
            rows = _NEXT_ROW.split(body.removesuffix(",")[1:-1])
            if rows[0].lstrip().startswith("[") and body.count("[") == body.count("]"):
                check_shape([1, 1, 1])
            # Only MATLAB has semicolons, and only there does a line end within brackets end a row.
            body = ";".join(rows if ";" in body else (row.replace("\n", " ") for row in rows))
        elif "]" in body and body.index("]") < body.find("[") and "\n" in body:
            raise stacked("")
        elif flat := python or _is_flat(body):
            body = body.replace("\n", " ")
    elif body.count(",") == 1 and (number := parse_number(body, True)) is not None:
        if DECIMAL_TAIL.search(body) and not _THOUSANDS.fullmatch(body):
            return np.array(number)
        either = f"{body.replace(',', '.')} or [{body.replace(',', ', ')}]"
        raise InputError("", f"{quoted(body)} may be one number or two", f"Write {either}")
    if body.count("[") != body.count("]"):
        raise InputError("", *UNPAIRED)
    lines = [line.strip() for line in re.split(r"[;\n]", body) if line.strip()]
    check_shape([len(lines)])
    check_shape([len(lines), len(_row(lines[0]))])
    array = from_rows([_row(line) for line in lines])
    if enclosed and (enclosed[2] or not flat):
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
