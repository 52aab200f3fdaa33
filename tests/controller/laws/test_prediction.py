"""What a plan promises, against sampled futures in which it is never revised."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import (
    Enumeration,
    conditioned,
    feed,
    random_history,
    random_spec,
    replay,
    rollouts,
    tightened,
)

from controller.design.gains import design_gains
from controller.laws.choice import design_law
from controller.laws.mpc import Mpc
from lossympc_core.scenario.specs import Objective

# With these discounts, the steps left out weigh 2e-5 of the whole.
SHORT_SIGHTED = {"discount": 0.7, "budget_discount": 0.6}
SAMPLING = {"runs": 20_000, "steps": 30, "seed": 0}


def assert_means(samples, expected):
    error = samples.std(axis=1) / np.sqrt(samples.shape[1])
    assert (error < 0.01 * np.abs(expected)).all(), "too few runs to show a mistake"
    assert (np.abs(samples.mean(axis=1) - expected) < 4 * error).all()


@pytest.mark.parametrize(
    ("shape", "arrivals"),
    [
        ({}, []),
        ({"kind": "mpc-paper", "nw": 1, "ny": 1}, []),
        ({}, [0, 0, 1]),
        ({"policy": "open-loop"}, [1]),
        ({"weigh_input": True, "nu": 1}, [1, 0]),
    ],
)
def test_cost_and_budget_match_rollouts(shape, arrivals):
    spec = random_spec(0, **SHORT_SIGHTED, **shape)
    planner = design_law(tightened(spec, design_gains(spec), 0.05))
    law, history = Mpc(planner, 1), random_history(0, spec.model.ny, arrivals)
    state = conditioned(spec, history, replay(law, spec.model.ny, history))
    samples = rollouts(
        spec, planner.design.gains, law.theta[0], law.estimate[0], *state, **SAMPLING
    )
    used = planner.first.values[1]
    if history:  # A later plan may leave some of μ_k unused, but the shifted plan uses it all.
        used, unsolved = law.budgets[0, 0], Mpc(planner, 1)
        replay(unsolved, spec.model.ny, history[:-1])
        feed(unsolved, spec.model.ny, history[-1])
        tail = unsolved.theta[0]
        samples[1] = rollouts(
            spec, planner.design.gains, tail, law.estimate[0], *state, **SAMPLING
        )[1]
    assert_means(samples, [law.predicted_cost[0], used])


def test_the_oracle_matches_rollouts_for_an_objective_with_every_term():
    spec, rng = random_spec(0, **SHORT_SIGHTED), np.random.default_rng(0)
    output = 0.1 * rng.standard_normal((2, 5))
    objective = Objective(weight=output.T @ output, linear=rng.standard_normal(5), discount=0.7)
    spec = spec.model_copy(update={"budgets": (objective,), "prior_mean": np.full(3, 10.0)})
    gains = design_gains(spec)
    oracle = Enumeration(spec, gains)
    theta = 0.3 * rng.standard_normal(oracle.causal.shape) * oracle.causal
    start = spec.prior_mean, spec.prior_mean, spec.prior_covariance
    samples = rollouts(spec, gains, theta, *start, **SAMPLING)
    assert_means(samples, [oracle.value(spec.cost, theta), oracle.value(objective, theta)])


def test_without_new_solves_the_law_plays_out_its_first_plan():
    spec = random_spec(0)
    planner = design_law(tightened(spec, design_gains(spec)))
    law, model, theta = Mpc(planner, 1), spec.model, planner.first.theta
    estimate, s = spec.prior_mean, np.ones(1)
    for i, y in enumerate(random_history(0, 2, [1, 0, 1, 1, 1])):
        zeta = np.zeros(2) if y is None else y - model.C @ estimate
        s, u = np.append(s, zeta), planner.design.gains.K @ estimate
        if i < spec.horizon:
            u += theta[2 * i : 2 * i + 2, : len(s)] @ s
        law.plan(solve=False)
        assert_allclose(feed(law, 2, y)[0], u, rtol=1e-10)
        estimate = model.A @ (estimate + planner.design.gains.M @ zeta) + model.B @ u
