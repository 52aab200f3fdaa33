"""A scenario's matrix values, as arrays of up to two axes. `shapes` gives them their shape."""

from pathlib import Path

import numpy as np

from lossympc_core.arrays import Array
from lossympc_core.errors import InputError


def parse_array(value: object, base: Path, place: str) -> Array:
    """A number, a list or a list of rows, as a new C-ordered array of floats."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(
            place, "the rows differ in length", "Give every row the same number of entries"
        ) from None
    if array.dtype.kind not in "iuf":
        raise InputError(
            place, "it holds something other than real numbers", "Write it like [[1, 0], [0, 1]]"
        )
    if array.ndim > 2 or array.size == 0:
        found = "it is empty" if array.size == 0 else f"it has {array.ndim} axes"
        raise InputError(place, found, "Give a number, a list or a list of rows")
    return np.array(array, dtype=np.float64, order="C")
