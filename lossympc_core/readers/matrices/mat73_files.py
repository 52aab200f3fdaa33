"""MATLAB's v7.3 files, which are HDF5 with every array transposed. They need h5py."""

import io
import math
import zlib
from functools import partial
from typing import Any

import numpy as np

from lossympc_core.arrays import Array
from lossympc_core.errors import InputError
from lossympc_core.limits import MAX_FILE_BYTES
from lossympc_core.readers.matrices import contents
from lossympc_core.readers.matrices.mat_files import from_columns

_NUMERIC = {"double", "single", *(f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64))}
# HDF5's codes for the filters that MATLAB applies, in its order.
_SHUFFLE, _DEFLATE, _CHECKSUM = 2, 1, 3
_OTHERS = {
    "logical": contents.LOGICAL,
    "char": contents.NOT_NUMBERS,
    "cell": contents.NOT_NUMBERS,
    "": contents.NOT_NUMBERS,
}


def read_mat73(data: bytes, name: str | None, key: str) -> Array:
    """One matrix of a v7.3 file, chosen as `pick` does."""
    try:
        import h5py
    except ImportError:
        remedy = "Run pip install 'lossympc[mat73]', or save it again in MATLAB with -v7"
        raise InputError("", "it is a MATLAB v7.3 file, which needs h5py", remedy) from None
    with h5py.File(io.BytesIO(data), "r") as file:
        # This walk takes hard links only, and each node once. No other lookup is made, since a
        # soft or external link could lead into another file.
        nodes: dict[str, Any] = {}
        file.visititems(nodes.__setitem__)
        entries: contents.Contents = {}
        structs = {""}
        for path, node in nodes.items():
            if path.startswith("#") or path.rpartition("/")[0] not in structs:
                continue
            kind = node.attrs.get("MATLAB_class", b"")
            kind = kind.decode("latin-1") if isinstance(kind, bytes) else str(kind)
            dotted = path.replace("/", ".")
            if kind == "struct":
                structs.add(path)
            elif kind not in _NUMERIC:
                entries[dotted] = _OTHERS.get(kind) or contents.matlab_object(kind)
            elif node.attrs.get("MATLAB_empty"):
                entries[dotted] = contents.Other("empty")
            elif "MATLAB_sparse" in node.attrs:
                entries[dotted] = partial(_sparse, nodes, path)
            else:
                entries[dotted] = partial(_dense, node)
        return contents.pick(entries, name, key)


def _dense(node: Any) -> Any:
    contents.check_shape(node.shape[::-1])
    return _values(node).T


def _sparse(nodes: dict[str, Any], path: str) -> Any:
    rows, starts = int(nodes[path].attrs["MATLAB_sparse"]), nodes[f"{path}/jc"]
    contents.check_shape([rows, starts.size - 1])
    if f"{path}/data" not in nodes:
        return np.zeros((rows, starts.size - 1))
    return from_columns(rows, *(_values(nodes[f"{path}/{part}"]) for part in ("jc", "ir", "data")))


def _values(node: Any) -> Any:
    if node.external or node.is_virtual:
        cause = "its numbers are kept in another file, which is not followed"
        raise InputError("", cause, "Save the matrix itself")
    if node.dtype.names == ("real", "imag"):
        raise InputError("", f"it is {contents.COMPLEX.what}", contents.COMPLEX.remedy)
    contents.check_type(node.dtype)
    contents.check_unpacked(max(node.size, math.prod(node.chunks or ())) * node.dtype.itemsize)
    if node.chunks:
        _check_chunks(node)
    return node[()]


def _check_chunks(node: Any) -> None:
    """HDF5 unpacks a chunk with no bound, whatever size it declares. So each is measured first."""
    plan = node.id.get_create_plist()
    filters = [plan.get_filter(index)[0] for index in range(plan.get_nfilters())]
    if _DEFLATE not in filters and set(filters) <= {_SHUFFLE, _CHECKSUM}:
        return
    at = filters.index(_DEFLATE) if _DEFLATE in filters else 0
    if set(filters[:at]) - {_SHUFFLE, _CHECKSUM} or filters[at:] not in (
        [_DEFLATE],
        [_DEFLATE, _CHECKSUM],
    ):
        raise InputError("", "it is not packed as MATLAB does", "Save it again in MATLAB")
    chunks: list[Any] = []
    node.id.chunk_iter(chunks.append)
    unpacked = 0
    for chunk in chunks:
        skipped, data = node.id.read_direct_chunk(chunk.chunk_offset)
        if not skipped >> at & 1:
            data = zlib.decompressobj().decompress(data, MAX_FILE_BYTES + 1 - unpacked)
        unpacked += len(data)
        contents.check_unpacked(unpacked)
