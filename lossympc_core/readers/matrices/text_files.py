"""Matrices in text files: a table of numbers, or MATLAB's spelling with or without names."""

import re
from contextlib import suppress

import numpy as np

from lossympc_core.arrays import Array
from lossympc_core.errors import InputError, suggest
from lossympc_core.readers.matrices import spelling
from lossympc_core.readers.matrices.contents import PANDAS, SERIES, Contents, check_shape, pick
from lossympc_core.readers.tables import Table, parse_number, parse_table
from lossympc_core.readers.text import quoted

# Any number of rows, or of columns, suits these keys, so no later check would catch one too many.
FREE_ROWS, FREE_COLUMNS = ("C", "H", "Hu"), ("B", "G")

_OCTAVE = re.compile(r"^# name: .*\n# type: ", re.MULTILINE)
_OPENING = re.compile(r"(?im)^[^\S\n]*+([\w.]++ *+= *+)?\[\s*+\[?\s*+([-+−.\d]|inf)")
_ASSIGNMENT = re.compile(r"(?:^|;)[^\S\n]*+([A-Za-z][\w.]*+)[^\S\n]*+=", re.MULTILINE)
_LABEL = re.compile(r"(?!(nan|inf|infinity|n/?a|pi|true|false)$)[^\W\d][^*^]*|", re.IGNORECASE)
_GROUPED = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")
_INDEX_NAMES = ("", "#", "index", "row", "unnamed: 0")
_STEPS = re.compile(r"k|steps?|samples?", re.IGNORECASE)
_TIME = re.compile(r"(t|time(stamp)?|sec(ond)?s?|zeit|temps|tiempo)([\W_].*)?", re.IGNORECASE)


def read_text_matrix(text: str, name: str | None, key: str) -> Array:
    """The matrix in decoded `text`. `name` picks an assignment, or a series' column."""
    if _OCTAVE.search(text):
        cause = "it is in Octave's own text format"
        raise InputError("", cause, "Save it again in Octave with save -v7 model.mat")
    code = spelling.uncommented(text) if "[" in text else ""
    if opening := _OPENING.search(code):
        before, *parts = _ASSIGNMENT.split(code)
        if not parts:  # What stands above the bracket is a title, unless it starts with a number.
            titled = not re.search(r"^ *[-+−.\d]", before[: opening.start()], re.MULTILINE)
            return spelling.parse_matlab(code[opening.start() if titled else 0 :])
        # All are parsed, as a statement that is not understood might change any of them.
        pairs = zip(parts[::2], parts[1::2], strict=True)
        contents: Contents = {one: spelling.parse_matlab(value).copy for one, value in pairs}
        return pick(contents, name, key)
    try:
        table = parse_table(text, "")
        array = _series(table, text, name) if SERIES.get() else _matrix(table, key)
    except InputError:
        if ";" in text:
            with suppress(InputError):
                return np.atleast_2d(spelling.parse_matlab(text))
        raise
    _check_commas(table, declared='"' in text or "sep=" in text)
    return array


def _counts(cells: list[str], start: int = 0) -> bool:
    return cells == [str(start + i) for i in range(len(cells))]


def _matrix(table: Table, key: str) -> Array:
    """The numbers of a table, without the labels of its rows and columns."""
    top, left = _corner(table, key)
    return _numbers(table, top, range(left, table.width))


def _numbers(table: Table, top: int, columns: range) -> Array:
    check_shape([len(table.lines) - top, len(columns)])
    array = np.column_stack([table.numbers(index)[top:] for index in columns])
    for i, j in np.argwhere(np.isnan(array)).tolist():
        cell = table.cells[(top + i) * table.width + columns[j]]
        if (number := spelling.parse_scalar(cell, decimal_comma=False)) is None:
            raise table.refusal(top + i, columns[j], "a number")
        array[i, j] = number
    return array


def _series(table: Table, text: str, name: str | None) -> Array:
    """A row for each step. One row too many or too few would shift all that follow it in time."""
    top, left = _corner(table, "")
    if table.width == 1:
        _check_gaps(table, text)
    names = [one.lower() for one in table.header]
    if name is not None:
        if names.count(name.lower()) != 1:
            cause = f"it has no single column named {quoted(name)}"
            raise InputError("", cause, suggest(name, table.header) if names else "Leave name out")
        index = names.index(name.lower())
        return _numbers(table, top, range(index, index + 1))
    counted, several = _counts(table.column(left)), table.width - left > 1
    if names and several and counted and _STEPS.fullmatch(names[left]):
        left += 1
    elif names and several:
        for one in table.header[left:]:
            if _TIME.fullmatch(one) or _STEPS.fullmatch(one):
                cause = f"its column {quoted(one)} looks like time, but row k is always step k"
                remedy = 'Remove that column, or pick another, as in { file = "...", name = "..." }'
                raise InputError("", cause, remedy)
    elif not names and not top and len(table.lines) > 2:
        if several and counted:
            raise _numbering("column")
        # A program that writes 1.0 would have written a zero in the data as 0.0.
        floats = any(cell.endswith(".0") for cell in table.cells)
        if floats and _counts(table.cells[left : table.width]):
            raise _numbering("row")
    return _numbers(table, top, range(left, table.width))


def _check_gaps(table: Table, text: str) -> None:
    """In a single column, an empty line is how a missing value is written."""
    lines, spacing = text.split("\n"), np.diff(table.lines).min(initial=len(text))
    at = np.array(table.lines)
    after = at[:-1][np.diff(at) > spacing] + 1
    first = [at[0] - 1] if table.header and spacing == 1 else []
    for line in (*first, *after):
        if not lines[line - 1].strip(' \t",;'):
            cause = "it is empty, so a step may lack its value"
            raise InputError(f"line {line}", cause, "Fill or remove that line")


def _corner(table: Table, key: str) -> tuple[int, int]:
    """The row and the column at which the numbers start."""
    left = next(i for i in range(table.width) if any(table.column(i)))
    first_row, first_column = table.cells[left : table.width], table.column(left)
    rest = [cell for i in range(left + 1, table.width) for cell in table.column(i)]
    numbered = _counts(first_column) or _counts(first_column, 1)
    if rest and not first_row[0] and (_counts(first_row[1:]) or _counts(first_row[1:], 1)):
        below = first_column[1:]
        if _counts(below) or _counts(below, 1) or all(map(_LABEL.fullmatch, below)):
            return 1, left + 1
    if rest and all(map(_LABEL.fullmatch, first_column)):
        return 0, left + 1
    if rest and numbered and table.header and table.header[left].lower() in _INDEX_NAMES:
        return 0, left + 1
    if len(first_column) > 1:
        if key in FREE_ROWS and not table.header and _counts(first_row):
            raise _numbering("row")
        if key in FREE_COLUMNS and _counts(first_column) and rest and all("." in x for x in rest):
            raise _numbering("column")
    return 0, left


def _numbering(which: str) -> InputError:
    cause = f"its first {which} counts up from 0, so it may be data or the labels that pandas adds"
    return InputError("", cause, f"Save it with {PANDAS}. If it is data, write the 0 as 0.0")


def _check_commas(table: Table, declared: bool) -> None:
    """Refuse commas that may not mean what the table's layout makes of them.

    Quotes or a sep= line have `declared` what separates the columns.
    """
    for row, line in enumerate(table.lines if table.width <= 2 else ()):
        cells = ",".join(table.cells[row * table.width : (row + 1) * table.width])
        split = table.width == 2 and not table.decimal_comma and spelling.DECIMAL_TAIL.search(cells)
        if split or (table.width == 1 and "," in cells and not declared):
            cause = "its comma may be a decimal mark or separate two columns"
            remedy = "Write decimals with a point, in rows of equal length"
            raise InputError(f"line {line}", cause, remedy)
    if not any("," in cell for cell in table.cells):
        return
    numbers = [cell for cell in table.cells if parse_number(cell, True) is not None]
    if all(any(mark in cell for cell in numbers) for mark in ".,"):
        for cell in filter(_GROUPED.fullmatch, numbers):
            cause = f"the numbers mix points and commas, so the one in {cell} may mark thousands"
            raise InputError("", cause, "Write decimals with a point, and no mark for thousands")
