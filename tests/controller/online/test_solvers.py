"""Several budgets, and the three solvers against one another and against the paper's own form."""

import cvxpy as cp
import numpy as np
import pytest
from oracles import (
    SHAPES,
    Enumeration,
    enumerated_omega,
    one_step_budgets,
    random_history,
    random_spec,
    random_tables,
    replay,
    root,
    second_moment,
    spec_of,
    tightened,
    with_bounds,
)
from scipy.linalg import block_diag
from scipy.optimize import nnls
from support import in_process

from controller.design.gains import design_gains
from controller.laws.choice import design_law
from controller.online.solvers.cone_program import CvxpySolver
from lossympc_core.errors import DesignError, InfeasibleError
from lossympc_core.scenario.specs import controller_spec
from orchestrator.catalogue import bundled_names, load_scenario

MIXES = {"osqp": ["l", "ll", "ql", "lql"], "cvxpy": ["l", "ql", "qq", "qlq"]}
MIXES["newton"] = ["q", "l", "ll", "ql", "qq", "qlq", "qqqll"]
CASES = [(solver, mix) for solver, mixes in MIXES.items() for mix in mixes]


def using(spec, solver):
    return spec.model_copy(update={"solver": solver})


def budgeted(seed, mix, solver, **shape):
    """A random plant with a quadratic (q) or first-moment (l) budget for each letter of `mix`.

    The bounds are the values of a plan that minimises cost plus all budgets, so all bind.
    """
    tables, rng = random_tables(seed, outputs=0, **shape), np.random.default_rng([seed, 1])
    nx, nu = tables["plant"]["B"].shape
    for letter in mix:
        on_x, on_u = rng.standard_normal(nx), rng.standard_normal(nu)
        weights = {"H": on_x, "Hu": on_u} if letter == "q" else {"h": on_x, "hu": on_u}
        tables["constraint"].append(weights | {"bound": 1e9, "discount": rng.uniform(0.6, 0.95)})
    spec = spec_of(tables)
    oracle, every = Enumeration(spec, design_gains(spec)), (spec.cost, *spec.budgets)
    theta = np.zeros(oracle.causal.shape)
    hessian = sum(oracle.hessian(one) for one in every)
    theta[oracle.causal] = -np.linalg.solve(hessian, sum(oracle.gradient(o, theta) for o in every))
    bounds = [oracle.value(budget, theta) for budget in spec.budgets]
    return using(with_bounds(spec, *bounds), solver), oracle.value(spec.cost, theta)


@pytest.mark.parametrize(("solver", "mix"), CASES)
@pytest.mark.parametrize("policy", ["affine", "open-loop"])
def test_the_first_plan_is_the_known_optimum(solver, mix, policy):
    spec, cost = budgeted(1, mix, solver, policy=policy)
    planner = design_law(spec)
    assert planner.solver.name == solver
    assert planner.first.values[0] == pytest.approx(cost, rel=1e-6)


@pytest.mark.parametrize(("solver", "mix"), CASES)
def test_a_later_plan_meets_its_optimality_conditions_and_the_identity(solver, mix):
    spec, _ = budgeted(2, mix, solver)
    planner, history = design_law(spec), random_history(2, spec.model.ny, [1, 0, 1])
    law = planner(1)
    replay(law, spec.model.ny, history)
    oracle, theta = Enumeration(spec, planner.design.gains, law.belief.moment()[0]), law.theta[0]
    spent = np.array([oracle.value(budget, theta) for budget in spec.budgets])
    slack = (law.budgets[0] - spent) / (1 + np.abs(spent))
    assert not law.fell_back[0] and slack.min() > -1e-7
    slopes = np.column_stack([oracle.gradient(budget, theta) for budget in spec.budgets])
    downhill = -oracle.gradient(spec.cost, theta)
    multipliers, residual = nnls(slopes, downhill)
    assert residual < 1e-3 * (1 + np.linalg.norm(downhill))
    assert np.abs(multipliers * slack).max() < 1e-5
    np.testing.assert_allclose(one_step_budgets(planner, spec, history), spent, 1e-9, 1e-9)


def costs_along(spec, history):
    planner = design_law(spec)
    law = planner(1)
    replay(law, spec.model.ny, history)
    assert not law.fell_back[0]
    return planner.first.values[0], law.predicted_cost[0]


# Only one solver serves the bursty actuator of `wireless`.
@pytest.mark.parametrize("name", [name for name in bundled_names() if name != "wireless"])
def test_the_solvers_agree_on_the_bundled_scenarios(name):
    spec = controller_spec(load_scenario(name))
    history = [spec.model.C @ spec.prior_mean + 0.5, None]
    fitting = ["exact", "newton", "osqp", "cvxpy"]
    fitting = fitting[fitting.index(design_law(spec).solver.name) :]
    for solver in fitting[1:]:
        expected = costs_along(using(spec, fitting[0]), history)
        assert costs_along(using(spec, solver), history) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_solvers_agree_on_random_problems(shape):
    spec = random_spec(3, **SHAPES[shape])
    spec, history = tightened(spec, design_gains(spec)), random_history(3, spec.model.ny, [1, 0])
    for solver in ("newton", "osqp", "cvxpy"):
        expected = costs_along(using(spec, "exact"), history)
        assert costs_along(using(spec, solver), history) == pytest.approx(expected, rel=1e-5)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")  # The optimum is checked below.
def test_the_papers_semidefinite_form_has_the_same_optimum():
    spec = random_spec(4, nx=2, nu=1, ny=1, outputs=1, horizon=3, kind="mpc-paper")
    gains = design_gains(spec)
    spec, model, N, beta, lam = tightened(spec, gains), spec.model, 3, spec.discount, spec.arrival
    A, B, C, G, K, F = model.A, model.B, model.C, model.G, gains.K, model.A @ gains.M
    psi = [np.block([[A - g * F @ C, 0 * A], [g * F @ C, A + B @ K]]) for g in (0, 1)]
    D = [np.block([[-g * F, G], [g * F, 0 * G]]) for g in (0, 1)]
    odds, noise = (1 - lam, lam), block_diag(model.Sigma_v, model.Sigma_w)

    # The second moment of (1, ζ_0 … ζ_{N−1}, e_i), for each i, and a root of it.
    start = second_moment(np.zeros(2), spec.prior_covariance)
    Z, cross = enumerated_omega(model, gains.M, lam, N + 1, start)
    theta, P = cp.Variable((N, N + 1)), cp.Variable((4, 4), symmetric=True)
    xhat, error = np.outer(spec.prior_mean, np.eye(N + 3)[0]), spec.prior_covariance
    H, cost, spent = root(spec.budgets[0].weight[:2, :2]).T, 0, 0
    e = np.eye(N + 3)[N + 1 :]
    for i in range(N + 1):
        with_s = cross[i][: N + 1]
        S = root(np.block([[Z[: N + 1, : N + 1], with_s], [with_s.T, error]]))
        if i == N:
            break
        u = K @ xhat + theta[i : i + 1] @ np.eye(N + 3)[: N + 1]
        cost += beta**i * cp.sum_squares(root(spec.Q).T @ (xhat + e) @ S)
        cost += beta**i * spec.R.item() * cp.sum_squares(u @ S)
        spent += beta**i * cp.sum_squares(H @ (xhat + e) @ S)
        xhat = A @ xhat + B @ u + F @ np.eye(N + 3)[i + 1 : i + 2]
        moved = [
            p[:2, :2] @ error @ p[:2, :2].T + d[:2] @ noise @ d[:2].T
            for p, d in zip(psi, D, strict=True)
        ]
        error = odds[0] * moved[0] + odds[1] * moved[1]
    last = beta ** (N / 2) * cp.vstack([e, xhat]) @ S  # βᴺ X_N = last lastᵀ
    rest = P - sum(
        w * (beta * p @ P @ p.T + beta ** (N + 1) / (1 - beta) * d @ noise @ d.T)
        for w, p, d in zip(odds, psi, D, strict=True)
    )
    Z1 = np.block([[spec.Q, spec.Q], [spec.Q, spec.Q + K.T @ spec.R @ K]])
    program = cp.Problem(
        cp.Minimize(cost + cp.trace(Z1 @ P)),
        [
            spent + cp.trace(np.kron(np.ones((2, 2)), H.T @ H) @ P) <= spec.budgets[0].bound,
            cp.bmat([[rest, last], [last.T, np.eye(N + 3)]]) >> 0,
            *(theta[i, i + 2 :] == 0 for i in range(N - 1)),
        ],
    )
    program.solve(cp.CLARABEL)
    planner = design_law(spec)
    assert program.value == pytest.approx(planner.first.values[0], rel=1e-6)
    np.testing.assert_allclose(theta.value, planner.first.theta, atol=1e-3)


@pytest.mark.parametrize(
    ("mix", "fastest", "refused", "reason"),
    [
        ("q", "exact", None, None),
        ("ql", "newton", "exact", "no first-moment budget"),
        ("qq", "newton", "osqp", "at most one quadratic budget"),
    ],
)
def test_auto_takes_the_fastest_solver_and_one_that_does_not_fit_is_refused(
    mix, fastest, refused, reason
):
    spec, _ = budgeted(1, mix, "auto")
    assert design_law(spec).solver.name == fastest
    if refused:
        with pytest.raises(DesignError, match=reason):
            design_law(using(spec, refused))


@pytest.mark.parametrize("solver", ["newton", "osqp", "cvxpy"])
def test_an_infeasible_set_names_the_budgets_at_fault(solver):
    tables = random_tables(5)
    tables["constraint"] += [
        {"name": "below", "h": [1, 0, 0], "bound": -1},
        {"name": "harmless", "h": [0, 1, 0], "bound": 5},
        {"name": "above", "h": [-1, 0, 0], "bound": -1},
    ]
    with pytest.raises(InfeasibleError, match="below and above are infeasible together") as caught:
        design_law(using(spec_of(tables), solver))
    assert caught.value.place == "constraint.2, constraint.4"


@pytest.mark.parametrize("answer", [lambda step: None, lambda step: step / 2], ids=["no", "wrong"])
def test_a_failed_or_inaccurate_solve_falls_back_and_is_reported(monkeypatch, answer):
    settings = {"controller.solver": "cvxpy", "run.steps": 6}
    real, calls = CvxpySolver._step, []

    def failing(self, problem, limits):
        calls.append(None)
        step = real(self, problem, limits)
        return step if len(calls) == 1 else answer(step)

    monkeypatch.setattr(CvxpySolver, "_step", failing)
    result = in_process(load_scenario("paper-a", settings))
    assert result.summary["fallbacks"] == len(calls) - 1 > 0
    monkeypatch.setattr(CvxpySolver, "_step", real)
    shifted = load_scenario("paper-a", settings | {"run.misses.plan": [1]})
    np.testing.assert_array_equal(result.u[:2], in_process(shifted, "shifted").u[:2])
