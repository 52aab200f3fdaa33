"""Set-points and limits as textbook convex programs, and a way to drive a batch of runs."""

from types import SimpleNamespace

import numpy as np
from scipy.linalg import solve_discrete_are, solve_discrete_lyapunov

import lossympc
from oracles import root
from oracles.link_kinds import LINKS
from orchestrator.loop.prepare import prepare
from orchestrator.loop.step import ClosedLoop

# Slightly unstable, with two inputs. Holding its outputs away from zero takes some input.
TABLES = {
    "plant": {
        "dt": 1,
        "A": [[1.02, 0.2, 0], [0, 0.8, 0.1], [0.05, 0, 0.7]],
        "B": [[0.02, 0], [0.3, 0.05], [0, 0.4]],
        "C": [[1, 0, 0], [0, 0.3, 1]],
        "Sigma_w": [1e-3, 2e-3, 1e-3],
        "Sigma_v": [2e-3, 4e-3],
    },
    "prior": {"mean": [-0.5, 0.1, 0.2], "covariance": 0.01},
    "controller": {"horizon": 5, "discount": 0.9, "Q": [4, 0.5, 2], "R": [0.3, 0.6]},
}
HELD = [1.0, -0.5]
INDEPENDENT = {"channel.loss": "20%", "controller.arrival": 0.8}
LOG = ("fell_back", "raised", "limited", "clipped", "budgets", "predicted_cost")


def task(settings, link=None):
    """That plant with these settings, on a link of `LINKS` or else losing 20% independently."""
    links = LINKS[link] | {"controller.link": "channel"} if link else INDEPENDENT
    return lossympc.change_scenario(lossympc.make_scenario(**TABLES), links | settings)


def driven(scenario, runs, steps):
    """Each of x, u, the command and the law's `LOG`, as (steps, runs, …)."""
    prepared = prepare(scenario)
    loop = ClosedLoop(prepared, range(runs), prepared.law_factory()(runs))
    rows = [
        loop.step()._asdict() | {name: getattr(loop.law, name).copy() for name in LOG}
        for _ in range(steps)
    ]
    names = ("x", "u", "command", *LOG)
    return SimpleNamespace(**{name: np.array([row[name] for row in rows]) for name in names})


def _solve(program):
    program.solve("CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
    assert program.status == "optimal"


def steady_target(spec, H, r):
    """The (x_s, u_s) of least input."""
    import cvxpy as cp

    x, u = cp.Variable(spec.model.nx), cp.Variable(spec.model.nu)
    rest = [spec.model.A @ x + spec.model.B @ u == x, np.array(H) @ x == np.array(r)]
    _solve(cp.Problem(cp.Minimize(cp.quad_form(u, spec.R)), rest))
    return np.append(x.value, u.value)


def tracking_path(spec, targets):
    """The rows (x, u) of least undiscounted cost about `targets`, from the first of them."""
    import cvxpy as cp

    A, B, (x_s, u_s) = spec.model.A, spec.model.B, np.hsplit(targets, [spec.model.nx])
    x, u = cp.Variable(x_s.shape), cp.Variable(u_s.shape)
    cost = cp.sum_squares((x - x_s) @ root(spec.Q)) + cp.sum_squares((u - u_s) @ root(spec.R))
    _solve(cp.Problem(cp.Minimize(cost), [x[0] == x_s[0], x[1:] == x[:-1] @ A.T + u[:-1] @ B.T]))
    return np.hstack([x.value, u.value])


def plain_mpc(spec, target, steps):
    """The states and inputs of a noiseless loop under a discounted MPC with hard limits."""
    import cvxpy as cp

    A, B, Q, R, limits, N = spec.model.A, spec.model.B, spec.Q, spec.R, spec.limits, spec.horizon
    P, beta = solve_discrete_are(A, B, Q, R), spec.discount
    K = -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
    tail = solve_discrete_lyapunov(beta**0.5 * (A + B @ K).T, Q + K.T @ R @ K)
    (nx, nu), (x_s, u_s) = B.shape, np.split(target, [len(A)])
    x, u = cp.Variable((N + 1, nx)), cp.Variable((N, nu))
    now, last = cp.Parameter(nx), cp.Parameter(nu)
    cost = beta**N * cp.quad_form(x[N] - x_s, tail) + sum(
        beta**i * (cp.quad_form(x[i] - x_s, Q) + cp.quad_form(u[i] - u_s, R)) for i in range(N)
    )
    rules = [x[0] == now, x[1:] == x[:-1] @ A.T + u @ B.T]
    for signal, low, high in (
        (u, limits.u_min, limits.u_max),
        (u - cp.vstack([last[None, :], u[:-1]]), -limits.du_max, limits.du_max),
        (x[1:], limits.x_min, limits.x_max),
    ):
        rules += [signal[:, i] >= low[i] for i in np.flatnonzero(np.isfinite(low))]
        rules += [signal[:, i] <= high[i] for i in np.flatnonzero(np.isfinite(high))]
    program, states, inputs = cp.Problem(cp.Minimize(cost), rules), [spec.prior_mean], [0 * u_s]
    for _ in range(steps):
        now.value, last.value = states[-1], inputs[-1]
        _solve(program)
        inputs.append(u.value[0])
        states.append(A @ states[-1] + B @ inputs[-1])
    return np.array(states[:-1]), np.array(inputs[1:])
