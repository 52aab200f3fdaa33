"""MATLAB's .mat files up to v7.

SciPy's compiled reader trusts a file's tags and sizes, so damage can crash the interpreter. The
tags are therefore walked here, and `loadmat` only ever sees one matrix that has been checked.
"""

import io
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from lossympc_core.limits import MAX_FILE_BYTES
from lossympc_core.readers.matrices import contents

HEADER = 128
BYTE_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}
"""By the last four bytes of the header."""

# The format's codes: types of elements, classes of arrays, and flags.
_INT8, _MATRIX, _COMPRESSED, _NUMERIC_TYPES = 1, 14, 15, (1, 2, 3, 4, 5, 6, 7, 9, 12, 13)
_STRUCT, _OBJECT, _SPARSE, _OPAQUE, _NUMERIC_CLASSES = 2, 3, 5, 17, range(5, 16)
_IS_LOGICAL, _IS_COMPLEX = 0x200, 0x800

Element = tuple[int, memoryview]
"""A type and its data."""


def mat4_contents(data: bytes) -> contents.Contents:
    """The variables in a v4 file, which SciPy reads in plain Python."""
    from scipy.io import loadmat, whosmat

    def load(name: str, shape: tuple[int, ...]) -> Any:
        contents.check_shape(shape)
        return loadmat(io.BytesIO(data), mat_dtype=True, variable_names=[name])[name]

    return {name: partial(load, name, shape) for name, shape, _ in whosmat(io.BytesIO(data))}


def mat5_contents(data: bytes) -> contents.Contents:
    """The variables in a v5, v6 or v7 file, with the fields of a struct as `sys.A`."""
    order = BYTE_ORDERS[data[HEADER - 4 : HEADER]]
    entries: contents.Contents = {}
    unpacked = 0
    for kind, body in _elements(memoryview(data)[HEADER:], order):
        if kind == _COMPRESSED:
            unpacker = zlib.decompressobj()
            plain = unpacker.decompress(body, MAX_FILE_BYTES + 1 - unpacked)
            unpacked += len(plain)
            contents.check_unpacked(unpacked)
            _require(unpacker.eof)
            kind, body = next(_elements(memoryview(plain), order))
        _require(kind == _MATRIX)
        _index(body, order, "", entries)
    return entries


def _require(condition: object) -> None:
    if not condition:
        raise ValueError("its parts do not fit together")


def _elements(data: memoryview, order: str) -> Iterator[Element]:
    at = 0
    while at < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        start, at = at + 8, at + 8 + size + (0 if kind == _COMPRESSED else -size % 8)
        if kind >> 16:  # Up to four bytes of data share the eight of their tag.
            kind, size, start, at = kind & 0xFFFF, kind >> 16, start - 4, start
        _require(start + size <= min(at, len(data)))
        yield kind, data[start : start + size]


def _text(data: memoryview) -> str:
    return bytes(data).partition(b"\0")[0].decode("latin-1")


def _index(body: memoryview, order: str, name: str, entries: contents.Contents) -> None:
    """Enter one array in `entries`. A field is given its `name`; a variable carries its own."""
    if not body:
        return
    parts = _elements(body, order)
    flags, size, label = next(parts), next(parts), next(parts)
    bits, _ = struct.unpack(f"{order}II", flags[1])
    kind = bits & 0xFF
    name = name or _text((size if kind == _OPAQUE else label)[1])  # An opaque array has no size.
    if not name:  # MATLAB's own store of the objects' data.
        return
    if kind in (_OBJECT, _OPAQUE):
        entries[name] = contents.matlab_object(_text(next(parts)[1]))
        return
    shape = np.frombuffer(size[1], f"{order}i4").tolist()
    if kind == _STRUCT and shape == [1, 1]:
        (width,), names = struct.unpack(f"{order}i", next(parts)[1]), next(parts)[1]
        for at, (_, field) in zip(range(0, len(names), width or 1), parts, strict=True):
            _index(field, order, f"{name}.{_text(names[at : at + width])}", entries)
    elif kind not in _NUMERIC_CLASSES:
        entries[name] = contents.NOT_NUMBERS
    elif bits & (_IS_COMPLEX | _IS_LOGICAL):  # With mat_dtype, loadmat drops imaginary parts.
        entries[name] = contents.COMPLEX if bits & _IS_COMPLEX else contents.LOGICAL
    else:
        head = [flags, size, (_INT8, memoryview(b"matrix"))]
        values = [next(parts) for _ in range(3 if kind == _SPARSE else 1)]
        entries[name] = partial(_load, shape, [*head, *values], order)


def _load(shape: list[int], parts: list[Element], order: str) -> Any:
    from scipy.io import loadmat

    def packed(kind: int, body: bytes) -> bytes:
        return struct.pack(f"{order}II", kind, len(body)) + body + bytes(-len(body) % 8)

    contents.check_shape(shape)
    _require(len(shape) == 2 and all(kind in _NUMERIC_TYPES for kind, _ in parts))
    mark = next(mark for mark, one in BYTE_ORDERS.items() if one == order)
    array = packed(_MATRIX, b"".join(packed(kind, bytes(body)) for kind, body in parts))
    value = loadmat(io.BytesIO(mark.rjust(HEADER) + array), mat_dtype=True)["matrix"]
    if isinstance(value, np.ndarray):
        return value
    if value.format == "csc":
        return from_columns(shape[0], value.indptr, value.indices, value.data)
    return value


def from_columns(rows: int, starts: Any, indices: Any, values: Any) -> Any:
    """A sparse matrix made dense. Unlike SciPy's `toarray`, this checks every index."""
    counts = np.diff(starts.astype(np.int64))
    _require(starts[0] == 0 and np.all(counts >= 0) and counts.sum() <= len(values))
    columns = np.repeat(np.arange(len(counts)), counts)
    _require(np.all(indices >= 0))
    dense = np.zeros((rows, len(counts)), values.dtype)
    dense[indices[: len(columns)], columns] = values[: len(columns)]
    return dense
