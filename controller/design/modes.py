"""The modes of a plant that an input cannot move, or that a sensor cannot see."""

import numpy as np
from scipy.linalg import matrix_balance

from lossympc_core.arrays import Array

# A mode this close to the unit circle does not decay in any run of practical length.
MARGINAL = 1e-8
# The least singular value of [A − zI, B] below which the rank counts as lost. It is far above
# rounding because a repeated eigenvalue z is itself only found to a root of the precision.
RANK_LOST = 1e-10


# A repeated mode on the unit circle, such as a ramp's, is found only to this.
ON_CIRCLE = 1e-5


def movable_states(A: Array, B: Array) -> Array | None:
    """If no input moves some mode on the unit circle, an orthonormal basis of what inputs reach."""
    if not hidden_mode(A, B):
        return None
    shift = A - np.trace(A) / len(A) * np.eye(len(A))  # It reaches the same, but turns faster.
    basis, new = np.zeros((len(A), 0)), B / (np.linalg.norm(B) or 1.0)
    while new.size and basis.shape[1] < len(A):
        for _ in range(2):
            new = new - basis @ (basis.T @ new)
        left, values, _ = np.linalg.svd(new, False)
        basis = np.hstack([basis, fresh := left[:, values > RANK_LOST]])
        new = shift @ fresh / (np.linalg.norm(shift) or 1.0)
    return basis


def hidden_mode(
    A: Array, B: Array, on_circle_only: bool = False, least: float = 1 - MARGINAL
) -> str | None:
    """In words, a mode of A, of modulus `least` or more, that B does not reach (the Hautus test).

    Pass Aᵀ and Cᵀ for one that C does not see.
    """
    A, (scale, _) = matrix_balance(A, permute=False, separate=True)
    B = B / scale[:, None]
    B = B / np.maximum(np.linalg.norm(B, axis=0), np.finfo(float).tiny)
    for z in sorted(np.linalg.eigvals(A), key=abs, reverse=True):
        if abs(z) < least or z.imag < 0 or (on_circle_only and abs(z) > 1 + MARGINAL):
            continue
        left, values, _ = np.linalg.svd(np.hstack([A - z * np.eye(len(A)), B]), False)
        if values[-1] < RANK_LOST * max(1.0, values[0]):
            share = np.abs(left[:, -1])
            states = ", ".join(f"x{i + 1}" for i in np.flatnonzero(share > 0.3 * share.max()))
            value = f"{z.real:.5g}" if z.imag == 0 else f"{z.real:.5g} ± {z.imag:.5g}i"
            return f"the mode with discrete-time eigenvalue {value} (mainly in {states})"
    return None
