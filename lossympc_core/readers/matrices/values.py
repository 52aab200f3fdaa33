"""A scenario's matrix values, as arrays of up to two axes. `shapes` gives them their shape."""

import os
import re
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from lossympc_core.arrays import Array, masked
from lossympc_core.errors import InputError, suggest
from lossympc_core.readers.matrices import spelling
from lossympc_core.readers.matrices.contents import SERIES, check_shape, real_array
from lossympc_core.readers.text import quoted

# An extension starts with a letter, and is not the exponent of a number like 1.e3.
_EXTENSION = re.compile(r"\.(?![de]\d+$)[a-z]\w*$", re.IGNORECASE)
_FILE_TABLE = 'Write it like { file = "model.mat", name = "A" }'


def parse_array(value: object, base: Path, place: str, key: str = "") -> Array:
    """Numbers, MATLAB's spelling or a file, as a new C-ordered array of floats.

    Files are relative to `base`, and `key` is the name to look for in one.
    """
    try:
        if not isinstance(value, str | os.PathLike | Mapping):
            return plain_numbers(value)
        file = file_reference(value)
        array = spelling.parse_matlab(str(value)) if file is None else _read(base, *file, key)
    except InputError as error:
        cause = f"{error.place}: {error.cause}" if error.place else error.cause
        raise InputError(place, cause, error.remedy) from None
    # MATLAB and tables cannot tell a number from a 1×1 matrix.
    return real_array(array.reshape(()) if array.size == 1 else array)


def parse_series(value: object, base: Path, place: str, key: str = "") -> Array:
    """The same for a value with a row for each step, which may be far longer than a matrix."""
    before = SERIES.set(True)
    try:
        return parse_array(value, base, place, key)
    finally:
        SERIES.reset(before)


def file_reference(value: object) -> tuple[Path, str | None] | None:
    """The file that a matrix value names and the name in it, or None if it names no file."""
    if isinstance(value, str):
        value = value.strip()
        if value.startswith("[") or not _EXTENSION.search(value):
            return None
    elif not isinstance(value, os.PathLike | Mapping):
        return None
    given = value if isinstance(value, Mapping) else {"file": value}
    table = {str(key).strip().lower(): item for key, item in given.items()}
    for key in sorted(table.keys() - {"file", "name"}):
        raise InputError("", f"unknown key {quoted(key)}", suggest(key, ["file", "name"]))
    file, name = table.get("file"), table.get("name")
    if len(table) < len(given) or not file or not isinstance(file, str | os.PathLike):
        raise InputError("", "a table here must name one file", _FILE_TABLE)
    if not isinstance(name, str | None):
        raise InputError("", "the name must be text", _FILE_TABLE)
    # Unlike Path's, this never raises on an unknown user.
    path = Path(file) if "\0" in str(file) else Path(os.path.expanduser(file))  # noqa: PTH111
    return path, (name or "").strip() or None


def _read(base: Path, file: Path, name: str | None, key: str) -> Array:
    # The nodes import this module, and never read a file.
    from lossympc_core.readers.matrices.files import read_matrix

    return read_matrix(base / file, name, key)


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


def plain_numbers(value: Any) -> Array:
    """A number, an array, a list or a list of rows, as an array."""
    if isinstance(value, list | tuple) and value:  # Before anything walks a huge list.
        check_shape([len(value), len(value[0])] if _is_list(value[0]) else [len(value)])
    if masked(value):
        raise InputError("", "it has masked entries", "Give each a value, as with .filled(0)")
    if hasattr(value, "shape"):
        return real_array(value)
    if not _is_list(value):
        return np.array(_entry(value))
    check_shape([len(value)])
    if not any(map(_is_list, value)):
        return np.array([_entry(item) for item in value])
    if not all(map(_is_list, value)):
        raise InputError("", "it mixes numbers and rows", "Write it like [[1, 0], [0, 1]]")
    check_shape([len(value), max(map(len, value))])
    return spelling.from_rows([[_entry(item) for item in row] for row in value])


def _entry(item: Any) -> float:
    if isinstance(item, np.ndarray) and not item.ndim:
        item = item.item()
    if isinstance(item, str):
        if (number := spelling.parse_scalar(item)) is not None:
            return number
        cause = f"{quoted(item)} is not a number, and expressions are not evaluated"
        raise InputError("", cause, spelling.SHORT_FORMS)
    if isinstance(item, bool | np.bool_):
        raise InputError("", f"wanted a number, found {str(item).lower()}", "Write 1 or 0")
    if _is_list(item):
        raise InputError("", "it has more than 2 axes", "Give a number, a list or a list of rows")
    if not isinstance(item, Real):
        cause = "it holds something other than real numbers"
        raise InputError("", cause, "Write it like [[1, 0], [0, 1]]")
    try:
        return float(item)
    except OverflowError:
        raise InputError("", "it holds a number too large to use", "Rescale the model") from None
