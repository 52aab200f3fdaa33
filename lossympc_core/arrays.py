"""Array types and the few matrix helpers that several packages need."""

import numpy as np
from numpy.typing import NDArray

from lossympc_core.limits import OVERFLOW

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]


def symmetric(matrix: Array) -> Array:
    """(X + Xᵀ) / 2 over the last two axes."""
    return 0.5 * (matrix + matrix.mT)


def square_root(matrix: Array) -> Array:
    """The symmetric root of a semidefinite matrix. It is unique, so machines agree on it."""
    values, vectors = np.linalg.eigh(matrix)
    return np.ascontiguousarray((vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T)


def spectral_radius(matrix: Array) -> float:
    """The largest modulus of an eigenvalue."""
    return float(np.abs(np.linalg.eigvals(matrix)).max())


def overflowed(rows: Array) -> Mask:
    """Which rows of a (runs, n) array hold a NaN or a number past the range we compute in."""
    within: Mask = np.abs(rows).max(axis=-1) <= OVERFLOW
    return ~within
