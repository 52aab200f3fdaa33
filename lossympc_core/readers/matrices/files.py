"""Read a matrix from a file, in the format that its first bytes show."""

import io
import os
import warnings
import zipfile
from contextlib import suppress
from pathlib import Path

from lossympc_core.arrays import Array
from lossympc_core.errors import InputError
from lossympc_core.readers.matrices import mat_files
from lossympc_core.readers.matrices.contents import pick, real_array
from lossympc_core.readers.matrices.mat73_files import read_mat73
from lossympc_core.readers.matrices.numpy_files import npz_contents, read_npy
from lossympc_core.readers.matrices.spreadsheets import WORKBOOK, read_spreadsheet
from lossympc_core.readers.matrices.text_files import read_text_matrix
from lossympc_core.readers.text import decode, quoted, read_unpacked


def read_matrix(path: Path, name: str | None = None, key: str = "") -> Array:
    """The matrix `name` in a file. Without a name, the one called like `key`, or the only one."""
    path = _located(path)
    data = read_unpacked(path)
    try:
        array = _read_binary(data, path.suffix.lower(), name, key)
        if array is None:
            array = read_text_matrix(decode(data, ""), name, key, path.suffix.lower() == ".m")
        return array
    except InputError as error:
        place = ", ".join(filter(None, [str(path), error.place.removeprefix(", ")]))
        raise InputError(place, error.cause, error.remedy) from None


def _located(path: Path) -> Path:
    """`path`, or else the one file that it would name on Windows."""
    if os.path.lexists(path):
        return path
    with suppress(OSError, ValueError):
        wanted = Path(str(path).replace("\\", "/"))
        near = [one for one in wanted.parent.iterdir() if one.name.lower() == wanted.name.lower()]
        if len(near) == 1:
            return near[0]
    return path


def _read_binary(data: bytes, suffix: str, name: str | None, key: str) -> Array | None:
    """The matrix, or None if `data` is in none of the binary formats."""
    try:
        with warnings.catch_warnings(action="ignore"):
            if data.startswith(b"\x93NUMPY"):
                return real_array(read_npy(data))
            if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
                archive = zipfile.ZipFile(io.BytesIO(data))
                if WORKBOOK in archive.namelist():
                    return read_spreadsheet(archive, name, key)
                return pick(npz_contents(archive), name, key)
            if data[mat_files.HEADER - 4 : mat_files.HEADER] in (b"\x00\x02IM", b"\x02\x00MI"):
                return read_mat73(data, name, key)
            if data[mat_files.HEADER - 4 : mat_files.HEADER] in mat_files.BYTE_ORDERS:
                return pick(mat_files.mat5_contents(data), name, key)
            if suffix == ".mat" and b"\0\0" in data[:4]:
                return pick(mat_files.mat4_contents(data), name, key)
    except InputError:
        raise
    except Exception as error:  # On damaged data these libraries raise errors of every kind.
        cause = f"it is damaged or cut short ({quoted(str(error) or type(error).__name__)})"
        raise InputError("", cause, "Copy or save it again") from None
    if data.startswith((b"Octave-1-", b"\x89HDF")):
        cause = "it is in Octave's binary format or plain HDF5"
        raise InputError("", cause, "Save it as a MATLAB file, in Octave with save -v7 model.mat")
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        cause = "it is an old .xls spreadsheet, or one with a password"
        raise InputError("", cause, "Save it as .xlsx with no password, or as CSV")
    return None
