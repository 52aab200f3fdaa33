"""Slow, literal references for the controller's mathematics, and random plants to try it on.

Nothing here imports the controller. Expectations over losses are sums over all 2^N patterns,
Lyapunov equations are solved by Kronecker products, and filters condition one joint Gaussian.
A history is a list of measurements y_0, y_1, …, with None for each lost one.
"""

from itertools import product
from pathlib import Path

import numpy as np
from scipy.linalg import block_diag

import lossympc
from lossympc_core.scenario.build import build_scenario
from lossympc_core.scenario.specs import controller_spec

SHAPES = {
    "plain": {},
    "one input": {"nu": 1},
    "one output": {"ny": 1},
    "scalar": {"nx": 1, "nu": 1, "ny": 1, "outputs": 1},
    "more inputs and outputs than states": {"nx": 2, "nu": 3, "ny": 3, "horizon": 2},
    "one step": {"horizon": 1},
    "four steps": {"horizon": 4, "nu": 1, "ny": 1},
    "no loss": {"arrival": 1.0},
    "heavy loss": {"arrival": 0.2, "radius": 0.9},
    "narrow G": {"nw": 1},
    "wide G": {"nw": 5},
    "singular prior and Q": {"prior_rank": 1, "q_rank": 1},
    "known start": {"prior_rank": 0},
    "open loop": {"policy": "open-loop"},
    "patient budget": {"discount": 0.6, "budget_discount": 0.97},
    "patient cost": {"discount": 0.99, "budget_discount": 0.5},
    "input in the budget": {"weigh_input": True},
}
"""Keywords for `random_spec`, by what makes the plant special."""


def random_covariance(rng, size, rank=None):
    """A semidefinite matrix of this rank, or a safely definite one."""
    factor = rng.standard_normal((size, size if rank is None else rank))
    return factor @ factor.T / size + (0.2 * np.eye(size) if rank is None else 0.0)


def random_tables(
    seed,
    *,
    nx=3,
    nu=2,
    ny=2,
    nw=None,
    outputs=2,
    radius=1.05,
    horizon=3,
    arrival=0.7,
    discount=0.9,
    budget_discount=None,
    prior_rank=None,
    q_rank=None,
    weigh_input=False,
    kind="mpc",
    policy="affine",
):
    """A scenario's tables, with one slack quadratic budget on `outputs` rows (none for 0)."""
    rng, nw = np.random.default_rng(seed), nw or nx
    A = rng.standard_normal((nx, nx))
    tables = {
        "plant": {
            "A": A * radius / np.abs(np.linalg.eigvals(A)).max(),
            "B": rng.standard_normal((nx, nu)),
            "C": rng.standard_normal((ny, nx)),
            "G": rng.standard_normal((nx, nw)),
            "Sigma_w": 0.2 * random_covariance(rng, nw),
            "Sigma_v": 0.5 * random_covariance(rng, ny),
        },
        "prior": {
            "mean": rng.standard_normal(nx),
            "covariance": random_covariance(rng, nx, prior_rank),
        },
        "controller": {
            "kind": kind,
            "policy": policy,
            "arrival": arrival,
            "horizon": horizon,
            "discount": discount,
            "Q": random_covariance(rng, nx, q_rank),
            "R": random_covariance(rng, nu),
        },
        "constraint": [],
    }
    if outputs:
        budget = {"H": rng.standard_normal((outputs, nx)), "bound": 1e9}
        budget["discount"] = budget_discount or discount
        if weigh_input:
            budget["Hu"] = rng.standard_normal((outputs, nu))
        tables["constraint"].append(budget)
    return tables


def spec_of(tables):
    """The controller's view of a scenario's tables, after the usual checks."""
    return controller_spec(build_scenario(tables, Path()))


def random_spec(seed, **shape):
    """The controller's view of `random_tables`."""
    return spec_of(random_tables(seed, **shape))


def with_bounds(spec, *bounds):
    """A copy with one new bound for each budget."""
    budgets = tuple(
        budget.model_copy(update={"bound": float(bound), "initial": float(bound)})
        for budget, bound in zip(spec.budgets, bounds, strict=True)
    )
    return spec.model_copy(update={"budgets": budgets})


def rescaled(scenario, x, u, y):
    """The same loop, with each signal's numbers multiplied by its factor."""
    plant, law, X, U = scenario.plant, scenario.controller, np.outer(x, x), np.outer(u, u)
    changes = {
        "plant.A": x[:, None] * plant.A / x,
        "plant.B": x[:, None] * plant.B / u,
        "plant.C": y[:, None] * plant.C / x,
        "plant.G": x[:, None] * plant.G,
        "plant.Sigma_v": plant.Sigma_v * np.outer(y, y),
        "prior.mean": x * scenario.prior.mean,
        "prior.covariance": X * scenario.prior.covariance,
        "controller.Q": law.Q / X,
        "controller.R": law.R / U,
    }
    for i, budget in enumerate(scenario.constraint, 1):
        for key, factor in (("H", x), ("h", x), ("Hu", u), ("hu", u)):
            if getattr(budget, key) is not None:
                changes[f"constraint.{i}.{key}"] = getattr(budget, key) / factor
    return lossympc.change_scenario(scenario, changes)


def tightened(spec, gains, share=0.3):
    """A copy whose one bound is `share` of the way from its least value to where it goes slack."""
    oracle, (budget,) = Enumeration(spec, gains), spec.budgets
    least, free = (oracle.value(budget, oracle.minimiser(one)) for one in (budget, spec.cost))
    return with_bounds(spec, least + share * (free - least))


def random_history(seed, ny, arrivals):
    """Arbitrary measurements, received where `arrivals` is true."""
    rng = np.random.default_rng(seed)
    return [2 * rng.standard_normal(ny) if arrived else None for arrived in arrivals]


def feed(law, ny, y):
    """Finish a planned step with the same measurement (or None) in each run, and return u."""
    runs = len(law.predicted_cost)
    rows = np.zeros((runs, ny)) if y is None else np.tile(np.asarray(y, dtype=float), (runs, 1))
    u = law.act(rows, np.full(runs, y is not None))
    law.applied(u)
    return u


def replay(law, ny, history):
    """Take a fresh law through a history and plan the next step. Returns run 0's inputs."""
    inputs = []
    for y in history:
        law.plan()
        inputs.append(feed(law, ny, y)[0])
    law.plan()
    return inputs


def root(covariance):
    """Some F with F Fᵀ = covariance, which may be singular."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(values.clip(0))


def second_moment(mean, covariance):
    """E[(1, a)(1, a)ᵀ] for a random vector a."""
    extended = np.append(1.0, mean)
    return np.outer(extended, extended) + block_diag(0.0, covariance)


def belief_moment(estimate, mean, covariance):
    """E[η ηᵀ] for η = (1, x − x̂, x̂), where x has this mean and covariance."""
    return second_moment(
        np.append(mean - estimate, estimate), block_diag(covariance, 0 * covariance)
    )


def kronecker(lost, arrived, arrival):
    """The matrix of X ↦ E[T X Tᵀ] on X.ravel(), where T is `arrived` with probability λ."""
    return (1 - arrival) * np.kron(lost, lost) + arrival * np.kron(arrived, arrived)


def loss_patterns(arrival, stages):
    """Each sequence of γ with its probability."""
    for pattern in product((0, 1), repeat=stages):
        yield pattern, arrival ** sum(pattern) * (1 - arrival) ** (stages - sum(pattern))


def _sources(model, start, stages):
    """The second moment of q = (start, v_0, w_0, v_1, …), and the maps from q to its parts."""
    blocks = [start, *[model.Sigma_v, model.Sigma_w] * stages]
    moment = block_diag(*blocks)
    parts = np.split(np.eye(len(moment)), np.cumsum([len(block) for block in blocks])[:-1])
    return moment, parts[0], parts[1::2], parts[2::2]


def enumerated_omega(model, M, arrival, stages, start):
    """E[s sᵀ] and, for each stage j, E[s e_jᵀ], from `start` = E[(1, e_0)(1, e_0)ᵀ].

    Here s = (1, ζ_0, …, ζ_{N−1}).
    """
    moment, first, v, w = _sources(model, start, stages)
    Z, cross = 0.0, 0.0
    for pattern, probability in loss_patterns(arrival, stages):
        s, errors = [first[:1]], [first[1:]]
        for i, gamma in enumerate(pattern):
            s.append(gamma * (model.C @ errors[i] + v[i]))
            psi = model.A @ (np.eye(model.nx) - gamma * M @ model.C)
            errors.append(psi @ errors[i] - gamma * model.A @ M @ v[i] + model.G @ w[i])
        s = np.vstack(s)
        Z = Z + probability * s @ moment @ s.T
        cross = cross + probability * s @ moment @ np.array(errors)[:stages].mT
    return Z, cross


class Enumeration:
    """Any `Objective` as a function of the plan Θ = [c L], over the infinite future.

    `moment` is E[η ηᵀ] for η = (1, x − x̂, x̂), and defaults to the prior's.
    """

    def __init__(self, spec, gains, moment=None):
        self.spec, self.K, self.M = spec, gains.K, gains.M
        if moment is None:
            moment = belief_moment(spec.prior_mean, spec.prior_mean, spec.prior_covariance)
        self.moment = moment
        N, nu, ny = spec.horizon, spec.model.nu, spec.model.ny
        columns = 1 + N * ny if spec.policy == "affine" else 1
        self.causal = np.arange(columns) < 1 + (1 + np.arange(N * nu)[:, None] // nu) * ny
        """The entries of Θ that a plan may use."""
        self._units = np.eye(self.causal.size)[self.causal.ravel()].reshape(-1, N * nu, columns)

    def value(self, objective, theta):
        """The objective under one plan, or under each in a stack of plans."""
        spec, model, K, M = self.spec, self.spec.model, self.K, self.M
        nx, nu, beta = model.nx, model.nu, objective.discount
        moment, eta, v, w = _sources(model, self.moment, spec.horizon)
        batch = np.ones((*theta.shape[:-2], 1, 1))
        total, last_moment, last_mean = 0.0, 0.0, 0.0
        # Each signal is held as the matrix that gives it from the sources.
        for pattern, probability in loss_patterns(spec.arrival, spec.horizon):
            estimate = batch * eta[1 + nx :]
            x = estimate + eta[1 : 1 + nx]
            s = np.zeros((*batch.shape[:-2], 1 + spec.horizon * model.ny, len(moment)))
            s[..., 0, 0] = 1.0
            for i, gamma in enumerate(pattern):
                zeta = gamma * (model.C @ (x - estimate) + v[i])
                s[..., 1 + i * model.ny : 1 + (i + 1) * model.ny, :] = zeta
                planned = theta[..., i * nu : (i + 1) * nu, :] @ s[..., : theta.shape[-1], :]
                u = K @ estimate + planned
                p = np.concatenate([x, u], axis=-2)
                stage = (objective.weight @ p @ moment * p).sum(axis=(-2, -1))
                total = total + probability * beta**i * (stage + p @ moment[0] @ objective.linear)
                x = model.A @ x + model.B @ u + model.G @ w[i]
                estimate = model.A @ estimate + model.B @ u + model.A @ M @ zeta
            joint = np.concatenate([x - estimate, estimate], axis=-2)
            last_moment = last_moment + probability * joint @ moment @ joint.mT
            last_mean = last_mean + probability * joint @ moment[0]
        return total + beta**spec.horizon * self._terminal(objective, last_moment, last_mean)

    def _terminal(self, objective, X, mean):
        """tr(Z P), with P from the paper's stochastic Lyapunov equation, and the linear term."""
        model, arrival, beta = self.spec.model, self.spec.arrival, objective.discount
        A, C, G, F, nx = model.A, model.C, model.G, model.A @ self.M, model.nx
        phi = A + model.B @ self.K
        psi = [np.block([[A - g * F @ C, 0 * A], [g * F @ C, phi]]) for g in (0, 1)]
        D = [np.block([[-g * F, G], [g * F, 0 * G]]) for g in (0, 1)]
        noise = kronecker(*D, arrival) @ block_diag(model.Sigma_v, model.Sigma_w).ravel()
        source = X.reshape(*X.shape[:-2], -1) + beta / (1 - beta) * noise
        P = source @ np.linalg.inv(np.eye(4 * nx * nx) - beta * kronecker(*psi, arrival)).T
        mean_psi = (1 - arrival) * psi[0] + arrival * psi[1]
        means = mean @ np.linalg.inv(np.eye(2 * nx) - beta * mean_psi).T
        out = np.block([[np.eye(nx), np.eye(nx)], [0 * self.K, self.K]])
        return P @ (out.T @ objective.weight @ out).ravel() + means @ out.T @ objective.linear

    def gradient(self, objective, theta):
        """The gradient in the causal entries. Central differences are exact for a quadratic."""
        theta = theta[..., None, :, :]
        up, down = (self.value(objective, theta + sign * self._units) for sign in (1, -1))
        return (up - down) / 2

    def hessian(self, objective):
        """The Hessian in the causal entries, from the values at every sum of two unit plans."""
        steps = np.concatenate([0 * self._units[:1], self._units])
        i, j = np.triu_indices(len(steps))
        values = np.empty((len(steps), len(steps)))
        values[i, j] = values[j, i] = self.value(objective, steps[i] + steps[j])
        return values[1:, 1:] - values[:1, 1:] - values[1:, :1] + values[0, 0]

    def minimiser(self, objective):
        """A causal plan that minimises a quadratic objective, with no constraint."""
        theta = np.zeros(self.causal.shape)
        inverse = np.linalg.pinv(self.hessian(objective), rtol=1e-11)
        theta[self.causal] = -inverse @ self.gradient(objective, theta)
        return theta


def conditioned(spec, history, inputs):
    """The mean and covariance of x_k, k = len(inputs), given the received part of `history`.

    `history` has k entries for the estimate before z_k, and k + 1 for the one after.
    """
    model = spec.model
    moment, x, v, w = _sources(model, spec.prior_covariance, len(inputs) + 1)
    mean, seen, surprise = spec.prior_mean, np.zeros((0, len(moment))), np.zeros(0)
    for i in range(len(inputs) + 1):
        if i < len(history) and history[i] is not None:
            seen = np.vstack([seen, model.C @ x + v[i]])
            surprise = np.append(surprise, history[i] - model.C @ mean)
        if i < len(inputs):
            x, mean = model.A @ x + model.G @ w[i], model.A @ mean + model.B @ inputs[i]
    gain = np.linalg.solve(seen @ moment @ seen.T, seen @ moment @ x.T).T
    left = x - gain @ seen
    return mean + gain @ surprise, left @ moment @ left.T


def one_step_budgets(make_law, spec, history=()):
    """E_k[stage term] + β E_k[μ_{k+1}] for each budget, at k = len(history), as (budgets,).

    `make_law` takes a number of runs. The expectation is over the true conditional distribution,
    not the law's own belief. For each γ_k both terms are quadratic in (x_k, v_k), so sigma points
    give it exactly.
    """
    model = spec.model
    size = model.nx + model.ny
    law = make_law(4 * size)
    mean, covariance = conditioned(spec, history, replay(law, model.ny, history))
    spread = np.sqrt(size) * root(block_diag(covariance, model.Sigma_v)).T
    points = np.vstack([spread, -spread, spread, -spread])
    arrived = np.arange(4 * size) < 2 * size
    weights = np.where(arrived, spec.arrival, 1 - spec.arrival) / (2 * size)
    x, v = mean + points[:, : model.nx], points[:, model.nx :]
    u = law.act((x @ model.C.T + v) * arrived[:, None], arrived)
    law.applied(u)
    law.plan()
    pairs = zip(spec.budgets, law.budgets.T, strict=True)
    return np.array([weights @ (one.stage(x, u) + one.discount * mu) for one, mu in pairs])


def rollouts(spec, gains, theta, estimate, mean, covariance, *, runs, steps, seed):
    """The cost and each budget's left side under a frozen plan, as (1 + budgets, runs) samples."""
    model, rng, objectives = spec.model, np.random.default_rng(seed), (spec.cost, *spec.budgets)

    def noise(covariance):
        return rng.standard_normal((runs, len(covariance))) @ root(covariance).T

    x, estimate = mean + noise(covariance), np.tile(estimate, (runs, 1))
    s, totals = np.ones((runs, 1)), np.zeros((len(objectives), runs))
    for i in range(steps):
        arrived = rng.random((runs, 1)) < spec.arrival
        zeta = arrived * ((x - estimate) @ model.C.T + noise(model.Sigma_v))
        u = estimate @ gains.K.T
        if i < spec.horizon:
            s = np.hstack([s, zeta])[:, : theta.shape[1]]
            u += s @ theta[i * model.nu : (i + 1) * model.nu, : s.shape[1]].T
        totals += [one.discount**i * one.stage(x, u) for one in objectives]
        x = x @ model.A.T + u @ model.B.T + noise(model.Sigma_w) @ model.G.T
        estimate = (estimate + zeta @ gains.M.T) @ model.A.T + u @ model.B.T
    return totals
