"""Replace a linear function by its matrix, where one product is quicker than its many steps."""

import math
from collections.abc import Callable

import numpy as np

from lossympc_core.arrays import Array

Linear = Callable[[Array], Array]

# A larger table is read from slow memory, so it pays to leave out the outputs that are always zero.
CACHED = 100_000


def tabulate(function: Linear, shape: tuple[int, ...], most_entries: int) -> Linear:
    """`function`, which is linear from (runs, *shape), stored if its matrix is small enough."""
    size = math.prod(shape)
    image = function(np.zeros((1, *shape))).shape[1:]
    if size * math.prod(image) > most_entries:
        return function
    table = function(np.eye(size).reshape(size, *shape)).reshape(size, math.prod(image))
    used = np.flatnonzero(table.any(axis=0))
    if table.size > CACHED and 3 * len(used) < 2 * table.shape[1]:
        # The others all come from one last column of zeros.
        packed = np.pad(table.take(used, axis=1), ((0, 0), (0, 1)))
        source = np.full(image, len(used))
        source.flat[used] = np.arange(len(used))
        return lambda batch: batch.reshape(len(batch), size).dot(packed).take(source, axis=1)
    table = np.ascontiguousarray(table)
    # On small arrays `dot` has half the overhead of `@`.
    return lambda batch: batch.reshape(len(batch), size).dot(table).reshape((len(batch), *image))
