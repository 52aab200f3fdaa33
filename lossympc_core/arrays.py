"""Array types and the few matrix helpers that several packages need."""

import numpy as np
from numpy.typing import NDArray

from lossympc_core.limits import OVERFLOW

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]


def symmetric(matrix: Array) -> Array:
    """(X + Xᵀ) / 2 over the last two axes."""
    return 0.5 * (matrix + matrix.mT)


def kron(left: Array, right: Array) -> Array:
    """The Kronecker product, typed as doubles."""
    return np.asarray(np.kron(left, right), dtype=np.float64)


def square_root(matrix: Array) -> Array:
    """The symmetric root S of a semidefinite matrix. It is unique, so machines agree on it.

    It comes from the root on a unit diagonal, turned to be symmetric. So S Sᵀ is right in every
    entry, even where the variables' sizes lie many decades apart.
    """
    scale = np.sqrt(np.abs(matrix.diagonal()))
    divisor = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(matrix / np.outer(divisor, divisor))
    factor = scale[:, None] * vectors * np.sqrt(np.maximum(values, 0.0))
    left, _, right = np.linalg.svd(factor)
    root: Array = factor @ (left @ right).T
    return root


def spectral_radius(matrix: Array) -> float:
    """The largest modulus of an eigenvalue."""
    return float(np.abs(np.linalg.eigvals(matrix)).max())


def masked(value: object) -> bool:
    """Whether a masked array hides any entry, also inside lists. Converting it would reveal it."""
    if isinstance(value, list | tuple):
        return any(map(masked, value))
    return isinstance(value, np.ma.MaskedArray) and bool(np.ma.getmaskarray(value).any())


def overflowed(rows: Array) -> Mask:
    """Which rows of a (runs, n) array hold a NaN or a number past the range we compute in."""
    within: Mask = np.abs(rows).max(axis=-1) <= OVERFLOW
    return ~within
