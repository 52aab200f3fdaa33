"""NumPy's .npy and .npz files. Nothing in them is ever unpickled."""

import io
import zipfile
from functools import partial
from typing import Any

import numpy as np
from numpy.lib import format as npy

from lossympc_core.errors import InputError
from lossympc_core.readers.matrices import contents


def read_npy(data: bytes) -> Any:
    """The array in a .npy file, once its header has passed the limits."""
    file = io.BytesIO(data)
    first = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(file)
    if dtype.hasobject:
        cause = "it holds pickled Python objects, which are never loaded"
        raise InputError("", cause, "Save plain arrays, as in np.savez(FILE, A=A, B=B)")
    contents.check_type(dtype)
    contents.check_shape(shape)
    return np.load(io.BytesIO(data), allow_pickle=False)


def npz_contents(archive: zipfile.ZipFile) -> contents.Contents:
    """The arrays in a .npz file."""
    members = [one for one in archive.infolist() if one.filename.endswith(".npy")]
    if archive.infolist() and not members:
        cause = "it is an archive or a spreadsheet, but neither .npz nor .xlsx"
        raise InputError("", cause, "Save it as .xlsx or CSV, or unpack it")
    return {one.filename.removesuffix(".npy"): partial(_member, archive, one) for one in members}


def _member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Any:
    return read_npy(unpack(archive, member))


def unpack(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    """One member, never unpacked past the size that it declares, nor past the limit."""
    contents.check_unpacked(member.file_size)
    # zipfile unpacks the other methods with no bound, and neither NumPy nor Excel writes them.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError("", "it is not packed as NumPy and Excel do", "Save it again")
    with archive.open(member) as file:
        return file.read(member.file_size + 1)
