"""How much loss, and what kind of loss, the fixed-gain observer survives."""

import numpy as np

from controller.algebra.chain import Chain
from controller.algebra.mean_square import error_map
from lossympc_core.arrays import Array, Mask, spectral_radius
from lossympc_core.loss.profiles import LossProfile, MarkovLoss
from lossympc_core.scenario.specs import LinearModel

# A trace is judged on at most this many packets from its start, to keep the answer quick.
LONGEST_SEQUENCE = 20_000
# Steps over which the growth under a sequence with random lateness is measured.
GROWTH_STEPS = 4000
# An interior-point step on the inequality costs nx⁶, which is seconds at this size.
LARGEST_LMI = 25
# How closely the least λ is found, up to that size and beyond it, where each trial is dear.
FINE, COARSE = 1e-7, 1e-4


def least_tolerated_arrival(model: LinearModel, M: Array, arrival: float) -> float:
    """The λ below `arrival` at which the observer stops being mean-square stable."""

    def stable(at: float) -> bool:
        return error_map(model, M, Chain.independent(at)).stable()

    if spectral_radius(model.A) < 1 and stable(arrival / 2):
        return 0.0
    low, high = 0.0, arrival
    while high - low > (FINE if model.nx <= LARGEST_LMI else COARSE):
        middle = (low + high) / 2
        low, high = (low, middle) if stable(middle) else (middle, high)
    return high


def channel_radius(model: LinearModel, M: Array, profile: LossProfile, in_time: float) -> float:
    """The long-run factor by which the error's second moment changes in a step under `profile`.

    A packet that is not lost is in time with probability `in_time`. Below 1 is stable.
    """
    if isinstance(profile, MarkovLoss):
        arrival = in_time * (1 - profile.loss[:, None])
        chain = Chain(profile.start, profile.transition, arrival, np.ones((1, 1)))
        return error_map(model, M, chain.reachable()).radius()
    return _sequence_radius(model, M, profile.arrived[:LONGEST_SEQUENCE], in_time)


def _sequence_radius(model: LinearModel, M: Array, arrived: Mask, in_time: float) -> float:
    maps = [error_map(model, M, Chain.independent(arrival)) for arrival in (0.0, in_time)]
    exact = in_time == 1  # Then the error follows one product of matrices, period after period.
    periods = 1 if exact else 2 * -(-GROWTH_STEPS // (2 * len(arrived)))
    transitions = [one.mean[0] for one in maps]
    X, logs = np.eye(model.nx), []
    for bit in arrived.tolist() * periods:
        X = transitions[bit] @ X if exact else maps[bit](X[None])[0]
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
    both = (model.A, model.A - model.A @ M @ model.C)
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
