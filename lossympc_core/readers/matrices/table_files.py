"""A table of numbers as a matrix, without its titles and the labels of its rows and columns."""

import itertools
import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from lossympc_core.arrays import Array
from lossympc_core.errors import InputError, suggest
from lossympc_core.limits import MAX_DIMENSION, MAX_SCHEDULE_ROWS
from lossympc_core.readers.matrices import spelling, titles
from lossympc_core.readers.matrices.contents import PANDAS, SERIES, check_shape, stacked
from lossympc_core.readers.tables import SAMPLE, Table, parse_number, parse_table
from lossympc_core.readers.text import PROBE, quoted

# Any number of rows, or of columns, suits these keys, so no later check would catch one too many.
FREE_ROWS, FREE_COLUMNS = ("C", "H", "Hu"), ("B", "G")
SQUARE = ("A", "Q", "R", "Sigma_w", "Sigma_v", "covariance", "x0_covariance", "load_noise")

_COLUMNS = re.compile(
    r"^ *+Columns? (\d{1,9})(?: (?:through|and|to) (\d{1,9}))?:? *+$", re.MULTILINE
)
_DATA_LINE = re.compile(r"^[^\n\d#%/]*+\d", re.MULTILINE)
_NUMBER = re.compile(r"[#%].*|(\d)[^\s,;|]*+(?:,\d++(?=[;\t]))?")
_TRIPLET_NAMES = re.compile(r"(i|r|rows?)(_?\w*),(j|c|col(umn)?s?)\2,.*", re.IGNORECASE)
_LABEL = re.compile(r"(?!(nan|inf|infinity|n/?a|pi|true|false)$)[^\W\d][^*^]*|", re.IGNORECASE)
_EXPRESSION = re.compile(r"(?=.*(?:pi|[*/^]))(?:[-+*/^() \d.]|pi|sqrt)++")
_GROUPED = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")
_INDEX_NAMES = ("", "#", "index", "idx", "id", "row", "state", "states", "output", "unnamed: 0")
_STEPS = re.compile(r"k|steps?|samples?", re.IGNORECASE)
_TIME = re.compile(r"(t|time(stamp)?|sec(ond)?s?|zeit|temps|tiempo)([\W_].*)?", re.IGNORECASE)


def read_table(text: str, name: str | None, key: str) -> Array:
    """The matrix in decoded `text`. `name` picks a series' column."""
    text, factor = titles.take_scale(text)
    if _COLUMNS.search(text[:PROBE]):
        array = _side_by_side(text, name, key)
    else:
        array = _single(text, name, key)
    return array if factor is None else titles.scaled(array, factor)


def check_count(rows: int, numbers: int) -> None:
    """Refuse a table as soon as it has more than its titles and labels could account for."""
    if SERIES.get():
        if rows > MAX_SCHEDULE_ROWS + SAMPLE:
            cause = f"it is longer than the limit of {MAX_SCHEDULE_ROWS:,} rows"
            raise InputError("", cause, "Shorten it, or give its steps as changes")
    elif rows > MAX_DIMENSION + SAMPLE or numbers > 3 * MAX_DIMENSION**2:
        cause = f"its size is past the limit of {MAX_DIMENSION} on any dimension"
        raise InputError("", cause, "Check that it is the right matrix, or reduce the model")


def _check_length(text: str, whole: bool) -> None:
    """A quick look at the size. A series may take one column only, and not the `whole` table."""
    most = (MAX_SCHEDULE_ROWS if SERIES.get() else MAX_DIMENSION) + SAMPLE
    if text.count("\n") > most:
        beyond = next(itertools.islice(_DATA_LINE.finditer(text), most, None), None)
        check_count(most + 1 if beyond else 0, 0)
    if SERIES.get():  # It may be one long row.
        last = text.rstrip().rpartition("\n")[2]
        width = len(last.replace("," if ";" not in last else ";", " ").split(None, most))
        check_count(width, 0)
        if whole and width > MAX_DIMENSION + SAMPLE:
            check_shape([sum(1 for _ in _DATA_LINE.finditer(text)) or 1, width])
    else:
        numbers = (found for found in _NUMBER.finditer(text) if found[1])
        check_count(0, len(list(itertools.islice(numbers, 3 * MAX_DIMENSION**2 + 1))))


def _side_by_side(text: str, name: str | None, key: str) -> Array:
    """A wide matrix, which MATLAB and Octave print in blocks like `Columns 1 through 7`."""
    above, *parts = _COLUMNS.split(text)
    titles.check_titles(above, name, key)
    blocks: list[Array] = []
    line, width = above.count("\n") + 1, 0
    for first, last, body in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
        if blocks and int(first) == 1:
            raise stacked(f"line {line}")
        block = np.atleast_2d(spelling.parse_matlab(body))
        rows = len(blocks[0] if blocks else block)
        if int(first) != width + 1 or block.shape != (rows, int(last or first) - width):
            cause = "this block of columns does not fit its heading, or those before it"
            raise InputError(f"line {line}", cause, "Copy all of the matrix again")
        blocks.append(block)
        line, width = line + body.count("\n"), width + block.shape[1]
        check_shape([rows, width])
    return np.hstack(blocks) if blocks else _single(text, name, key)


def _single(text: str, name: str | None, key: str) -> Array:
    _check_length(text, whole=name is None)
    text = _with_labels(text)
    try:
        table = parse_table(text, "")
        if table.header and all(map(_EXPRESSION.fullmatch, table.header)):
            cause = f"{quoted(table.header[0])} is neither a name nor a plain number"
            raise InputError("", cause, "Write that row's values as decimals")
        above = text.split("\n", table.lines[0] - 1)[:-1]
        if SERIES.get() and name:  # The units of the other columns do not matter.
            others = [one for one in table.header if one.lower() != name.lower()]
            above = [line if not others or others[0] not in line else name for line in above]
        titles.check_titles("\n".join(above), name, key)
        array = _series(table, text, name) if SERIES.get() else _matrix(table, key)
    except InputError as error:
        if ";" in text:
            with suppress(InputError):
                return np.atleast_2d(spelling.parse_matlab(text))
        if "limit" not in error.cause and "comma" not in error.cause:
            titles.check_single(text)
        raise
    if not SERIES.get():
        below = text.split("\n", table.lines[-1])[table.lines[-1] :]
        titles.check_titles("".join(below), name, key, table.lines[-1] + 1)
    _check_commas(table, declared='"' in text or "sep=" in text)
    return array


def _with_labels(text: str) -> str:
    """Mark the labels that R's write.table and pandas' print leave out of their header."""
    head, _, body = text.partition("\n")
    names, first = head.split(), body.partition("\n")[0].split()
    if len(first) == len(names) + 1 > 1:
        if head.startswith('"') and first[0] == '"1"':
            return f"index {text}"
        if head.startswith("  ") and first[0] == "0" and _counts(names):
            return f"index{text}"
    return text


def _counts(cells: list[str], start: int = 0) -> bool:
    return cells == [str(start + i) for i in range(len(cells))]


def _matrix(table: Table, key: str) -> Array:
    """The numbers of a table, without the labels of its rows and columns."""
    top, left = _corner(table, key)
    named = table.width >= 3 and _TRIPLET_NAMES.fullmatch(",".join(table.header[-3:]))
    if named:
        left = min(left, table.width - 3)  # Its column "row" is no index.
    labels = table.column(left - 1)[top:] if left else []
    if 1 < len(set(labels) - {""}) < len(labels) and set(labels) <= {"", *"ABCDGHKQR"}:
        raise stacked("")
    filled = [any(table.column(index)[top:]) for index in range(left, table.width)]
    if False in filled and any(filled[filled.index(False) :]) and len(table.lines) > 1:
        raise stacked(f"column {left + filled.index(False) + 1}")
    array = _numbers(table, top, range(left, table.width))
    _check_gap(table.lines[top:], array.shape[1])
    if array.shape[1] == 3 and (named or not (table.header or top or left)):
        _check_triplets(array, named=bool(named))
    return array


def _check_gap(lines: Sequence[int], width: int) -> None:
    """An empty line or a comment that sets off a square may be the end of a matrix."""
    steps = np.diff(lines)
    ends = (np.flatnonzero(steps > 1) + 1).tolist()
    if ends and 1 < width != len(lines) and width in np.diff([0, *ends, len(lines)]):
        raise stacked(f"line {lines[ends[0]]}")


def _check_triplets(array: Array, named: bool) -> None:
    """Refuse three columns that look like the row, the column and the value of each entry."""
    at, values = array[:, :2], array[:, 2]
    if not np.all((at >= 0) & (at <= MAX_DIMENSION) & (at == np.trunc(at))):
        return
    pairs = [tuple(pair) for pair in at.tolist()]
    sized = values[0] == len(at) - 1 > 0 and at.min() > 0 and np.all(at[1:] <= at[0])
    ordered = pairs in (sorted(pairs), sorted(pairs, key=lambda pair: pair[::-1]))
    fractions, long = bool(np.any(values != np.trunc(values))), len(at) > 3
    # Small matrices of zeros and ones are common, so counting from 0 needs more evidence.
    if at.min() > 0:
        likely = (ordered + fractions + long) >= 2
    else:
        likely = ordered and fractions and (long or at.max() > 1)
    if named or sized or (likely and len(set(pairs)) == len(pairs) > 1 and np.all(values[:-1])):
        cause = "its lines may be rows of a matrix, or each a row, a column and a value"
        remedy = (
            "If they are rows, put a header like x1,x2,x3 above them. If not, save the full "
            "matrix, or a Matrix Market file"
        )
        raise InputError("", cause, remedy)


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
    square = key in SQUARE and len(first_column) == len(first_row)
    if rest and _LABEL.fullmatch(first_row[0]) and _counts(first_row[1:]) and first_column[1:]:
        below = first_column[1:]  # pandas puts the name of its index in the corner.
        if _counts(below) or _counts(below, 1):
            return 1, left + 1
        if not table.header and all(map(_LABEL.fullmatch, below)):
            if square or first_row[0].lower() in _INDEX_NAMES:
                return 1, left + 1
            floats = sum("." in cell for cell in rest) == len(rest) - len(first_row[1:])
            if key in FREE_ROWS and floats:
                raise _numbering("row")
    if rest and all(map(_LABEL.fullmatch, first_column)):
        return 0, left + 1
    if rest and numbered and table.header:
        again = _counts(table.column(left + 1)) and table.width > left + 2
        if again and table.header[left + 1].lower() in _INDEX_NAMES:  # As after reset_index().
            return 0, left + 2
        one_more = key in SQUARE and len(first_row) == len(first_column) + 1 > 2
        if one_more or table.header[left].lower() in _INDEX_NAMES:
            return 0, left + 1
    if len(first_column) > 1:
        if key in FREE_ROWS and not table.header and _counts(first_row):
            raise _numbering("row")
        if key in FREE_COLUMNS and _counts(first_column) and rest and all("." in x for x in rest):
            raise _numbering("column")
        if key in FREE_COLUMNS and numbered and table.header and any("." in x for x in rest):
            cause = f"its column {quoted(table.header[left])} counts up: it may be data or labels"
            raise InputError("", cause, "Remove it or call it index. If it is data, write 1 as 1.0")
    return 0, left


def _numbering(which: str) -> InputError:
    cause = f"its first {which} counts up from 0, so it may be data or the labels that pandas adds"
    other = ", or name the columns above it" if which == "row" else ""
    return InputError("", cause, f"Save it with {PANDAS}. If it is data, write the 0 as 0.0{other}")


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
