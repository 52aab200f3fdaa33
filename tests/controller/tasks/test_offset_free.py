"""The mean error under a load that the controller is not told."""

import numpy as np
import pytest
from oracles.tasks import HELD, TABLES, driven, task
from scipy.linalg import solve_discrete_are

import lossympc
from controller.design.gains import lq_gain
from lossympc_core.scenario.specs import controller_spec
from orchestrator.loop.prepare import prepare

LOADED = {"reference.value": HELD, "plant.load": [0.3, -0.2]}
LIMITS = {"limits": {"u_min": -1, "u_max": 0.5, "du_max": 0.4}}


def offset(settings, link):
    """Each output's mean error once it has settled, and its standard error."""
    run = driven(task(LOADED | settings, link), 60, 240)
    errors = run.x[160:].mean(axis=0) @ np.transpose(TABLES["plant"]["C"]) - HELD
    return np.abs(errors.mean(axis=0)), errors.std(axis=0, ddof=1) / np.sqrt(len(errors))


@pytest.mark.parametrize(
    ("link", "more"),
    [
        (None, {}),
        ("bursts", LIMITS),
        ("hold", LIMITS),
        ("all at once", {"controller.kind": "lqg"}),
    ],
)
def test_the_mean_error_vanishes(link, more):
    mean, error = offset(more | {"controller.offset_free": True}, link)
    assert (error < 0.01).all(), "too few runs to show a mistake"
    assert (mean < 4 * error).all()


def test_it_stays_without_offset_free():
    mean, error = offset({}, None)
    assert (mean > 0.1).all()
    assert (mean > 10 * error).all()


def test_a_load_that_no_output_shows_is_refused():
    blind = {"plant.C": [1, 0, 0], "plant.Sigma_v": 1e-3, "controller.offset_free": True}
    with pytest.raises(lossympc.DesignError, match="load on u1 and u2 cannot be told"):
        prepare(task(blind))


def test_a_model_with_its_own_disturbance_gets_the_discounted_gain():
    A, B, Q, R = np.array([[0.9, 0.1], [0, 1]]), np.array([[0.1], [0]]), np.diag([1.0, 0]), 1e-3
    scenario = lossympc.make_scenario(
        plant={"A": A, "B": B, "C": [1, 0], "Sigma_w": [1e-4, 1e-6], "Sigma_v": 1e-3, "x0": [0, 1]},
        channel={"loss": "20%"},
        controller={"Q": Q, "R": R, "discount": 0.95},
    )
    scenario = lossympc.change_scenario(scenario, {"reference.value": 2})
    P = solve_discrete_are(0.95**0.5 * A, 0.95**0.5 * B, Q, R)
    K = -0.95 * np.linalg.solve(R + 0.95 * B.T @ P @ B, B.T @ P @ A)
    assert lq_gain(controller_spec(scenario)) == pytest.approx(K)
    # The cost weighs the input that cancels the disturbance, which leaves a small offset.
    left = (0.1 + 0.1 * K[0, 1]) / (0.1 - 0.1 * K[0, 0])
    settled = driven(scenario, 24, 200).x[100:, :, 0].mean(axis=0) - 2
    assert abs(settled.mean() - left) < 4 * settled.std() / np.sqrt(24) < 0.01
