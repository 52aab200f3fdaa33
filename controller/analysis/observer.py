"""How much loss, and what kind of loss, the fixed-gain observer survives."""

import numpy as np

from controller.algebra.mean_square import error_map, map_radius
from lossympc_core.arrays import Array, Mask, spectral_radius
from lossympc_core.loss.profiles import LossProfile, MarkovLoss
from lossympc_core.scenario.specs import LinearModel

# A trace is judged on at most this many packets from its start, to keep the answer quick.
LONGEST_SEQUENCE = 20_000
# Steps over which the growth under a sequence with random lateness is measured.
GROWTH_STEPS = 4000
# An interior-point step on the inequality costs nx⁶, which is seconds at this size.
LARGEST_LMI = 25


def least_tolerated_arrival(model: LinearModel, M: Array, arrival: float) -> float:
    """The λ below `arrival` at which the observer stops being mean-square stable, to 1e-7."""
    if spectral_radius(model.A) < 1 and error_map(model, M, arrival / 2).stable():
        return 0.0
    low, high = 0.0, arrival
    while high - low > 1e-7:
        middle = (low + high) / 2
        low, high = (low, middle) if error_map(model, M, middle).stable() else (middle, high)
    return high


def channel_radius(model: LinearModel, M: Array, profile: LossProfile, in_time: float) -> float:
    """The long-run factor by which the error's second moment changes in a step under `profile`.

    A packet that is not lost is in time with probability `in_time`. Below 1 is stable.
    """
    if isinstance(profile, MarkovLoss):
        return _markov_radius(model, M, profile, in_time)
    return _sequence_radius(model, M, profile.arrived[:LONGEST_SEQUENCE], in_time)


def _markov_radius(model: LinearModel, M: Array, chain: MarkovLoss, in_time: float) -> float:
    """X_j = E[e eᵀ; state j] obeys X_j⁺ = Σ_i transition[i, j] T_i(X_i), a Markov jump system."""
    states = len(chain.loss)
    reach = np.linalg.matrix_power(chain.transition + np.eye(states), states)
    visited = np.flatnonzero(chain.start @ reach)
    maps = [error_map(model, M, (1 - chain.loss[i]) * in_time) for i in visited]
    transition = chain.transition[np.ix_(visited, visited)]

    def step(moments: Array) -> Array:
        moved = np.array([one(X) for one, X in zip(maps, moments, strict=True)])
        return np.tensordot(transition.T, moved, axes=1)

    return map_radius(step, len(visited), model.nx)


def _sequence_radius(model: LinearModel, M: Array, arrived: Mask, in_time: float) -> float:
    maps = [error_map(model, M, 0.0), error_map(model, M, in_time)]
    exact = in_time == 1  # Then the error follows one product of matrices, period after period.
    periods = 1 if exact else 2 * -(-GROWTH_STEPS // (2 * len(arrived)))
    transitions = [one.mean for one in maps]
    X, logs = np.eye(model.nx), []
    for bit in arrived.tolist() * periods:
        X = transitions[bit] @ X if exact else maps[bit](X)
        size = np.abs(X).max()
        if size == 0:
            return 0.0
        X /= size
        logs.append(np.log(size))
    if exact:
        return float((np.exp(np.mean(logs)) * spectral_radius(X) ** (1 / len(logs))) ** 2)
    return float(np.exp(np.mean(logs[len(logs) // 2 :])))


def common_lyapunov(model: LinearModel, M: Array) -> bool | None:
    """Whether one P ≻ 0 has P ≻ AᵀPA both with and without a packet. None if undecided."""
    error = error_map(model, M, 1.0)
    both = (error.lost, error.arrived)
    if max(map(spectral_radius, both)) >= 1:
        return False
    if model.nx > LARGEST_LMI:
        return None
    import cvxpy as cp

    P, identity = cp.Variable((model.nx, model.nx), symmetric=True), np.eye(model.nx)
    # Both matrices are stable, so either inequality makes P definite.
    program = cp.Problem(cp.Minimize(cp.trace(P)), [P - A.T @ P @ A >> identity for A in both])
    try:
        program.solve(solver=cp.CLARABEL)
    except cp.SolverError:
        return None
    if P.value is None:
        return False if program.status == cp.INFEASIBLE else None
    return all(np.linalg.eigvalsh(P.value - A.T @ P.value @ A)[0] > 0 for A in both) or None
