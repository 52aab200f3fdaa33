"""Predicted second moments by recursion, with no enumeration of loss patterns.

With e = x − x̂ and ζ_i = γ_i (C e_i + v_i), the error obeys e_{i+1} = A e_i − A M ζ_i + G w_i,
whatever the plan is. The plan is a function of the regressor s = (1, ζ_0, …, ζ_{N−1}).
"""

from collections.abc import Callable, Sequence

import numpy as np

from controller.algebra.mean_square import error_map, error_source
from controller.algebra.stored_map import tabulate
from controller.design.forms import FixedLoop, Form
from lossympc_core.arrays import Array

# A stored map of this many numbers still fits in a processor's last cache.
STORED_ENTRIES = 2_000_000


def regressor_moments(loop: FixedLoop, stages: int, start: Array) -> tuple[Array, list[Array]]:
    """Z = E[s sᵀ] and each E[(1, ζ_0, …, ζ_i) e_iᵀ], from `start` = E[(1, e_0)(1, e_0)ᵀ].

    γ_i² = γ_i, and γ_i is independent of e_i and of any earlier r. So

        E[r ζ_iᵀ] = λ E[r e_iᵀ] Cᵀ        E[ζ_i ζ_iᵀ] = λ (C E[e_i e_iᵀ] Cᵀ + Σv).
    """
    model, M, arrival = loop.model, loop.gains.M, loop.arrival
    C, F, ny = model.C, model.A @ M, model.ny
    next_error, source = error_map(model, M, arrival), error_source(model, M, arrival)
    one = start[:, :1, :1]  # Carrying the constant keeps the whole map linear.
    error, past = start[:, 1:, 1:], start[:, :1, 1:]  # E[e_i e_iᵀ] and E[r e_iᵀ]
    Z, with_error = np.zeros((len(start), 1 + stages * ny, 1 + stages * ny)), []
    Z[:, :1, :1] = one
    for i in range(stages):
        earlier, now, seen = slice(1 + i * ny), slice(1 + i * ny, 1 + (i + 1) * ny), C @ error
        Z[:, earlier, now] = arrival * past @ C.T
        Z[:, now, earlier] = Z[:, earlier, now].mT
        Z[:, now, now] = arrival * (seen @ C.T + one * model.Sigma_v)
        with_error.append(np.concatenate([past, arrival * seen], axis=1))
        past = with_error[i] @ model.A.T - Z[:, : now.stop, now] @ F.T
        error = next_error(error) + one * source
    return Z, with_error


def linear_terms(forms: Sequence[Form], Z: Array, with_error: Sequence[Array]) -> Array:
    """Gᵀ = E[s gᵀ] at x̂_0 = 0, as (runs, regressors, forms, n), where a causal plan meets it."""
    G = np.zeros((*Z.shape[:2], len(forms), len(forms[0].W)))
    for f, form in enumerate(forms):
        nu = len(form.on_error)
        for i, error in enumerate(with_error):
            known, stage = slice(error.shape[1]), slice(i * nu, (i + 1) * nu)
            G[:, known, f, stage] = Z[:, known, known] @ form.from_regressors[stage, known].T
            G[:, known, f, stage] += error @ (form.discount**i * form.on_error.T)
    return G


def moment_map(
    loop: FixedLoop, forms: Sequence[Form], stages: int
) -> Callable[[Array], tuple[Array, Array]]:
    """From `start` to Z's upper triangle and G. It is linear, so a small plant's is stored."""
    size, regressors = 1 + loop.model.nx, 1 + stages * loop.model.ny
    rows, columns = np.triu_indices(size)
    positions = rows * size + columns

    def flat(upper: Array) -> Array:
        start = np.empty((len(upper), size, size))
        start[:, rows, columns] = start[:, columns, rows] = upper
        Z, with_error = regressor_moments(loop, stages, start)
        G = linear_terms(forms, Z, with_error)
        return np.hstack([np.triu(Z).reshape(len(Z), -1), G.reshape(len(Z), -1)])

    stored = tabulate(flat, rows.shape, STORED_ENTRIES)

    def moments(start: Array) -> tuple[Array, Array]:
        both = stored(start.reshape(len(start), -1).take(positions, axis=1))
        Z, G = both[:, : regressors**2], both[:, regressors**2 :]
        return Z.reshape(len(Z), regressors, -1), G.reshape(len(G), regressors, -1)

    return moments
