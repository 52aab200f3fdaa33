"""The Kalman gain and the error covariance, for a batch of covariances."""

from functools import cache

import numpy as np

from controller.algebra.whitening import whiten
from lossympc_core.arrays import Array, Mask
from lossympc_core.scenario.specs import LinearModel

# After a long outage P is so large that the update cancels all its digits. Raising its diagonal by
# this share outweighs the rounding, and so keeps the result definite.
INFLATION = 1e-14


@cache
def _half_inflated(size: int) -> Array:
    return (1 + INFLATION * np.eye(size)) / 2


def _times(stack: Array, matrix: Array) -> Array:
    """stack @ matrix, as one large product instead of many small ones."""
    if len(stack) == 1:
        return stack[0].dot(matrix)[None]  # type: ignore[no-any-return]
    product: Array = stack.reshape(-1, len(matrix)).dot(matrix)
    return product.reshape(len(stack), -1, matrix.shape[1])


def _times_transposed(left: Array, right: Array) -> Array:
    """left @ rightᵀ. NumPy multiplies small stacks far quicker if neither is a transposed view."""
    product: Array = left[0].dot(right[0].T)[None] if len(left) == 1 else left @ right.mT.copy()
    return product


def kalman_gain(model: LinearModel, covariance: Array, present: Mask | None = None) -> Array:
    """P Cᵀ (C P Cᵀ + Σv)⁻¹ as (runs, nx, ny), from all outputs or from those `present`."""
    cross = _times(covariance, model.C.T)
    spread = model.C @ cross + model.Sigma_v
    if present is not None:
        cross = cross * present[:, None, :]
        spread = np.where(present[:, :, None] & present[:, None, :], spread, np.eye(model.ny))
    _, inverse = whiten(spread)
    return cross @ inverse.mT @ inverse


def next_covariance(model: LinearModel, covariance: Array, F: Array) -> Array:
    """(A − FC) P (A − FC)ᵀ + F Σv Fᵀ + G Σw Gᵀ, where F = γ A M is (runs, nx, ny)."""
    transition = model.A - _times(F, model.C)
    covariance = (covariance + covariance.mT) * _half_inflated(model.nx)
    moved = _times_transposed(transition @ covariance, transition)
    return moved + _times_transposed(_times(F, model.Sigma_v), F) + model.disturbance
