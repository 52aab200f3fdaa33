"""The one reader of delimited text and of numbers, as people and spreadsheets write them."""

import csv
import io
import itertools
import re
from array import array
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from lossympc_core.arrays import Array, Mask
from lossympc_core.errors import InputError
from lossympc_core.limits import MAX_FILE_BYTES
from lossympc_core.readers.text import quoted

# The layout is judged from this many rows: more than any title block, and quick on a long file.
SAMPLE = 200
# A file at the size limit holds no more, unless its rows are padded to one that is far too wide.
MAX_CELLS = MAX_FILE_BYTES // 2
# In order of trust: a comma may also be a decimal mark. Failing all, white space separates.
DELIMITERS = "\t;|,"
COMMENTS = ("#", "%", "//", "```")

_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?")
_SPELLING = str.maketrans("dDE\u2212\u2013\u2010\u2011", "eee----")
_GROUPING = re.compile(r"(?<=\d)[\u00a0\u202f\u2009'’](?=\d{3}(?!\d))")
# A non-breaking space between digits groups them, and so separates nothing.
_WORD = re.compile(r'"([^"]*)"|((?:\S|(?<=\d)[\u00a0\u202f\u2009](?=\d{3}(?!\d)))+)')
_SEP_LINE = re.compile(r'"?sep=(.)"?[,;\t ]*\n', re.IGNORECASE)
_MISSING = re.compile(r"[-+]?(nan|inf|infinity|∞)|n/?a|null|none|#.*[!?a]|\?", re.IGNORECASE)
_UNIT = re.compile(r"[\[(].*[\])]|[-–#%]?|[mµun]?s|dbm?", re.IGNORECASE)

Row = tuple[int, list[str]]
"""A line number, and the cells on that line."""


def parse_number(text: str, decimal_comma: bool = False) -> float | None:
    """The finite number that `text` spells, such as −1.5D+03, or None."""
    text = _GROUPING.sub("", text.strip()).translate(_SPELLING)
    if decimal_comma:
        text = text.replace(",", ".")
    if not _NUMBER.fullmatch(text):
        return None
    number = float(text)
    return number if abs(number) < np.inf else None


@dataclass(frozen=True, eq=False)
class Table:
    """Rows of equal width, still as text. Rows and columns count from 0."""

    place: str
    """What errors call the table, usually its file."""
    header: tuple[str, ...]
    """A name for each column, or nothing."""
    width: int
    cells: list[str] = field(repr=False)
    """Row after row. A short row is filled with empty cells."""
    lines: Sequence[int] = field(repr=False)
    """The line of the file, from 1, that each row is on."""
    decimal_comma: bool
    unit: str = "line"
    """What `lines` counts."""

    def only(self, keep: Mask) -> "Table":
        """The table of the rows to `keep`."""
        if keep.all():
            return self
        cells = list(itertools.compress(self.cells, np.repeat(keep, self.width).tobytes()))
        return replace(
            self, cells=cells, lines=list(itertools.compress(self.lines, keep.tobytes()))
        )

    def column(self, index: int) -> list[str]:
        """The cells of one column."""
        return self.cells[index :: self.width]

    def numbers(self, index: int) -> Array:
        """(rows,) one column, with NaN for each cell that is not a finite number."""
        cells = self.column(index)
        if "_" not in "".join(cells):  # Python would read 1_0 as 10.
            try:
                plain = np.fromiter(map(float, cells), float, len(cells))
                return np.where(np.isfinite(plain), plain, np.nan)
            except ValueError:
                pass
        known = {cell: parse_number(cell, self.decimal_comma) for cell in set(cells)}
        return np.array([known[cell] for cell in cells], dtype=float)

    def matrix(self) -> Array:
        """(rows, width) the whole table, which must hold numbers only."""
        values = np.column_stack([self.numbers(index) for index in range(self.width)])
        for row, index in np.argwhere(np.isnan(values)):
            raise self.refusal(int(row), int(index), "a number")
        return values

    def refusal(self, row: int, index: int, wanted: str) -> InputError:
        """The error for a cell that should have held `wanted`."""
        cell = self.cells[row * self.width + index]
        cause = f"column {index + 1} holds {quoted(cell) if cell else 'nothing'}, not {wanted}"
        return InputError(
            f"{self.place}, {self.unit} {self.lines[row]}", cause, f"Correct that {self.unit}"
        )


def parse_table(text: str, place: str) -> Table:
    """The table in decoded `text`, without its titles, comments and blank rows.

    Commas are decimal marks wherever something else separates the columns. So a lone column of
    values like 1,5 reads as two columns, unless they are quoted or a sep= line says otherwise.
    """
    declared = _SEP_LINE.match(text)
    if declared:
        text = text[declared.end() - 1 :]
    delimiter = declared[1].strip(' "') if declared else _delimiter(text)
    rows = _rows(text, delimiter, place)
    sample = list(itertools.islice(rows, SAMPLE))
    # Above a single column, a line is one cell however many words it has.
    if not delimiter and all(len(cells) == 1 for _, cells in sample[len(sample) // 2 :]):
        sample = [(n, x if all(map(_is_value, x)) else [" ".join(x)]) for n, x in sample]
    start = _first_data_row([cells for _, cells in sample])
    if start is None:
        raise InputError(place, "it holds no rows of numbers", "Check that this is the right file")
    width = max(len(cells) for _, cells in sample[start:])
    above = [cells for _, cells in sample[:start]]
    header = _header(above, width, delimiter) or _comment(text, sample[start][0], width, delimiter)
    width = max(width, len(header))

    flat: list[str] = []
    lines = array("I")
    for line, cells in itertools.chain(sample[start:], rows):
        if len(cells) != width:
            if len(cells) > width or len(flat) > MAX_CELLS:
                cause = f"it has {len(cells)} columns, and the table has {width}"
                raise InputError(f"{place}, line {line}", cause, "Make the rows equally long")
            cells += [""] * (width - len(cells))
        flat += cells
        lines.append(line)
    return Table(place, header, width, flat, lines, delimiter != ",")


def _is_value(cell: str) -> bool:
    return parse_number(cell, True) is not None or cell.lower() in ("true", "false", "yes", "no")


def _words(line: str) -> list[str]:
    if line.isascii() and '"' not in line:
        return line.split()
    return [inside.strip() or bare for inside, bare in _WORD.findall(line)]


def _uncommented(text: str) -> Iterator[str]:
    """The lines, with comments blanked so that the line numbers hold."""
    lines: Iterable[str] = io.StringIO(text)
    if not any(mark in text for mark in COMMENTS):
        return iter(lines)
    # A spreadsheet's #N/A is a cell, and so is a first column that is named #.
    whole, tail = re.compile(r"\s*(#(?![,;]|N/A|[A-Z/0]+[!?])|%|//|```)"), re.compile(r' #\s[^"]*$')
    return ("\n" if whole.match(line) else tail.sub("\n", line) for line in lines)


def _delimiter(text: str) -> str:
    """The character between the columns, or "" for white space."""
    filled = (line for line in _uncommented(text) if line.strip())
    lines = list(itertools.islice(filled, SAMPLE))
    split = re.compile(rf'[\s"{DELIMITERS}]+').split
    lines = [line for line in lines if any(map(_is_value, split(line)[:SAMPLE]))] or lines
    # Titles come first, so the later half speaks for the data.
    lines = [re.sub(r'"[^"]*"', "0", line).strip() for line in lines[len(lines) // 2 :]]
    found = next((one for one in DELIMITERS if 2 * sum(one in x for x in lines) > len(lines)), "")
    if found in (",", "\t"):
        # "1,5 2,5" and "1 2<tab>3" are numbers between white space.
        spaced = any(re.search(r"\d +[-+−]?\d", line) for line in lines)
        words = (word for line in lines for word in _words(line))
        if spaced and all(_is_value(word) and word.strip(",") == word for word in words):
            return ""
    return found


def _rows(text: str, delimiter: str, place: str) -> Iterator[Row]:
    """The rows that hold anything, without their empty last cells."""
    lines = _uncommented(text)
    if not delimiter:
        for number, line in enumerate(lines, 1):
            if (cells := _words(line)) and (cells[0].strip(",;") or len(cells) > 1):
                yield number, cells
        return
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=False)
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield reader.line_num, cells
    except csv.Error as error:
        where = f"{place}, line {reader.line_num}"
        raise InputError(where, f"it cannot be split ({error})", "Check its quotes") from None


def _first_data_row(rows: list[list[str]]) -> int | None:
    """Titles and headers end at the first row with values where the later rows have them."""
    values = [{i for i, cell in enumerate(row[:SAMPLE]) if _is_value(cell)} for row in rows]
    filled = [found for found in values if found]
    if not filled:
        return None
    later = filled[len(filled) // 2 :]
    usual = {i for i in set().union(*later) if 2 * sum(i in one for one in later) >= len(later)}
    first = min(usual or filled[0])
    start = next(number for number, found in enumerate(values) if first in found)
    # A first row with a mistake in it is still data: it must be refused, and not skipped.
    while start and len(row := rows[start - 1]) == len(rows[start]):
        # A name may hold a digit, but hardly so right below another row of names.
        second = start > 1 and len(rows[start - 2]) == len(row)
        spoiled = _MISSING.fullmatch(row[first]) or (second and re.search(r"\d", row[first]))
        if not (spoiled or values[start - 1] & usual):
            break
        start -= 1
    return start


def _header(above: list[list[str]], width: int, delimiter: str) -> tuple[str, ...]:
    """The nearest row above the data that names every column, and is not a row of units."""
    fitting = [row for row in above if len(row) == width or (delimiter and len(row) > width)]
    named = [row for row in fitting if not all(map(_UNIT.fullmatch, row))] or fitting
    return tuple(named[-1]) if named else ()


def _comment(text: str, line: int, width: int, delimiter: str) -> tuple[str, ...]:
    """The names in a comment just above `line`, which is how NumPy and gnuplot write a header."""
    if line == 1:
        return ()
    above, first = (one.strip() for one in text.split("\n", line)[line - 2 : line])
    if not above.startswith(COMMENTS):
        return ()
    names = [name.strip() for name in above.lstrip("#%/").split(delimiter or None)]
    if delimiter and len(names) == first.count(delimiter) + 1:
        names = names[:width]  # The last columns may be empty.
    return tuple(names) if len(names) == width and not any(map(_is_value, names)) else ()
