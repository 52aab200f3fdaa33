"""Give a matrix the shape that its key needs, and check what the key demands of it."""

import numpy as np

from lossympc_core.arrays import Array, symmetric
from lossympc_core.errors import InputError
from lossympc_core.limits import OVERFLOW
from lossympc_core.readers.matrices.contents import PANDAS

# Asymmetry and negative eigenvalues this small, relative to the diagonal, come from rounding.
ROUNDING = 1e-9


def _found(array: Array) -> str:
    if array.ndim == 0:
        return "a single number"
    return f"a list of {len(array)}" if array.ndim == 1 else "{}×{}".format(*array.shape)


def _hint(array: Array) -> str:
    """An addition to the remedy for a wrong size, if pandas' numbering could be the cause."""
    if array.ndim == 2 and len(array) > 1:
        for which, line in (("row", array[0]), ("column", array[:, 0])):
            if np.array_equal(line, np.arange(len(line))):
                return f". If its first {which} is pandas' numbering, save it with {PANDAS}"
    return ""


def _finite(array: Array, place: str, allow_infinite: bool = False) -> Array:
    bad = ~(np.abs(array) <= OVERFLOW**0.25)
    if allow_infinite:
        bad = np.isnan(array)
    if bad.any():
        where = np.argwhere(np.atleast_1d(bad))[0]
        entry = np.atleast_1d(array)[tuple(where)]
        value = "NaN" if np.isnan(entry) else f"{entry:g}"
        position = ", ".join(str(i + 1) for i in where)
        remedy = "Replace it with a finite number below 1e25 in size"
        raise InputError(place, f"entry ({position}) is {value}", remedy)
    return array


def matrix(array: Array, place: str, rows: int | None, columns: int | None, why: str) -> Array:
    """A rows × columns matrix, where None is any size. A flat list may be one row or column.

    Where a square matrix fits, a number is a multiple of I.
    """
    result = _finite(array, place)
    sizes = {size for size in (rows, columns) if size is not None}
    if array.ndim == 0 and len(sizes) == 1:
        return array.item() * np.eye(sizes.pop())
    if array.ndim < 2:
        is_column = rows == array.size and columns in (None, 1)
        result = array.reshape((-1, 1) if is_column else (1, -1))
    if rows not in (None, result.shape[0]) or columns not in (None, result.shape[1]):
        wanted = f"{rows}×{columns}"
        if rows is None or columns is None:
            wanted = f"with {columns} columns" if rows is None else f"with {rows} rows"
        flipped = rows in (None, result.shape[1]) and columns in (None, result.shape[0])
        remedy = (
            "Transpose it" if flipped and array.ndim == 2 else f"Correct its size{_hint(array)}"
        )
        raise InputError(place, f"wanted a matrix {wanted} ({why}), found {_found(array)}", remedy)
    return result


def square(array: Array, place: str, size: int, why: str) -> Array:
    """A square matrix. A number is a multiple of I, and a list is the diagonal."""
    _finite(array, place)
    if array.size == 1 and array.ndim != 1:
        return array.item() * np.eye(size)
    if array.size == size and size in array.shape:
        return np.diag(array.ravel())
    if array.shape != (size, size):
        raise InputError(
            place,
            f"wanted {size}×{size} ({why}), found {_found(array)}",
            f"Give the full matrix, its {size} diagonal entries, or one number{_hint(array)}",
        )
    return array


def vector(array: Array, place: str, size: int, why: str, allow_infinite: bool = False) -> Array:
    """A flat vector, from a list, a row or a column. A number stands for every entry."""
    _finite(array, place, allow_infinite)
    if array.ndim == 0:
        return np.full(size, array.item())
    if array.size != size or size not in array.shape:
        cause = f"wanted {size} entries ({why}), found {_found(array)}"
        raise InputError(place, cause, f"Correct its length{_hint(array)}")
    return array.ravel()


def semidefinite(array: Array, place: str, size: int, why: str, strict: bool = False) -> Array:
    """A symmetric positive semidefinite matrix; with `strict`, a positive definite one."""
    result = square(array, place, size, why)
    # Judge on a unit diagonal, so that the units of the variables don't matter.
    scale = np.sqrt(np.abs(np.diag(result)))
    scale[scale == 0] = scale.max() or 1.0
    scaled = result / np.outer(scale, scale)
    gap = np.abs(scaled - scaled.T)
    if gap.max() > ROUNDING:
        i, j = np.unravel_index(gap.argmax(), gap.shape)
        raise InputError(
            place,
            f"it is not symmetric: entry ({i + 1}, {j + 1}) is {result[i, j]:.12g} "
            f"but entry ({j + 1}, {i + 1}) is {result[j, i]:.12g}",
            "Make the two equal",
        )
    result = symmetric(result)
    least = np.linalg.eigvalsh(symmetric(scaled))[0]
    if least <= (ROUNDING**1.5 if strict else -ROUNDING):
        kind = "positive definite" if strict else "positive semidefinite"
        raise InputError(
            place,
            f"it must be {kind}, but has the eigenvalue {np.linalg.eigvalsh(result)[0]:.3g}",
            "Check its signs, or add a small positive number to its diagonal",
        )
    return result
