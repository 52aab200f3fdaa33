"""Predicted second moments by recursion, with no enumeration of loss patterns.

With e = x − x̂ and ζ_i = γ_i ∘ (C e_i + v_i), the error obeys e_{i+1} = A e_i − A M ζ_i + G w_i,
whatever the plan is. The plan is a function of the regressor s = (1, ζ_0, …, ζ_{N−1}). Each moment
is split by the state q of the sensors' chain, as E[· 1{q_i = q}], with the axes (runs, q, …).
"""

import math
from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from controller.algebra.mean_square import error_map, error_source
from controller.algebra.stored_map import tabulate
from controller.design.forms import FixedLoop, Form
from lossympc_core.arrays import Array

# A stored map of this many numbers still fits in a processor's last cache.
STORED_ENTRIES = 2_000_000


class Moments(NamedTuple):
    """Z = E[s sᵀ], and for each stage E[(1, ζ_0, …, ζ_i)(e_i, ζ_i)ᵀ] and E[e_i e_iᵀ]."""

    Z: Array
    with_stage: list[Array]
    errors: list[Array]


def regressor_moments(loop: FixedLoop, stages: int, start: Array) -> Moments:
    """The moments that follow from `start` = E[(1, e_0)(1, e_0)ᵀ].

    Given q, γ_i is independent of e_i and of any earlier r. So

        E[r ζ_iᵀ] = E[r e_iᵀ] Cᵀ diag λ_q        E[ζ_i ζ_iᵀ] = Λ_q ∘ (C E[e_i e_iᵀ] Cᵀ + Σv).
    """
    model, M, chain = loop.model, loop.gains.M, loop.plant.sensors
    C, ny, rates = model.C, model.ny, chain.rates[:, :, None]
    to_next = np.vstack([model.A.T, -(model.A @ M).T])
    next_error, source = error_map(model, M, chain), error_source(model, M, chain)
    one = start[..., :1, :1]  # Carrying the constant keeps the whole map linear.
    error, past = start[..., 1:, 1:], start[..., :1, 1:]  # E[e_i e_iᵀ] and E[r e_iᵀ]
    Z, with_stage = np.zeros((len(start), 1 + stages * ny, 1 + stages * ny)), []
    Z[:, :1, :1], errors = one.sum(axis=1), []
    for i in range(stages):
        known, now, seen = slice(1 + (i + 1) * ny), slice(1 + i * ny, 1 + (i + 1) * ny), C @ error
        earlier = np.concatenate([past, past @ C.T * rates.mT], axis=3)
        own = np.concatenate([rates * seen, chain.pairs * (seen @ C.T + one * model.Sigma_v)], 3)
        with_stage.append(np.concatenate([earlier, own], axis=2))
        Z[:, known, now] = with_stage[i][..., -ny:].sum(axis=1)
        Z[:, now, known] = Z[:, known, now].mT
        errors.append(error)
        past = chain.moved(with_stage[i] @ to_next)
        error, one = next_error(error) + chain.moved(one * source), chain.moved(one)
    return Moments(Z, with_stage, errors)


def linear_terms(forms: Sequence[Form], Z: Array, with_stage: Sequence[Array]) -> Array:
    """Gᵀ = E[s gᵀ] as (runs, regressors, a, forms, n), where a causal plan meets it.

    It leaves out the constant part of g, which whitening removes from all rows but the first.
    """
    (states, n, _), nc = forms[0].W.shape, forms[0].on_stage.shape[2]
    G = np.zeros((*Z.shape[:2], states, len(forms), n))
    for i, by_state in enumerate(with_stage):
        known, stage = slice(by_state.shape[2]), slice(i * nc, (i + 1) * nc)
        side_by_side = by_state.swapaxes(1, 2).reshape(len(Z), known.stop, -1)
        on_past = np.stack([form.from_regressors[:, stage, known] for form in forms], axis=1)
        on_now = np.stack([form.on_stage[i] for form in forms], axis=1)
        terms = Z[:, known, known] @ on_past.reshape(-1, known.stop).T
        terms += side_by_side @ on_now.reshape(terms.shape[2], -1).T
        G[:, known, :, :, stage] = terms.reshape(len(Z), -1, states, len(forms), nc)
    return G


def stored_moments(
    loop: FixedLoop, stages: int, extract: Callable[[Moments], Sequence[Array]]
) -> Callable[[Array, Array], list[Array]]:
    """From E[(1, e_0)(1, e_0)ᵀ] and the belief about q, to what `extract` takes from the moments.

    That is linear in the product of the two, so a small plant's map is stored.
    """
    size, states = 1 + loop.model.nx, len(loop.plant.sensors)
    rows, columns = np.triu_indices(size)
    positions = rows * size + columns

    def parts(upper: Array) -> Sequence[Array]:
        start = np.empty((len(upper), states, size, size))
        start[..., rows, columns] = start[..., columns, rows] = upper
        return extract(regressor_moments(loop, stages, start))

    def flat(upper: Array) -> Array:
        return np.hstack([one.reshape(len(upper), -1) for one in parts(upper)])

    shapes = [one.shape[1:] for one in parts(np.zeros((1, states, len(rows))))]
    edges = list(pairwise(accumulate(map(math.prod, shapes), initial=0)))
    small = states * len(rows) * edges[-1][1] <= STORED_ENTRIES
    stored = tabulate(flat, (states, len(rows)), STORED_ENTRIES) if small else None

    def moments(start: Array, belief: Array) -> list[Array]:
        upper = start.reshape(len(start), 1, -1).take(positions, axis=2)
        upper = upper if states == 1 else belief[:, :, None] * upper
        if stored is None:
            return list(parts(upper))
        every = stored(upper)
        pairs = zip(edges, shapes, strict=True)
        return [every[:, a:b].reshape(len(start), *shape) for (a, b), shape in pairs]

    return moments


def moment_map(
    loop: FixedLoop, forms: Sequence[Form], stages: int
) -> Callable[[Array, Array], list[Array]]:
    """The map to Z's upper triangle and to G, as (runs, regressors, a · forms · n)."""

    def extract(found: Moments) -> list[Array]:
        G = linear_terms(forms, found.Z, found.with_stage)
        return [np.triu(found.Z), G.reshape(*G.shape[:2], -1)]

    return stored_moments(loop, stages, extract)
