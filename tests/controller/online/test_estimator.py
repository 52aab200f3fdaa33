"""What each law believes, against Gaussian conditioning, and the independence of batched runs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import SHAPES, belief_moment, conditioned, feed, random_history, random_spec, tightened

from controller.design.gains import design_gains
from controller.laws.choice import design_law
from lossympc_core.scenario.specs import controller_spec
from orchestrator.catalogue import load_scenario

KINDS = ["mpc", "mpc-paper", "lqg", "lqg-paper"]
ARRIVALS = [1, 0, 0, 1, 1, 0, 1]


def assert_close(found, expected, share=1e-9):
    assert np.isfinite(expected).all()
    assert_allclose(found, expected, rtol=0, atol=share * np.abs(expected).max())


@pytest.mark.parametrize(("seed", "shape"), list(enumerate(SHAPES)))
def test_the_corrected_belief_is_the_conditional_distribution(seed, shape):
    spec = random_spec(seed, **SHAPES[shape])
    model, M, law = spec.model, design_gains(spec).M, design_law(spec)(1)
    history, inputs, estimate = random_history(seed, model.ny, ARRIVALS), [], spec.prior_mean
    for k, y in enumerate(history):
        law.plan()
        expected = belief_moment(estimate, *conditioned(spec, history[:k], inputs))
        assert_close(law.belief.moment()[0], expected)
        assert_close(law.estimate[0], estimate)
        assert_close(law.error_moment[0], expected[1 : 1 + model.nx, 1 : 1 + model.nx])
        inputs.append(feed(law, model.ny, y)[0])
        filtered = estimate if y is None else estimate + M @ (y - model.C @ estimate)
        estimate = model.A @ filtered + model.B @ inputs[-1]


def test_the_published_belief_follows_the_published_recursion():
    spec = random_spec(0, kind="mpc-paper", nw=2)
    model, M, law = spec.model, design_gains(spec).M, design_law(spec)(1)
    estimate, covariance = spec.prior_mean, spec.prior_covariance
    for y in random_history(0, 2, ARRIVALS):
        law.plan()
        assert_close(law.belief.moment()[0], belief_moment(estimate, estimate, covariance))
        u, F = feed(law, 2, y)[0], (y is not None) * model.A @ M
        correction = 0 if y is None else F @ (y - model.C @ estimate)
        estimate, psi = model.A @ estimate + model.B @ u + correction, model.A - F @ model.C
        noise = F @ model.Sigma_v @ F.T + model.G @ model.Sigma_w @ model.G.T
        covariance = psi @ covariance @ psi.T + noise


@pytest.mark.parametrize(("kind", "sees_the_present"), [("lqg", True), ("lqg-paper", False)])
def test_lqg_is_the_lq_gain_on_the_conditional_mean(kind, sees_the_present):
    spec = random_spec(0, kind=kind, prior_rank=1)
    K, law = design_gains(spec).K, design_law(spec)(1)
    history, inputs = random_history(0, 2, ARRIVALS), []
    for k, y in enumerate(history):
        law.plan()
        mean, covariance = conditioned(spec, history[:k], inputs)
        assert_close(law.estimate[0], mean)
        assert_close(law.error_moment[0], covariance)
        expected = K @ conditioned(spec, history[: k + sees_the_present], inputs)[0]
        inputs.append(feed(law, 2, y)[0])
        assert_close(inputs[-1], expected)


@pytest.mark.parametrize("kind", KINDS)
def test_the_estimate_follows_the_input_that_was_really_applied(kind):
    spec = random_spec(0, kind=kind)
    law, applied = design_law(spec)(1), np.array([0.25, -0.5])
    law.plan()
    law.act(np.zeros((1, 2)), np.array([False]))
    law.applied(applied[None])
    law.plan()
    assert_close(law.estimate[0], spec.model.A @ spec.prior_mean + spec.model.B @ applied)


def binding(kind, **shape):
    spec = random_spec(0, kind=kind, **shape)
    return design_law(tightened(spec, design_gains(spec)))


def packets(steps, runs):
    rng = np.random.default_rng(0)
    return rng.standard_normal((steps, runs, 2)), rng.random((steps, runs)) < 0.7


def inputs_of(make_law, y, arrived):
    """The inputs, as (steps, runs, nu), for packets given as (steps, runs, …)."""
    law, inputs = make_law(y.shape[1]), []
    for measured, received in zip(y, arrived, strict=True):
        law.plan()
        inputs.append(law.act(np.where(received[:, None], measured, 0.0), received))
        law.applied(inputs[-1])
    return np.array(inputs)


def assert_as_if_alone(make_law, y, arrived, runs):
    together = inputs_of(make_law, y, arrived)
    for run in runs:
        alone = inputs_of(make_law, y[:, [run]], arrived[:, [run]])
        assert_close(together[:, [run]], alone)
    return together


@pytest.mark.parametrize("policy", ["affine", "open-loop"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_batch_equals_its_runs_taken_singly(kind, policy):
    assert_as_if_alone(binding(kind, policy=policy), *packets(12, 4), range(4))


def test_a_horizon_of_fifty_runs_in_a_batch():
    spec = controller_spec(load_scenario("pendulum", {"controller.horizon": 50}))
    assert_as_if_alone(design_law(spec), *packets(5, 2), range(2))


@pytest.mark.parametrize("kind", KINDS)
def test_a_very_long_outage_stays_within_its_run(kind):
    y, arrived = packets(260, 3)
    arrived[5:250, 1] = False  # The error's second moment grows by 1.1⁴⁹⁰, or 2e20.
    inputs = assert_as_if_alone(binding(kind, radius=1.1), y, arrived, [0, 2])
    assert np.isfinite(inputs).all()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", KINDS)
def test_nan_stays_within_its_run(kind):
    y, arrived = packets(8, 3)
    y[2, 1], arrived[2, 1] = np.nan, True
    together = assert_as_if_alone(binding(kind), y, arrived, [0, 2])
    assert np.isnan(together[3:, 1]).all()
