"""Plans against the optimality conditions, in Θ = [c L] and with values found by enumeration."""

import re

import numpy as np
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose
from oracles import (
    SHAPES,
    Enumeration,
    feed,
    random_history,
    random_spec,
    random_tables,
    replay,
    spec_of,
    tightened,
    with_bounds,
)
from scipy.linalg import null_space

from controller.design.gains import design_gains
from controller.laws.choice import design_law
from controller.laws.mpc import Mpc
from controller.online.first_plan import least_bounds
from lossympc_core.errors import InfeasibleError
from lossympc_core.scenario.specs import controller_spec
from orchestrator.catalogue import load_scenario

ACCURACY = 1e-8


def assert_optimal(planner, law):
    """Check run 0's latest plan, and return the budget's multiplier."""
    spec, theta = planner.design.spec, law.theta[0]
    oracle = Enumeration(spec, planner.design.gains, law.belief.moment()[0])
    cost, slope = oracle.value(spec.cost, theta), oracle.gradient(spec.cost, theta)
    assert not law.fell_back[0]
    assert not theta[~oracle.causal].any()
    assert law.predicted_cost[0] == pytest.approx(cost, rel=ACCURACY)
    scale = norm(slope) + norm(oracle.gradient(spec.cost, 0 * theta))
    if not spec.budgets:
        assert norm(slope) <= ACCURACY * scale
        return 0.0
    limit, used = law.budgets[0, 0], oracle.value(spec.budgets[0], theta)
    normal = oracle.gradient(spec.budgets[0], theta)
    multiplier = max(-slope @ normal / (normal @ normal), 0.0)
    assert used <= limit * (1 + ACCURACY), "feasibility"
    assert norm(slope + multiplier * normal) <= ACCURACY * scale, "stationarity"
    assert multiplier * (limit - used) <= ACCURACY * cost, "complementary slackness"
    return multiplier


def planned(spec):
    planner = design_law(spec)
    law = Mpc(planner, 1)
    law.plan()
    return planner, law


def least_of(spec):
    planner = design_law(spec)
    return least_bounds(planner.design)[0]


@pytest.mark.parametrize("kind", ["mpc", "mpc-paper"])
@pytest.mark.parametrize(("seed", "shape"), list(enumerate(SHAPES)))
def test_every_plan_is_optimal(seed, shape, kind):
    spec = random_spec(seed, kind=kind, **SHAPES[shape])
    planner, law = planned(tightened(spec, design_gains(spec)))
    assert assert_optimal(planner, law) > 1e-3
    for y in random_history(seed, spec.model.ny, [1, 0, 1]):
        feed(law, spec.model.ny, y)
        law.plan()
        assert_optimal(planner, law)


@pytest.mark.parametrize("share", [1e-6, 0.999, 1.001, 100])
def test_the_multiplier_is_positive_just_where_the_bound_binds(share):
    spec = random_spec(0)
    multiplier = assert_optimal(*planned(tightened(spec, design_gains(spec), share)))
    assert (multiplier > ACCURACY) == (share < 1)


@pytest.mark.parametrize("policy", ["affine", "open-loop"])
def test_no_constraint(policy):
    planner, law = planned(random_spec(0, outputs=0, policy=policy))
    for y in random_history(0, 2, [1, 0, 1]):
        assert law.budgets.shape == (1, 0)
        assert_optimal(planner, law)
        feed(law, 2, y)
        law.plan()


@pytest.mark.parametrize(("seed", "shape"), list(enumerate(SHAPES)))
def test_least_bound(seed, shape):
    spec = random_spec(seed, **SHAPES[shape])
    oracle, (budget,) = Enumeration(spec, design_gains(spec)), spec.budgets
    least = oracle.value(budget, oracle.minimiser(budget))
    assert least_of(spec) == pytest.approx(least, rel=ACCURACY)


def test_a_bound_equal_to_the_least_gives_the_cheapest_plan_that_meets_it():
    """No finite multiplier exists, so the cost is stationary only where the budget is flat."""
    spec = random_spec(0, outputs=1, horizon=2)
    least, (budget,) = least_of(spec), spec.budgets
    planner, law = planned(with_bounds(spec, least))
    oracle, theta = Enumeration(spec, planner.design.gains), law.theta[0]
    assert oracle.value(budget, theta) == pytest.approx(least, rel=1e-12)
    flat = null_space(oracle.hessian(budget), rcond=1e-11)
    slope = oracle.gradient(spec.cost, theta)
    assert norm(flat.T @ slope) <= ACCURACY * norm(slope)


def test_the_loop_goes_on_from_the_least_bound():
    spec = random_spec(0, outputs=1)
    planner, law = planned(with_bounds(spec, least_of(spec)))
    for y in random_history(0, 2, [1, 0, 1, 1]):
        feed(law, 2, y)
        tail = law.theta[0].copy()
        law.plan()
        oracle = Enumeration(spec, planner.design.gains, law.belief.moment()[0])
        assert oracle.value(spec.budgets[0], law.theta[0]) <= law.budgets[0, 0] * (1 + ACCURACY)
        cost, tail_cost = oracle.value(spec.cost, np.stack([law.theta[0], tail]))
        assert cost <= tail_cost * (1 + ACCURACY)


@pytest.mark.parametrize("rotated", [False, True], ids=["exactly", "to rounding"])
def test_a_budget_that_no_input_affects_leaves_the_plan_alone(rotated):
    T = np.linalg.qr(np.random.default_rng(0).standard_normal((3, 3))).Q if rotated else np.eye(3)
    tables = random_tables(0, nu=1)
    tables["plant"]["A"] = T @ np.array([[1.05, 0.3, 0.4], [0, 0.9, 0.2], [0, 0, 0.7]]) @ T.T
    tables["plant"]["B"] = T @ np.array([[0.2], [1], [0]])
    tables["constraint"][0]["H"] = T.T[2:]
    spec = spec_of(tables)
    oracle = Enumeration(spec, design_gains(spec))
    fixed = oracle.value(spec.budgets[0], np.zeros(oracle.causal.shape))
    assert least_of(spec) == pytest.approx(fixed, rel=1e-12)

    history = random_history(0, 2, [1, 0, 1, 1, 1])
    free = replay(design_law(spec.model_copy(update={"budgets": ()}))(1), 2, history)
    bound = replay(design_law(with_bounds(spec, least_of(spec)))(1), 2, history)
    assert_allclose(bound, free, rtol=ACCURACY)
    with pytest.raises(InfeasibleError):
        design_law(with_bounds(spec, 0.999 * fixed))


def test_an_infeasible_bound_is_refused_with_one_that_works():
    spec = controller_spec(load_scenario("paper-a", {"constraint.bound": 1.9}))
    with pytest.raises(InfeasibleError) as refusal:
        design_law(spec)
    assert refusal.value.place == "constraint.1.bound"
    offered = float(re.search(r"least feasible bound.* is ([\d.]+)", refusal.value.cause)[1])
    assert offered == pytest.approx(1.98379, abs=2e-5)
    assert design_law(with_bounds(spec, offered)).first.values[1] == pytest.approx(offered)
    with pytest.raises(InfeasibleError):
        design_law(with_bounds(spec, offered - 2e-5))


def test_a_failed_solve_falls_back_on_the_shifted_plan(monkeypatch):
    spec = random_spec(0)
    planner = design_law(tightened(spec, design_gains(spec)))
    solve = planner.solver.solve

    def fail_in_run_zero(*given):
        found = solve(*given)
        found.whitened[0], found.cost[0], found.solved[0] = np.nan, np.nan, False
        return found

    law = Mpc(planner, 2)
    law.plan()
    feed(law, 2, [1.0, -2.0])
    tail = law.theta[0].copy()
    monkeypatch.setattr(planner.solver, "solve", fail_in_run_zero)
    law.plan()
    oracle = Enumeration(spec, planner.design.gains, law.belief.moment()[0])
    assert law.fell_back.tolist() == [True, False]
    assert np.array_equal(law.theta[0], tail)
    assert law.predicted_cost[0] == pytest.approx(oracle.value(spec.cost, tail), rel=ACCURACY)
    assert law.predicted_cost[1] < law.predicted_cost[0]
