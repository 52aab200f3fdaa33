"""The limited signals over the horizon, as linear maps of what a plan starts from and chooses.

A signal is a command's entry, its change from the input before it, or one side of a state. With
ω = (ẑ_0, v, s), each is from_start ẑ_0 + from_plan v + from_regressors s, plus its target, and for
a state plus its error e_i. The maps are means over the actuator's link, from each of its states a.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from controller.design.forms import FixedLoop, Form
from controller.design.moments import Moments, stored_moments
from lossympc_core.arrays import Array
from lossympc_core.scenario.specs import ControllerSpec
from lossympc_core.scenario.tasks import Limits

Indices = NDArray[np.intp]


@dataclass(frozen=True)
class LimitMaps:
    """Every array has the signals on its last axis: commands, then changes, then states."""

    low: Array
    high: Array
    from_start: Array
    """(a, nz, signals), and likewise the next two."""
    from_plan: Array
    from_regressors: Array
    from_path: Array
    """From (the last input, the target's commands, the target's watched states)."""
    watched: Indices
    """The states that have a limit."""
    home: Indices
    """Each signal's place in (the steady input, 0, the steady state)."""
    steps: Indices
    """For each command's entry, how many steps it is after the last input."""
    stiffness: Array
    """For each side of a state, the root of what a unit of that state adds to the cost."""
    deviations: Array
    """Φ⁻¹(1 − risk), or 0 for the first input. That is clipped on receipt, and a margin on it
    would hold the motor back just when an outage needs all of it."""
    errors: Callable[[Array, Array], list[Array]] | None
    """To Z's upper triangle, E[s e_i] and E[e_i²], where the step's problem lacks them."""


def mean_path(
    loop: FixedLoop, start: Array, plans: Sequence[Array], innovations: Sequence[Array]
) -> tuple[Array, Array]:
    """The commands c_0, … and the states ẑ_1, … from ẑ_0, each v_i and each ζ_i.

    These are columns, any number side by side. The results are (a, steps, size, columns).
    """
    plant, K, chain, nx = loop.plant, loop.gains.K, loop.plant.actuator, loop.model.nx
    closed, B = plant.averaged(plant.A + plant.B @ K), plant.averaged(plant.B)
    share = np.eye(len(chain))[:, :, None, None]  # From each first state, P(a_i = a).
    z, commands, states = share * start, [], []
    for v, zeta in zip(plans, innovations, strict=True):
        commands.append(K @ z.sum(axis=1) + v)
        z, share = (
            chain.moved(closed @ z + share * (B @ v + loop.J[nx:] @ zeta)),
            chain.moved(share),
        )
        states.append(z.sum(axis=1))
    return np.stack(commands, axis=1), np.stack(states, axis=1)


def limit_maps(spec: ControllerSpec, limits: Limits, loop: FixedLoop, cost: Form) -> LimitMaps:
    """The signals that have a finite limit."""
    N, nu, sent, nz = spec.horizon, spec.model.nu, spec.inputs_per_command, loop.gains.K.shape[1]
    watched = np.flatnonzero(np.isfinite(limits.x_min) | np.isfinite(limits.x_max))
    omega = np.eye(nz + N * sent * nu + 1 + N * spec.model.ny)
    start, v, _, zeta = np.split(omega, np.cumsum([nz, N * sent * nu, 1]))
    commands, states = mean_path(loop, start, np.split(v, N), np.split(zeta, N))
    parts = (0 * commands[:, :1, :nu], commands, states[:, :, watched])
    every = np.concatenate([one.reshape(len(one), -1, one.shape[3]) for one in parts], axis=1)

    # Rows that pick each signal from `every`. A command's first input follows the last command's.
    unit = np.eye(every.shape[1])
    entries: Array = unit[nu : nu + N * sent * nu].reshape(N, sent, nu, -1)
    before = np.roll(entries, 1, axis=1)
    before[0, 0], before[1:, 0] = unit[:nu], entries[:-1, 0]
    inputs, of_state = np.tile(np.arange(nu), N * sent), np.tile(watched, N)
    entries, before = entries.reshape(len(inputs), -1), before.reshape(len(inputs), -1)
    sides, endless = unit[nu + len(inputs) :], np.full(len(of_state), np.inf)
    blocks = [
        (entries, limits.u_min[inputs], limits.u_max[inputs], inputs),
        (entries - before, -limits.du_max[inputs], limits.du_max[inputs], 0 * inputs + nu),
        (sides, limits.x_min[of_state], endless, nu + 1 + of_state),
        (sides, -endless, limits.x_max[of_state], nu + 1 + of_state),
    ]
    rows, low, high, home = (np.concatenate(part) for part in zip(*blocks, strict=True))
    kept = np.isfinite(low) | np.isfinite(high)
    first = np.zeros(len(kept), dtype=bool)
    first[:nu] = first[len(inputs) : len(inputs) + nu] = True
    steps = 1 + np.add.outer(np.arange(N), np.arange(sent)).repeat(nu)
    soft = np.tile(np.arange(len(of_state)), 2)[kept[2 * len(inputs) :]]
    own = 1 + loop.model.nx + np.arange(spec.model.nx)
    weights = cost.base[:, own, own].max(axis=0)
    # A state that the cost ignores still takes effort to move, even at its easiest step.
    reach, W = states[0][:, watched, nz : nz + N * sent * nu], cost.W.mean(axis=0)
    ease = np.vecdot(reach @ np.linalg.pinv(W, hermitian=True), reach).max(axis=0)
    weights[watched] = np.maximum(weights[watched], 1 / np.where(ease > 0, ease, np.inf))
    weights[weights <= 0] = 1.0

    def extract(found: Moments) -> list[Array]:
        size = 1 + N * spec.model.ny
        cross = np.zeros((len(found.Z), size, N, len(watched)))
        for i, by_state in enumerate(found.with_stage[1:]):
            known = by_state.shape[2] - spec.model.ny
            cross[:, :known, i] = by_state[:, :, :known, watched].sum(axis=1)
        squares = np.stack([one[:, :, watched, watched].sum(axis=1) for one in found.errors[1:]], 1)
        Z = np.triu(found.Z[:, :size, :size]) if spec.policy == "open-loop" else found.Z[:, :0]
        flat = cross.reshape(len(Z), size, -1), squares.reshape(len(Z), -1)
        return [Z, *(one[..., soft] for one in flat)]

    needed = len(watched) or spec.policy == "open-loop"
    maps = np.split((rows[kept] @ every).mT.copy(), [nz, nz + N * sent * nu], axis=1)
    return LimitMaps(
        low[kept],
        high[kept],
        from_start=maps[0],
        from_plan=maps[1],
        from_regressors=maps[2],
        from_path=rows[kept].T.copy(),
        watched=watched,
        home=home[kept],
        steps=steps[kept[: len(inputs)]],
        stiffness=np.sqrt(weights[of_state[soft]]),
        deviations=np.where(first[kept], 0.0, ndtri(1 - limits.risk)),
        errors=stored_moments(loop, N + 1, extract) if needed else None,
    )
