"""`check` on set-points, loads and limits: no guarantee where the theorem does not reach."""

import numpy as np
import pytest

import lossympc
from controller.analysis.tail import tail_inputs
from controller.laws.choice import design_law
from lossympc_core.scenario.specs import controller_spec
from orchestrator.checking.tasks import short_horizon
from orchestrator.loop.prepare import prepare

STEP = [{"at": 9, "value": 2}]


def lag(settings):
    plant = {"A": 0.9, "B": 0.1, "C": 1, "Sigma_w": 1e-4, "Sigma_v": 1e-4}
    scenario = lossympc.make_scenario(
        plant=plant, prior={"covariance": 1e-4}, controller={"R": 0.01}
    )
    return lossympc.change_scenario(scenario, {"reference.value": 1} | settings)


@pytest.mark.parametrize(
    ("settings", "warned"),
    [
        ({}, set()),
        ({"reference.change": STEP}, set()),
        ({"reference.change": STEP, "reference.announced": True}, set()),
        ({"actuator.loss": "10%"}, set()),
        ({"actuator.loss": "10%", "actuator.on_loss": "zero"}, {"zero-off-target"}),
        (
            {"actuator.loss": "10%", "reference.change": STEP, "reference.announced": True},
            {"moving-path"},
        ),
        ({"plant.load": 0.5}, {"load"}),
        ({"plant.load": 0.5, "controller.offset_free": True}, {"offset-free"}),
        ({"plant.load": -9, "limits.u_max": 5}, {"load", "limits", "overload"}),
        ({"limits.u_max": 5}, {"limits"}),
        ({"limits.u_max": 1.01}, {"limits", "short-horizon"}),
        (
            {"limits.u_max": 2.01, "reference.change": STEP, "controller.horizon": 8},
            {"limits", "short-horizon"},
        ),
        ({"limits.u_max": 5, "constraint": [{"H": 1, "bound": 1.1}]}, {"limits", "raised"}),
        ({"plant.u_max": 5}, {"saturation"}),
    ],
)
def test_each_lapse_of_the_guarantee_is_named(settings, warned):
    report = lossympc.check(lag(settings))
    assert {one.code for one in report.at("warning")} == warned and not report.at("error")
    assert ("Guaranteed:" in str(report)) == (not warned)


def test_the_tail_inputs_are_those_that_follow_the_plan():
    planner = design_law(controller_spec(lag({"limits.u_max": 1.1})))
    x, K = 0.0, planner.design.gains.K.item()
    for c in planner.first.theta[:, 0]:
        x = 0.9 * x + 0.1 * (1 + K * (x - 1) + c)
    expected = 1 + K * (x - 1) * (0.9 + 0.1 * K) ** np.arange(3)
    np.testing.assert_allclose(tail_inputs(planner.design, planner.first.theta, 3)[:, 0], expected)


@pytest.mark.parametrize(("horizon", "levels"), [(10, ["warning"]), (25, ["info"]), (40, [])])
def test_the_cart_poles_horizon_is_judged_by_what_it_leaves_unplanned(horizon, levels):
    scenario = lossympc.load_scenario("cart-pole", {"controller.horizon": horizon})
    found = short_horizon(scenario, prepare(scenario).planner)
    assert [one.level for one in found] == levels


def test_a_marginal_mode_that_no_input_moves_is_sound():
    plant = {
        "A": [[0.9, 0.1], [0, 1]],
        "B": [0.1, 0],
        "C": [1, 0],
        "Sigma_w": 1e-3,
        "Sigma_v": 1e-3,
    }
    report = lossympc.check(lossympc.make_scenario(plant=plant, controller={"Q": [1, 0]}))
    assert report.verdict == "This design is sound." and report.steady_state_cost is None


@pytest.mark.parametrize("on_loss", ["zero", "hold"])
def test_offset_free_is_said_to_fail_where_a_loss_drops_the_input(on_loss):
    link = {"actuator": {"loss": "10%", "on_loss": on_loss}}
    report = lossympc.check(lag(link | {"reference.value": 0, "controller.offset_free": True}))
    assert ("An offset remains" in str(report)) == (on_loss == "zero")
