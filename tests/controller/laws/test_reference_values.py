"""Figures for the paper's simulations, as computed by two implementations other than this one."""

import numpy as np
import pytest
from oracles import Enumeration, feed

from controller.algebra.chain import Chain
from controller.algebra.mean_square import error_map
from controller.laws.choice import design_law
from controller.laws.mpc import Mpc
from controller.online.first_plan import least_bounds
from lossympc_core.scenario.specs import controller_spec
from orchestrator.catalogue import load_scenario


def simulation_a(settings):
    return design_law(controller_spec(load_scenario("paper-a", settings)))


def printed(text):
    """Equal to the figure in every digit that it shows."""
    return pytest.approx(float(text), abs=0.5 * 10.0 ** -len(text.partition(".")[2]), rel=0)


@pytest.mark.parametrize("kind", ["mpc", "mpc-paper"])
@pytest.mark.parametrize(
    ("horizon", "cost"),
    [(5, "907595.68"), (8, "35495.15"), (10, "826.0935"), (20, "419.4969"), (50, "342.3380")],
)
def test_first_cost(kind, horizon, cost):
    law = Mpc(simulation_a({"controller.kind": kind, "controller.horizon": horizon}), 1)
    law.plan()
    assert law.predicted_cost[0] == printed(cost)


@pytest.mark.parametrize(("policy", "least"), [("affine", "1.98379"), ("open-loop", "4.5606")])
def test_least_feasible_bound(policy, least):
    planner = simulation_a({"controller.policy": policy, "constraint.bound": 10})
    assert least_bounds(planner.design)[0] == printed(least)


def test_unconstrained_plan():
    planner = simulation_a({"constraint.bound": 100})
    assert planner.first.values.tolist() == [printed("920.98114"), printed("3.788106")]


def test_the_oracle_gives_the_same_figures():
    planner = simulation_a({})
    oracle, plan = Enumeration(planner.design.spec, planner.design.gains), planner.first.theta
    assert oracle.value(planner.design.spec.cost, plan) == printed("907595.68")
    assert oracle.value(planner.design.spec.budgets[0], plan) == pytest.approx(2, rel=1e-9)


def test_mean_square_radius_of_the_observer():
    planner = simulation_a({})
    assert error_map(
        planner.design.spec.model, planner.design.gains.M, Chain.independent(0.6)
    ).radius() == printed("0.987446")


FOUR_STEPS = {  # u_1, u_2, μ and J
    "mpc-paper": [
        "-512.413 -214.437 2.500000 157135.58",
        "-137.366 -91.929 3.611217 33374.90",
        "-35.046 -18.972 4.292331 4465.598",
        "-8.165 13.844 5.116890 1577.338",
    ],
    "mpc": [
        "-512.413 -214.437 2.500000 157135.58",
        "-283.904 -125.268 3.012323 55856.27",
        "-105.308 -49.002 3.710225 11019.72",
        "-7.772 13.814 4.522964 1442.417",
    ],
}


@pytest.mark.parametrize("kind", FOUR_STEPS)
def test_four_steps(kind):
    law = Mpc(simulation_a({"controller.kind": kind, "constraint.bound": 2.5}), 1)
    for y, row in zip([(-1, 0.5), None, None, (2, -1)], FOUR_STEPS[kind], strict=True):
        law.plan()
        planned = [law.budgets[0, 0], law.predicted_cost[0]]
        found = np.append(feed(law, 2, y), planned)
        assert found.tolist() == [printed(figure) for figure in row.split()]
