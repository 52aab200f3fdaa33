"""Replace a linear function by its matrix, where one product is quicker than its many steps."""

import math
from collections.abc import Callable

import numpy as np

from lossympc_core.arrays import Array

Linear = Callable[[Array], Array]


def tabulate(function: Linear, shape: tuple[int, ...], most_entries: int) -> Linear:
    """`function`, which is linear from (runs, *shape), stored if its matrix is small enough."""
    size = math.prod(shape)
    image = function(np.zeros((1, *shape))).shape[1:]
    if size * math.prod(image) > most_entries:
        return function
    table = function(np.eye(size).reshape(size, *shape)).reshape(size, math.prod(image))
    table = np.ascontiguousarray(table)
    # On small arrays `dot` has half the overhead of `@`.
    return lambda batch: batch.reshape(len(batch), size).dot(table).reshape((len(batch), *image))
