"""Theorem 4 for the corrected law: a quadratic budget's bound when the true λ is not the assumed.

It is for the open-loop policy. docs/method.md has the derivation and the symbols.
"""

import math
from typing import NamedTuple

import numpy as np

from controller.algebra.chain import Chain
from controller.algebra.kalman import kalman_gain, next_covariance
from controller.algebra.mean_square import error_map, error_source
from controller.design.forms import FixedLoop, Form
from lossympc_core.arrays import Array, symmetric
from lossympc_core.scenario.specs import ControllerSpec

# The sums stop where the rest weighs this little, or where the moments have settled to this.
NEGLIGIBLE = 1e-7
MOST_STEPS = 4000


class Shift(NamedTuple):
    """What an error in λ adds to μ_0."""

    linear: float
    """Δλ Σ β^(k+1) 𝓛(E Σ_k), the term of the paper's kind. It is exact when m_k = 0."""
    guaranteed: float
    """The same plus a bound on all the rest. Infinite where no bound was found."""


def _moments(spec: ControllerSpec, M: Array, true: float, steps: int) -> tuple[Array, Array] | None:
    """E Σ_k and a bound on E[m_k m_kᵀ] for `steps` steps, or until both have settled."""
    model = spec.model
    link = Chain.independent(true)
    spread, source = error_map(model, M, link), error_source(model, M, link)
    error = floor = lossless = spec.prior_covariance
    errors, gaps = [], []
    for _ in range(min(steps, MOST_STEPS)):
        errors.append(error)
        gaps.append(error - floor)
        # The Kalman covariance is never below the one that it has when every packet arrives.
        F = model.A @ kalman_gain(model, lossless[None])
        lost, lossless = next_covariance(model, np.stack([floor, lossless]), np.vstack([0 * F, F]))
        floor = (1 - true) * lost + true * lossless
        error = (spread(error[None]) + source)[0]
        change = np.abs(error - errors[-1]).max() + np.abs(error - floor - gaps[-1]).max()
        if change <= NEGLIGIBLE * np.abs(error).max():
            break
    else:
        if steps > MOST_STEPS:
            return None
    return np.array(errors), np.array(gaps)


def bound_shift(
    spec: ControllerSpec, loop: FixedLoop, budget: Form, start: float, true: float
) -> Shift:
    """How far the bound on a budget's left side moves from μ_0 = `start`, at arrival `true`."""
    model, beta, delta = spec.model, budget.discount, true - spec.arrival
    steps = math.ceil(2 * math.log(NEGLIGIBLE) / math.log(beta))
    stable = error_map(model, loop.gains.M, Chain.independent(true)).stable()
    moments = _moments(spec, loop.gains.M, true, steps) if stable else None
    if moments is None:
        return Shift(math.nan, math.inf)
    errors, gaps = moments
    P = budget.base[0, 1:, 1:]
    S = loop.J.T @ P @ loop.J
    jump = model.C.T @ S @ model.C
    N = jump + 2 * symmetric(model.C.T @ loop.J.T @ P[:, : model.nx] @ model.A)

    def weights(ratio: float) -> Array:
        """ratio^(k+1), where the last step also stands for all later ones."""
        powers = ratio ** np.arange(1.0, len(errors) + 1)
        powers[-1] /= 1 - ratio
        return powers

    linear = delta * weights(beta) * (np.tensordot(errors, N) + np.vdot(S, model.Sigma_v))
    # The most that tr(remainder · X) can be for 0 ⪯ X ⪯ gap.
    values, vectors = np.linalg.eigh(gaps)
    roots = vectors * np.sqrt(np.maximum(values, 0))[:, None, :]
    remainder = delta * ((1 - 2 * spec.arrival) * jump - N)
    worst = np.maximum(np.linalg.eigvalsh(roots.mT @ remainder @ roots), 0).sum(axis=1)
    added = np.cumsum(linear + weights(beta) * worst)
    cross = abs(delta) * weights(beta**0.5) @ np.sqrt(np.maximum(np.tensordot(gaps, jump), 0))
    largest = math.sqrt(max(start, 0.0) + max(added.max(), 0.0)) + cross
    return Shift(float(linear.sum()), float(added[-1] + 2 * cross * largest))


def tolerated_arrival(
    spec: ControllerSpec, loop: FixedLoop, budget: Form, start: float, bound: float
) -> float:
    """A true λ, as low as bisection finds, at which μ_0 = `start` still guarantees `bound`."""
    low, high = 0.0, spec.arrival
    while high - low > 1e-3:
        middle = (low + high) / 2
        kept = start + bound_shift(spec, loop, budget, start, middle).guaranteed <= bound
        low, high = (low, middle) if kept else (middle, high)
    return high
