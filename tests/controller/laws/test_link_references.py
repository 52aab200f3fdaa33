"""Known figures for `pendulum` on each kind of link, and the links that must be refused."""

import pytest
from oracles import random_tables
from oracles.link_kinds import on_link, sensors

import lossympc
from controller.laws.choice import design_law
from lossympc_core.scenario.specs import controller_spec

BURSTS = "gemodel 5% 20%"


def commands(on_loss, loss=BURSTS, **more):
    return {"actuator": {"loss": loss, "on_loss": on_loss} | more}


def pendulum(settings):
    settings = {"controller.link": "channel"} | settings
    scenario = lossympc.change_scenario(lossympc.load_scenario("pendulum"), settings)
    return design_law(controller_spec(scenario))


@pytest.mark.parametrize(
    ("settings", "free_cost", "free_budget", "cost"),
    [
        ({}, 113173.7359, 3.848499, 113196.6358),
        ({"channel.loss": "gemodel 10% 15%"}, 141627.8238, 5.075931, 142194.2682),
        (sensors({"loss": BURSTS}, {"loss": "40%"}), 115028.1116, 3.959489, 115056.3283),
        (commands("zero"), 141958.9015, 3.778018, 141982.7954),
        (commands("hold"), 123844.7486, 2.048596, 123844.7486),
        (commands("buffer", buffer=2), 120199.1345, 3.641255, 120211.9731),
        ({"channel.deadline": 0.02}, 118523.1911, 3.278084, 118526.5466),
        ({"channel.deadline": 0.025}, 124163.9069, 2.868043, 124163.9069),
    ],
)
def test_the_first_plan_has_the_reference_figures(settings, free_cost, free_budget, cost):
    free, bound = (pendulum(settings | {"constraint.bound": b}).first.values for b in (1e9, 3))
    assert (free[0], bound[0]) == pytest.approx((free_cost, cost), abs=1e-4)
    assert free[1] == pytest.approx(free_budget, abs=1e-6)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"channel.loss": "gemodel 5% 7.5%"}, "controller.link.*none exists"),
        ({"channel.loss": "gemodel 5% 7.5%", "controller.kind": "lqg"}, "link.*none exists"),
        (commands("zero", "gemodel 5% 7.5%"), "actuator.loss.*none exists"),
        (commands("hold", "100%"), "actuator.loss.*none exists"),
        *(
            (commands("hold") | {"controller.solver": name}, f'the {name} solver .* "newton"')
            for name in ("exact", "osqp", "cvxpy")
        ),
    ],
)
def test_what_cannot_be_served_is_refused_with_its_reason(settings, words):
    with pytest.raises(lossympc.DesignError, match=words):
        pendulum(settings)


def test_correlated_noise_that_arrives_in_different_steps_is_refused():
    scenario = on_link(random_tables(0), "unequal delays")
    with pytest.raises(lossympc.DesignError, match=r"Sigma_v.*outputs 1 and 2 .* 2 and 1 steps"):
        design_law(controller_spec(scenario))
