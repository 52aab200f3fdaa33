"""The cost and each budget as a quadratic form in the plan.

The input is u_i = K x̂_i + v_i, and the plan chooses the perturbations v_0, …, v_{N−1}. The joint
state ξ = (e, x̂) obeys ξ⁺ = diag(A, A + BK) ξ + J ζ + (0, B) v + (G w, 0), with J = (−AM, AM).
An objective equals its value with no perturbation, plus what each v_i adds to that.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import block_diag, solve_discrete_lyapunov

from controller.algebra.mean_square import error_map
from controller.algebra.precision import checked_solution
from controller.design.gains import Gains
from lossympc_core.arrays import Array, symmetric
from lossympc_core.scenario.specs import LinearModel, Objective


class FixedLoop:
    """The matrices of the joint state ξ = (e, x̂) under the fixed gains."""

    def __init__(self, model: LinearModel, gains: Gains, arrival: float) -> None:
        self.model, self.gains, self.arrival = model, gains, arrival
        nx, nu, ny = model.nx, model.nu, model.ny
        self.transition: Array = block_diag(model.A, model.A + model.B @ gains.K)
        self.J = np.vstack([-model.A @ gains.M, model.A @ gains.M])
        self.B = np.vstack([np.zeros((nx, nu)), model.B])
        self.C = np.hstack([model.C, np.zeros((ny, nx))])
        self.mean = self.transition + arrival * self.J @ self.C
        """E[Ψ̃(γ)], which moves first moments."""
        self.to_stage = np.block(
            [
                [np.eye(nx), np.eye(nx), np.zeros((nx, nu))],
                [np.zeros((nu, nx)), gains.K, np.eye(nu)],
            ]
        )
        """From (e, x̂, v) to (x, u)."""

    def value_matrix(self, weight: Array, discount: float) -> Array:
        """P = Z + β E[Ψ̃ᵀ P Ψ̃], the paper's Z̃, for a weight on (x, u). β may be 1."""
        nx, C, arrival = self.model.nx, self.model.C, self.arrival
        free = self.to_stage[:, : 2 * nx]
        back, stage = np.sqrt(discount) * self.mean.T, free.T @ weight @ free
        solve = partial(solve_discrete_lyapunov, back)
        P = checked_solution(solve, lambda X: back @ X @ back.T, stage, "a terminal cost")
        # Ψ̃ is block triangular, so the variance of γ adds to the error's block alone.
        spread = discount * arrival * (1 - arrival) * C.T @ self.J.T @ P @ self.J @ C
        P[:nx, :nx] += error_map(self.model, self.gains.M, arrival).adjoint(discount).solve(spread)
        return symmetric(P)

    def noise_value(self, P: Array) -> float:
        """What one step's disturbance and sensor noise add to E[ξᵀ P ξ]."""
        nx = self.model.nx
        sensor = self.arrival * np.vdot(self.J.T @ P @ self.J, self.model.Sigma_v)
        return float(np.vdot(P[:nx, :nx], self.model.disturbance) + sensor)


@dataclass(frozen=True)
class Form:
    """value = E[vᵀ W v + 2 vᵀ g + ηᵀ base η], with η = (1, e_0, x̂_0) and v of length n = N nu.

    g is the effect of the unperturbed loop. At x̂_0 = 0 it is from_regressors s, plus
    βⁱ on_error e_i in stage i.
    """

    discount: float
    W: Array
    """(n, n)"""
    base: Array
    """(1 + 2nx, 1 + 2nx)"""
    on_error: Array
    """(nu, nx)"""
    from_regressors: Array
    """(n, 1 + N ny)"""
    from_start: Array
    """(n, 1 + 2nx): E[g] from E[η]."""
    scale: float
    """The size of the terms that make up W's first block. Far less than this is rounding."""


def quadratic_form(loop: FixedLoop, objective: Objective, horizon: int) -> Form:
    """The form of an objective over an infinite future, of which `horizon` steps are planned."""
    nx, nu, beta = loop.model.nx, loop.model.nu, objective.discount
    P = loop.value_matrix(objective.weight, beta)
    stage = loop.to_stage.T @ objective.weight @ loop.to_stage
    linear = loop.to_stage.T @ objective.linear
    p = np.linalg.solve(np.eye(2 * nx) - beta * loop.mean.T, linear[: 2 * nx])

    # A perturbation adds vᵀ on_v v + 2 vᵀ (on_state ξ + on_zeta ζ + on_one) at its own step.
    ahead = beta * loop.B.T @ P
    on_v = stage[2 * nx :, 2 * nx :] + ahead @ loop.B
    on_state = stage[2 * nx :, : 2 * nx] + ahead @ loop.transition
    on_zeta = ahead @ loop.J
    on_one = (linear[2 * nx :] + beta * loop.B.T @ p) / 2

    # lagged[i] is βⁱ times the mean of (on_state ξ + on_zeta ζ), i steps after a known ξ.
    lagged = np.empty((horizon, nu, 2 * nx))
    lagged[0] = on_state + loop.arrival * on_zeta @ loop.C
    for i in range(1, horizon):
        lagged[i] = beta * lagged[i - 1] @ loop.mean
    from_state = lagged.reshape(horizon * nu, 2 * nx)
    n, from_one = horizon * nu, np.kron(beta ** np.arange(horizon), on_one)

    def by_stage(at_once: Array, entry: Array) -> Array:
        """The effect on g of a signal at each stage, which enters x̂ through `entry`."""
        column = np.vstack([at_once, beta * from_state[:-nu, nx:] @ entry[nx:]])
        padded = np.vstack([0 * column, column])
        return np.hstack([beta**j * padded[n - j * nu :][:n] for j in range(horizon)])

    W = by_stage(on_v / 2, loop.B)
    constant = beta / (1 - beta) * loop.noise_value(P)
    return Form(
        discount=beta,
        W=W + W.T,
        base=np.block([[np.array([[constant]]), p[None] / 2], [p[:, None] / 2, P]]),
        on_error=on_state[:, :nx],
        from_regressors=np.column_stack([from_one, by_stage(on_zeta, loop.J)]),
        from_start=np.column_stack([from_one, from_state]),
        scale=float(np.linalg.norm(np.abs(loop.B.T) @ np.abs(P) @ np.abs(loop.B), 2)),
    )
