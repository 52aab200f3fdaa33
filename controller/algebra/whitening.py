"""Cholesky factors and their inverses, for a batch of matrices that may be barely definite."""

import numpy as np
from scipy.linalg.blas import dtrmm
from scipy.linalg.lapack import dpotrf, dtrtri

from lossympc_core.arrays import Array

# After a long outage a second moment is so large that the sensor noise, which keeps it definite,
# is lost in rounding. A pivot is then raised to this share of its diagonal entry.
LEAST_PIVOT = 1e-14
# Beyond this size LAPACK, called once a matrix, beats working across the batch.
LARGE = 32


def whiten(Z: Array) -> tuple[Array, Array]:
    """Lower triangular S and S⁻¹ with Z = S Sᵀ. Z is (runs, n, n); its upper triangle is read."""
    runs, n, _ = Z.shape
    if runs == 1:
        S, failed = dpotrf(Z[0].T, 1)
        if not failed:
            return S[None], dtrtri(S, 1)[0][None]
    elif n > LARGE:
        factors, inverses = zip(*(whiten(one[None]) for one in Z), strict=True)
        return np.concatenate(factors), np.concatenate(inverses)
    # Elimination turns [Z | I] into [Sᵀ | S⁻¹], a row at a time, with the runs on the last axis.
    rows = np.zeros((n, 2 * n, runs))
    for i in range(n):
        row = rows[i, i : n + i + 1]
        row[: -i - 1] = Z[:, i, i:].T
        row[-1] = 1.0
        row -= np.einsum("kr,kcr->cr", rows[:i, i], rows[:i, i : n + i + 1])
        row[0] = np.maximum(row[0], LEAST_PIVOT * Z[:, i, i])
        row *= 1 / np.sqrt(row[0])
    both = np.ascontiguousarray(rows.transpose(2, 0, 1))
    return both[:, :, :n].mT, both[:, :, n:]


def lower_times(L: Array, X: Array, transposed: bool = False) -> Array:
    """L X, or Lᵀ X, for lower triangular L. A large product leaves out the zeros."""
    if len(L) > 1 or len(X) > 1:
        return (L.mT if transposed else L) @ X
    if L.shape[1] <= 2 * LARGE:
        product: Array = (L[0].T if transposed else L[0]).dot(X[0])
    else:
        product = dtrmm(1.0, L[0], X[0].T, side=1, lower=1, trans_a=not transposed).T
    return product[None]
