"""The work around a plan, as loops. For one run, NumPy spends far longer on its calls than on this.

Each function names the plain one that it stands for.
"""

import numpy as np
from numpy.typing import NDArray

from controller.algebra.kalman import INFLATION
from controller.algebra.whitening import LEAST_PIVOT
from controller.compiled.lanes import entry, inner
from lossympc_core.arrays import Array, Mask


@inner
def _product(left: Array, right: Array, transposed: bool) -> Array:
    """left @ right, or left @ rightᵀ."""
    out = np.zeros((left.shape[0], right.shape[0] if transposed else right.shape[1]))
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            for k in range(left.shape[1]):
                out[i, j] += left[i, k] * (right[j, k] if transposed else right[k, j])
    return out


@inner
def _kalman_gain(C: Array, Sigma_v: Array, P: Array, present: Mask, gain: Array) -> None:
    """`kalman_gain`, by Gauss-Jordan elimination among the outputs that are present."""
    cross = _product(P, C, np.bool_(True))
    spread, (nx, ny) = _product(C, cross, np.bool_(False)), gain.shape
    least = np.zeros(ny)
    for j in range(ny):
        for i in range(ny):
            spread[i, j] += Sigma_v[i, j]
        for i in range(nx):
            gain[i, j] = cross[i, j]
        least[j] = LEAST_PIVOT * spread[j, j]
    for p in range(ny):
        spread[p, p] = max(spread[p, p], least[p])
        for j in range(ny if present[p] else 0):
            share = spread[p, j] / spread[p, p] if j != p else 0.0
            for i in range(ny):
                spread[i, j] -= share * spread[i, p]
            for i in range(nx):
                gain[i, j] -= share * gain[i, p]
    for j in range(ny):
        for i in range(nx):
            gain[i, j] /= spread[j, j]


@inner
def _moved(AB: Array, C: Array, F: Array, estimate: Array, y: Array, u: Array) -> Array:
    """A x̂ + B u + F (y − C x̂), where F = γ A M."""
    nx, ahead = len(AB), np.zeros((1, len(AB)))
    seen = _product(estimate, C, np.bool_(True))
    for i in range(nx):
        for j in range(AB.shape[1]):
            ahead[0, i] += AB[i, j] * (estimate[0, j] if j < nx else u[0, j - nx])
        for j in range(len(C)):
            ahead[0, i] += F[i, j] * (y[0, j] - seen[0, j])
    return ahead


@entry
def advance(
    model: tuple[Array, Array, Array, Array, Array, Array],
    published: bool,
    mean: Array,
    covariance: Array,
    estimate: Array,
    y: Array,
    arrived: Mask,
    u: Array,
) -> tuple[Array, Array, Array]:
    """`Belief.advance` for one run. The model is A, [A B], C, Σv, G Σw Gᵀ and M."""
    A, AB, C, Sigma_v, disturbance, M = model
    (nx, ny), yes, no = M.shape, np.bool_(True), np.bool_(False)
    P, gain, present = np.zeros((nx, nx)), M.copy(), np.zeros(ny, np.bool_)
    for j in range(ny):
        present[j] = arrived[0, min(j, arrived.shape[1] - 1)]
    if not published:
        _kalman_gain(C, Sigma_v, covariance[0], present, gain)
    F, fixed = _product(A, gain, no), _product(A, M, no)
    for i in range(nx):
        for j in range(ny):
            if not present[j]:
                F[i, j] = fixed[i, j] = 0.0
    transition = _product(F, C, no)
    for i in range(nx):
        for j in range(nx):
            transition[i, j] = A[i, j] - transition[i, j]
            P[i, j] = (covariance[0, i, j] + covariance[0, j, i]) * (1 + INFLATION * (i == j)) / 2
    P = _product(_product(transition, P, no), transition, yes)
    noise, ahead = _product(_product(F, Sigma_v, no), F, yes), np.zeros((1, nx, nx))
    for i in range(nx):
        for j in range(nx):
            ahead[0, i, j] = P[i, j] + noise[i, j] + disturbance[i, j]
    return _moved(AB, C, F, mean, y, u), ahead, _moved(AB, C, fixed, estimate, y, u)


@entry
def moments(mean: Array, covariance: Array, estimate: Array, z: Array, target: Array) -> Array:
    """`Belief.moment`."""
    (runs, nx), size = mean.shape, 1 + mean.shape[1] + z.shape[1]
    out, eta = np.zeros((runs, size, size)), np.zeros(size)
    eta[0] = 1.0
    for run in range(runs):
        for i in range(nx):
            eta[1 + i] = mean[run, i] - estimate[run, i]
        for i in range(z.shape[1]):
            eta[1 + nx + i] = z[run, i] - target[i]
        for i in range(size):
            for j in range(size):
                inside = 0 < i <= nx and 0 < j <= nx
                out[run, i, j] = eta[i] * eta[j] + (
                    covariance[run, i - 1, j - 1] if inside else 0.0
                )
    return out


@entry
def shift(plan: Array, zeta: Array, nu: int) -> Array:
    """`shifted`, for Θᵀ."""
    (runs, regressors, n), ny, moved = plan.shape, zeta.shape[1], np.zeros(plan.shape)
    for run in range(runs):
        for i in range(regressors):
            row, weight = (i - ny, 1.0) if i > ny else (0, zeta[run, i - 1] if i else 1.0)
            for c in range(n - nu):
                moved[run, row, c] += weight * plan[run, i, nu + c]
    return moved


@entry
def kernel_inputs(
    moment: Array, sensors: Array, base: Array, from_start: Array, places: NDArray[np.intp], nx: int
) -> Array:
    """`start_terms`, with each form at its place, and the inputs of `stored_moments`."""
    (runs, size, _), states, forms = moment.shape, sensors.shape[1], len(places)
    n = from_start.shape[1] // forms
    given = np.zeros((runs, 3 + 3 * n + states * (nx + 1) * (nx + 2) // 2))
    for run in range(runs):
        row, at = given[run], 3 + 3 * n
        for q in range(states):
            for i in range(size):
                mean = sensors[run, q] * moment[run, 0, i]
                for f in range(forms):
                    first = 3 + places[f] * n
                    for c in range(n):
                        row[first + c] += mean * from_start[q * size + i, f * n + c]
                for j in range(size):
                    value = sensors[run, q] * moment[run, i, j]
                    for f in range(forms):
                        row[places[f]] += value * base[i * size + j, q, f]
                    if i <= j <= nx:
                        row[at], at = value, at + 1
    return given
