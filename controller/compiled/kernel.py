"""`pose`, the renewal of the budgets and the solve, fused, on the causal entries alone.

It serves a W that is the same in every step, with at most one quadratic and one first-moment
budget. A causal matrix is held transposed and packed by rows: the entry for regressor i and planned
input c is at `at[i] + c`, for c from `first[i]` on. S is packed too, with row i from i (i + 1) / 2.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.algebra.precision import ACCURACY
from controller.algebra.whitening import LEAST_PIVOT
from controller.compiled.lanes import LANES, entry, inner, load, store, zeros
from controller.online.problem import ABSENT
from controller.online.solvers.exact import LEAST_ROOM, MOST_STEPS, ROUNDING
from lossympc_core.arrays import Array

Indices = NDArray[np.intp]

# Newton's method stops when the budget's distance from its least value is right to this share.
CLOSE = 1e-13
# The rows of the tables of constants and of results, and those of the solver's working table.
COST, QUADRATIC, LINEAR, SOLVED = np.arange(4)
ROOM, OVER, LAMBDA, ALONG, ACROSS, PHI, SLOPE, MIXED = np.arange(8)


class Maps(NamedTuple):
    """What is the same in every step."""

    first: Indices
    at: Indices
    known: Indices
    """For each planned input, how many regressors it may use."""
    causal: Indices
    """Where the packed entries are in a full matrix, flattened. `lower` is the same for S."""
    lower: Indices
    moments: Array
    """To Z, the cost's Gᵀ and any quadratic budget's, one below the other."""
    V: Array
    """(stages, n, n), and likewise the next two."""
    V_transposed: Array
    V_inverse: Array
    stage: Indices
    d: Array
    d_safe: Array
    quadratic: bool
    linear: bool


@inner
def _times(matrix: Array, start: int, source: Array, offset: int, out: Array, to: int) -> None:
    """out[to + i] = Σ matrix[i, j] source[offset + j], for i and j from `start` on."""
    for i in range(start, matrix.shape[0]):
        total = zeros()
        for j in range(start, matrix.shape[1]):
            total += load(source, offset + j) * matrix[i, j]
        store(out, to + i, total)


@inner
def _by_stage(maps: Maps, blocks: Array, source: Array, out: Array) -> None:
    for i in range(len(maps.at)):
        _times(blocks[maps.stage[i]], maps.first[i], source, maps.at[i], out, maps.at[i])


@inner
def _factor(S: Array, inverse: Array) -> None:
    """Z becomes its Cholesky factor S, and `inverse` gets 1 / S_ii. See `whiten_present`."""
    for i in range(len(inverse)):
        row = i * (i + 1) // 2
        for j in range(i + 1):
            total, other = load(S, row + j), j * (j + 1) // 2
            for k in range(j):
                total -= load(S, row + k) * load(S, other + k)
            if j < i:
                store(S, row + j, total * load(inverse, j))
        store(inverse, i, total)
        for lane in range(LANES):
            variance = S[row + i, lane]
            root = np.sqrt(max(inverse[i, lane], LEAST_PIVOT * variance))
            S[row + i, lane], inverse[i, lane] = (
                (0.0, 0.0) if variance < ABSENT else (root, 1 / root)
            )


@inner
def _whiten_terms(maps: Maps, S: Array, inverse: Array, G: Array, mean: Array) -> None:
    """Gᵀ becomes S⁻¹ Gᵀ, with `mean` as its first row."""
    at = maps.at
    for i in range(len(at)):
        for c in range(maps.first[i], len(maps.known)):
            total = load(G, at[i] + c)
            for k in range(i):
                total -= load(S, i * (i + 1) // 2 + k) * load(G, at[k] + c)
            store(G, at[i] + c, total * load(inverse, i))
    for c in range(len(mean)):
        store(G, c, load(mean, c))


@inner
def _whiten_plan(maps: Maps, S: Array, plan: Array) -> None:
    """Θᵀ becomes Sᵀ Θᵀ."""
    at = maps.at
    for i in range(len(at)):
        for c in range(maps.first[i], len(maps.known)):
            total = zeros()
            for k in range(i, maps.known[c]):
                total += load(S, k * (k + 1) // 2 + i) * load(plan, at[k] + c)
            store(plan, at[i] + c, total)


@inner
def _colour_plan(maps: Maps, S: Array, inverse: Array, plan: Array) -> None:
    """Θ̃ᵀ becomes S⁻ᵀ Θ̃ᵀ."""
    at = maps.at
    for i in range(len(at) - 1, -1, -1):
        for c in range(maps.first[i], len(maps.known)):
            total = load(plan, at[i] + c)
            for k in range(i + 1, maps.known[c]):
                total -= load(S, k * (k + 1) // 2 + i) * load(plan, at[k] + c)
            store(plan, at[i] + c, total * load(inverse, i))


@inner
def _spent(maps: Maps, b: Array, h: Array, t: Array, r: Array, out: Array) -> None:
    """Both budgets' values at t."""
    quadratic, linear = load(r, QUADRATIC), load(r, LINEAR)
    for e in range(len(t)):
        quadratic += (load(t, e) * maps.d[e] + load(b, e) * 2.0) * load(t, e)
    for e in range(len(h)):
        linear += load(h, e) * load(t, e) * 2.0
    store(out, QUADRATIC, quadratic)
    store(out, LINEAR, linear)


@inner
def _solve(
    maps: Maps, a: Array, g: Array, h: Array, r: Array, out: Array, nu: Array, t: Array, work: Array
) -> None:
    """t = −a − (ν g + λ h) / (1 + ν d), within the budgets in `out`. g starts as b.

    For each ν, the first-moment budget's λ has a closed form. ν then follows as in `ExactSolver`,
    by Newton's method on 1/√φ, where φ is the quadratic budget's distance from its least value.
    """
    d, one = maps.d_safe, zeros() + 1.0
    room = load(out, QUADRATIC) - load(r, QUADRATIC)
    over = load(r, LINEAR) - load(out, LINEAR)
    for e in range(len(t) if maps.quadratic else 0):
        slope = load(g, e) - load(a, e) * maps.d[e]
        room += (load(g, e) + slope) * load(a, e) + slope * slope * (1 / d[e])
        store(g, e, slope)
    for e in range(len(h)):
        over -= load(h, e) * load(a, e) * 2.0
    store(work, ROOM, room)
    store(work, OVER, over)
    for _ in range(MOST_STEPS):
        v, along, across = load(nu, 0), zeros(), zeros()
        for e in range(len(h)):
            damped = load(h, e) / (v * d[e] + 1.0)
            along, across = along + damped * load(g, e), across + damped * load(h, e)
        store(work, ALONG, load(work, OVER) * 0.5 - v * along)
        store(work, ACROSS, across)
        for lane in range(LANES):
            passed = maps.linear and work[ALONG, lane] > 0
            work[LAMBDA, lane] = work[ALONG, lane] / work[ACROSS, lane] if passed else 0.0
        phi, slope, mixed = zeros(), zeros(), zeros()
        for e in range(len(t)):
            damping = one / (v * d[e] + 1.0)
            pushed = load(work, LAMBDA) * load(h, e) if e < len(h) else zeros()
            left = (load(g, e) - pushed * d[e]) * damping  # The budget's slope at t.
            store(t, e, zeros() - load(a, e) - (v * load(g, e) + pushed) * damping)
            phi, slope = phi + left * left * (1 / d[e]), slope + left * left * damping
            mixed += pushed * left * damping
        store(work, PHI, phi)
        store(work, SLOPE, slope)
        store(work, MIXED, mixed)
        going = False
        for lane in range(LANES):
            scale, fall = abs(r[QUADRATIC, lane]), work[SLOPE, lane]
            if work[LAMBDA, lane] > 0:
                fall -= (work[MIXED, lane] / work[LAMBDA, lane]) ** 2 / work[ACROSS, lane]
            gap = np.sqrt(work[PHI, lane] / max(work[ROOM, lane], LEAST_ROOM * scale + 1e-100)) - 1
            met = abs(gap) <= CLOSE or (gap < 0 and nu[0, lane] == 0) or not maps.quadratic
            out[SOLVED, lane] = met and work[ROOM, lane] >= -ROUNDING * scale
            step = gap * work[PHI, lane] / fall
            if not met and np.isfinite(step):
                nu[0, lane], going = max(nu[0, lane] + step, 0.0), True
        if not going:
            break


@inner
def _table(rows: int) -> Array:
    """Zeros that start on a cache line."""
    flat = np.zeros(rows * LANES + 8)
    start = (8 - np.int64(flat.ctypes.data) // 8 % 8) % 8
    table: Array = flat[start : start + rows * LANES].reshape(rows, LANES)
    return table


@inner
def _gather(batch: Array, begin: int, places: Indices, table: Array) -> None:
    """Some runs of (runs, entries) as a table. The last run fills any spare lanes."""
    for lane in range(LANES):
        run = batch[min(begin + lane, len(batch) - 1)]
        for row in range(len(places)):
            table[row, lane] = run[places[row]]


@inner
def _scatter(table: Array, begin: int, places: Indices, batch: Array) -> None:
    for lane in range(min(LANES, len(batch) - begin)):
        run = batch[begin + lane]
        for row in range(len(places)):
            run[places[row]] = table[row, lane]


@entry
def plans(
    maps: Maps, given: Array, theta: Array, nu: Array, found: Array, S_out: Array, whitened: Array
) -> None:
    """Replace each run's shifted plan Θᵀ, flattened, by the optimum, and ν by its multiplier.

    A row of `given` is the three constants r, the three mean rows of G̃ᵀ, and the inputs of
    `maps.moments`. One of `found` is the cost, both renewed budgets, and 1 if it is solved.
    `S_out` and `whitened` get S and Θ̃ᵀ, unless they are empty.
    """
    n, size, lower = len(maps.known), len(maps.d), len(maps.lower)
    zero = np.intp(0)  # A literal would have each function compiled once more, for that value.
    numbers, inverse, ratio = _table(given.shape[1]), _table(len(maps.at)), _table(zero + 1)
    r, means, inputs = numbers[:3], numbers[3 : 3 + 3 * n], numbers[3 + 3 * n :]
    terms, a, b, h = _table(lower + 2 * size), _table(size), _table(size), _table(n)
    S, G, G_budget = terms[:lower], terms[lower : lower + size], terms[lower + size :]
    plan, t, out, every = _table(size), _table(size), _table(zero + 4), np.arange(given.shape[1])
    work, budgets = _table(zero + 8), maps.quadratic or maps.linear
    for begin in range(0, len(given), LANES):
        _gather(given, begin, every, numbers)
        _gather(nu, begin, every[:1], ratio)
        _times(maps.moments, zero, inputs, zero, terms, zero)
        _factor(S, inverse)
        _whiten_terms(maps, S, inverse, G, means[:n])
        _by_stage(maps, maps.V_transposed, G, a)
        if maps.quadratic:
            _whiten_terms(maps, S, inverse, G_budget, means[n : 2 * n])
            _by_stage(maps, maps.V_transposed, G_budget, b)
        if budgets:
            _times(maps.V_transposed[0], zero, means, 2 * n, h, zero)
            _gather(theta, begin, maps.causal, plan)
            _whiten_plan(maps, S, plan)
            _by_stage(maps, maps.V_inverse, plan, t)
            _spent(maps, b, h, t, r, out)
        _solve(maps, a, b, h, r, out, ratio, t, work)
        cost = load(r, COST)
        for e in range(size):
            cost += (load(t, e) + load(a, e) * 2.0) * load(t, e)
        store(out, COST, cost)
        for lane in range(LANES):
            if not (out[SOLVED, lane] and out[COST, lane] >= -ACCURACY * r[COST, lane]):
                out[SOLVED, lane] = ratio[0, lane] = 0.0
        _by_stage(maps, maps.V, t, plan)
        if len(whitened):
            _scatter(S, begin, maps.lower, S_out)
            _scatter(plan, begin, maps.causal, whitened)
        _colour_plan(maps, S, inverse, plan)
        _scatter(plan, begin, maps.causal, theta)
        _scatter(ratio, begin, every[:1], nu)
        _scatter(out, begin, every[:4], found)
