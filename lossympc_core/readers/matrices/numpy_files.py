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


def npz_contents(data: bytes) -> contents.Contents:
    """The arrays in a .npz file."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    members = [one for one in archive.infolist() if one.filename.endswith(".npy")]
    if archive.infolist() and not members:
        cause = "it is a spreadsheet or an archive, with no NumPy arrays in it"
        raise InputError("", cause, "Export the matrix as CSV, or unpack it")
    return {one.filename.removesuffix(".npy"): partial(_member, archive, one) for one in members}


def _member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Any:
    contents.check_unpacked(member.file_size)
    # zipfile unpacks the other methods with no bound, and NumPy never writes them.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError("", "it is not packed as NumPy does", "Save it again with np.savez")
    with archive.open(member) as file:
        return read_npy(file.read(member.file_size + 1))
