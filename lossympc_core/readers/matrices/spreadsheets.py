"""Excel's .xlsx files. Each sheet is a table, and its name is the matrix's."""

import io
import itertools
import re
import zipfile
from collections.abc import Iterator
from functools import partial
from typing import Any

from lossympc_core.arrays import Array
from lossympc_core.errors import InputError
from lossympc_core.readers.matrices import contents
from lossympc_core.readers.matrices.numpy_files import unpack
from lossympc_core.readers.matrices.table_files import check_count, read_table

WORKBOOK = "xl/workbook.xml"
# Excel's own limit. A damaged file may number a row far beyond it.
MAX_ROWS = 2**20


def read_spreadsheet(archive: zipfile.ZipFile, name: str | None, key: str) -> Array:
    """The sheet that `pick` chooses. For a series, `name` may be a column's instead."""
    from openpyxl import load_workbook

    plain = _unpacked(archive)
    values, formulas = (
        load_workbook(io.BytesIO(plain), read_only=True, data_only=cached, keep_links=False)
        for cached in (True, False)
    )
    # A program that cannot calculate stores 0 for each formula, and asks Excel to do it.
    stale = re.search(rb'fullCalcOnLoad="(1|true)"', unpack(archive, archive.getinfo(WORKBOOK)))
    column = None
    if contents.SERIES.get() and name and name.lower() not in map(str.lower, values.sheetnames):
        name, column = None, name

    def load(title: str) -> Array:
        try:
            text = _text(values[title], formulas[title], (None, 0) if stale else (None,))
            return read_table(text, column or name, key)
        except InputError as error:
            place = ", ".join(filter(None, [f"sheet {title}", error.place.removeprefix(", ")]))
            raise InputError(
                place.replace(", line ", ", row "), error.cause, error.remedy
            ) from None

    filled = [
        sheet.title
        for sheet in formulas.worksheets
        if any(cell.value is not None for row in _rows(sheet) for cell in row)
    ]
    return contents.pick({title: partial(load, title) for title in filled}, name, key)


def _unpacked(archive: zipfile.ZipFile) -> bytes:
    """The archive with nothing compressed, since openpyxl would unpack it with no bound."""
    contents.check_unpacked(sum(member.file_size for member in archive.infolist()))
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as plain:
        for member in archive.infolist():
            data = unpack(archive, member)
            if b"<!ENTITY" in data.replace(b"\0", b""):
                raise ValueError("it defines XML entities")
            plain.writestr(member.filename, data)
    return file.getvalue()


def _rows(sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # Some programs state a wrong size, which would cut the table.
    return itertools.islice(sheet.iter_rows(), MAX_ROWS)


def _text(values: Any, formulas: Any, unknown: tuple[int | None, ...]) -> str:
    """A sheet as CSV with a line for each row. A formula's stored value may be `unknown`."""
    lines, rows, numbers = [], 0, 0
    for row, typed in zip(_rows(values), _rows(formulas), strict=True):
        for cell, source in zip(row, typed, strict=True):
            if source.data_type == "f" and cell.value in unknown and cell.data_type != "str":
                cause = f"cell {source.coordinate} is a formula that has not been calculated"
                raise InputError("", cause, "Open the file in Excel or LibreOffice, and save it")
        found = sum(isinstance(cell.value, int | float) for cell in row)
        rows, numbers = rows + bool(found), numbers + found
        check_count(rows, numbers)
        lines.append(";".join(_cell(cell.value) for cell in row).rstrip(";") + ";")
    return "\n".join(lines) + "\n"


def _cell(value: object) -> str:
    if value is None or isinstance(value, int | float):
        return "" if value is None else repr(value)
    return '"' + " ".join(str(value).replace('"', "'").split()) + '"'
