"""The cost and each budget as a quadratic form in the plan.

The command is c_i = K ẑ_i + v_i, and the plan chooses the perturbations v_0, …, v_{N−1}. With
F = AM, the joint state ξ = (e, ẑ) obeys

    ξ⁺ = diag(A, A[δ] + B[δ] K) ξ + J ζ + (0, B[δ]) v + (G w, 0),        J = (−F, F, 0).

An objective equals its value with no perturbation, plus what each v_i adds to that. Both depend on
the links' joint state r = (a, q), the actuator's and the sensors'. Arrays have r or a first.
"""

from dataclasses import dataclass, replace

import numpy as np

from controller.algebra.mean_square import MeanSquare, error_map
from controller.design.gains import Gains
from controller.design.links import LinkedPlant
from lossympc_core.arrays import Array, symmetric
from lossympc_core.scenario.specs import Objective


class FixedLoop:
    """The matrices of ξ under the fixed gains. Those that depend on δ have it as first index."""

    def __init__(self, plant: LinkedPlant, gains: Gains) -> None:
        self.plant, self.model, self.gains = plant, plant.model, gains
        model, sensors, nx, nz = plant.model, plant.sensors, plant.model.nx, plant.A.shape[1]
        actuator = replace(plant.actuator, carries=0 * sensors.carries[:1])
        self.chain = actuator.joined(sensors)
        """Its first link is the actuator's."""
        self.odds = plant.odds.repeat(len(sensors), axis=0)
        self.transition = np.zeros((2, nx + nz, nx + nz))
        self.transition[:, :nx, :nx] = model.A
        self.transition[:, nx:, nx:] = plant.A + plant.B @ gains.K
        self.J = np.vstack([-model.A @ gains.M, model.A @ gains.M, np.zeros((nz - nx, model.ny))])
        self.B = np.pad(plant.B, ((0, 0), (nx, 0), (0, 0)))
        self.seen = self.chain.rates[:, :, None] * np.pad(model.C, ((0, 0), (0, nz)))
        """E[ζ | r] from ξ."""
        self.mean = self.averaged(self.transition) + self.J @ self.seen
        """E[Ψ̃ | r], which moves first moments."""
        self.to_stage = np.dstack([plant.on_z[..., :nx], plant.on_z + plant.on_c @ gains.K])
        """From ξ to (x, u)."""

    def averaged(self, by_fate: Array) -> Array:
        """The mean over δ in each state r. `by_fate` is (2, rows, columns) or (2, r, …)."""
        by_fate = by_fate[:, None] if by_fate.ndim == 3 else by_fate
        mean: Array = (self.odds.T[:, :, None, None] * by_fate).sum(axis=0)
        return mean

    def value_matrix(self, weight: Array, discount: float) -> Array:
        """P_r = E[stage + β Ψ̃ᵀ P⁺ Ψ̃ | r], the paper's Z̃, for a weight on (x, u). β may be 1."""
        nx, chain = self.model.nx, self.chain
        stage = self.averaged(self.to_stage.mT @ weight @ self.to_stage)
        jump = (self.transition[1:] - self.transition[:1])[: int(chain.variance[:, 0].any())]
        P = MeanSquare(chain, self.mean, jump).adjoint(discount).solve(stage)
        # Ψ̃ is block triangular, so the variance of γ adds to the error's block alone.
        variance = chain.pairs - chain.rates[:, :, None] * chain.rates[:, None, :]
        spread = (
            self.model.C.T @ (variance * (self.J.T @ chain.expected(P) @ self.J)) @ self.model.C
        )
        error = error_map(self.model, self.gains.M, chain).adjoint(discount)
        P[:, :nx, :nx] += error.solve(discount * spread)
        return symmetric(P)

    def noise_value(self, P: Array) -> Array:
        """What a step's disturbance and sensor noise add to E[ξᵀ P ξ] of the next, for each r."""
        nx, ahead = self.model.nx, self.chain.expected(P)
        sensor = (self.J.T @ ahead @ self.J) * self.chain.pairs * self.model.Sigma_v
        value: Array = (ahead[:, :nx, :nx] * self.model.disturbance).sum((1, 2)) + sensor.sum(
            (1, 2)
        )
        return value

    def discounted(self, source: Array, discount: float) -> Array:
        """p_r = source_r + β E[Ψ̃ᵀ p⁺ | r], the slope of a first-moment sum, as (r, 1, size)."""
        if not source.any():
            return source
        blocks = np.einsum("ij,iba->iajb", self.chain.transition, self.mean)
        matrix = np.eye(source.size) - discount * blocks.reshape(source.size, -1)
        return np.linalg.solve(matrix, source.ravel()).reshape(source.shape).astype(np.float64)


@dataclass(frozen=True)
class Form:
    """value = E[vᵀ W v + 2 vᵀ g + ηᵀ base η], with η = (1, ξ_0) and v of length n.

    g is the effect of the unperturbed loop. Apart from a constant it is from_regressors s, plus in
    stage i on_stage[i] times the (e_i, ζ_i) of each sensor state q, which is zero unless q_i = q.
    """

    discount: float
    W: Array
    """(a, n, n)"""
    base: Array
    """(r, len η, len η)"""
    from_start: Array
    """(r, n, len η): E[g] from E[η]."""
    from_regressors: Array
    """(a, n, 1 + N ny)"""
    on_stage: Array
    """(N, a, commands, q · (nx + ny))"""
    scale: float
    """The size of the terms that make up W's first block. Far less than this is rounding."""


def quadratic_form(loop: FixedLoop, objective: Objective, horizon: int) -> Form:
    """The form of an objective over an infinite future, of which `horizon` steps are planned."""
    chain, actuator, on_c = loop.chain, loop.plant.actuator, loop.plant.on_c
    nx, nc, beta = loop.model.nx, on_c.shape[2], objective.discount
    weight, linear = objective.weight, objective.linear[None]
    P = loop.value_matrix(weight, beta)
    p = loop.discounted(loop.averaged(linear @ loop.to_stage), beta)
    noise = beta * loop.noise_value(P)
    constant = np.linalg.solve(np.eye(len(chain)) - beta * chain.transition, noise)

    # A perturbation adds vᵀ on_v v + 2 vᵀ (on_state ξ + on_zeta ζ + on_one) at its own step.
    B, now = loop.B[:, None], (on_c.mT @ weight)[:, None]
    ahead = beta * B.mT @ chain.expected(P)
    on_v = loop.averaged(now @ on_c[:, None] + ahead @ B)
    on_state = loop.averaged(now @ loop.to_stage[:, None] + ahead @ loop.transition[:, None])
    on_zeta = loop.averaged(ahead @ loop.J)
    on_one = loop.averaged((linear @ on_c)[:, None] + beta * chain.expected(p) @ B).mT / 2

    # lagged[i] is βⁱ times the mean of those terms, i steps after a known (1, ξ) and r.
    lagged = [np.dstack([on_one, on_state + on_zeta @ loop.seen])]
    for _ in range(1, horizon):
        later = beta * chain.expected(lagged[-1])
        lagged.append(np.dstack([later[..., :1], later[..., 1:] @ loop.mean]))
    from_start, n = np.concatenate(lagged, axis=1), horizon * nc

    # What enters through ẑ depends on the actuator's state alone, so any q will do.
    any_q = slice(None, None, len(loop.plant.sensors))
    from_next = beta * chain.expected(from_start)[any_q, :-nc, 1 + nx :]
    reach = [beta**j * np.linalg.matrix_power(actuator.transition, j) for j in range(horizon)]

    def by_stage(at_once: Array, entry: Array) -> Array:
        """The effect on g of a signal at each stage, which moves ẑ⁺ through `entry`."""
        column = np.concatenate([at_once, from_next @ entry], axis=1)
        padded = np.concatenate([0 * column, column], axis=1)
        moved = (padded[:, n - j * nc : 2 * n - j * nc] for j in range(horizon))
        return np.dstack([np.tensordot(*pair, axes=1) for pair in zip(reach, moved, strict=True)])

    W = by_stage(on_v[any_q] / 2, loop.plant.averaged(loop.plant.B))
    direct = np.dstack([on_state[..., :nx], on_zeta])
    direct = direct.reshape(len(actuator), -1, *direct.shape[1:]).swapaxes(1, 2)
    size = np.abs(loop.B[1].T) @ np.abs(P).max(axis=0) @ np.abs(loop.B[1])
    return Form(
        discount=beta,
        W=W + W.mT,
        base=np.block([[constant[:, None, None], p / 2], [p.mT / 2, P]]),
        from_start=from_start,
        from_regressors=np.pad(by_stage(0 * on_zeta[any_q], loop.J[nx:]), ((0, 0), (0, 0), (1, 0))),
        on_stage=np.tensordot(reach, direct.reshape(len(actuator), nc, -1), axes=1),
        scale=float(np.linalg.norm(size, 2)),
    )
