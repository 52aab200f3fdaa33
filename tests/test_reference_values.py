"""Figures for the paper's simulations, as computed by two implementations other than this one."""

import pytest
from oracles import Enumeration

from controller.feasibility import least_bounds
from controller.gains import error_map
from controller.mpc import Design, Mpc
from lossympc_core.scenario.specs import controller_spec
from orchestrator.catalogue import load_scenario


def simulation_a(settings):
    return Design(controller_spec(load_scenario("paper-a", settings)))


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
    design = simulation_a({"controller.policy": policy, "constraint.bound": 10})
    assert least_bounds(design.structure, design.first_problem)[0] == printed(least)


def test_unconstrained_plan():
    design = simulation_a({"constraint.bound": 100})
    assert design.first_values.tolist() == [printed("920.98114"), printed("3.788106")]


def test_the_oracle_gives_the_same_figures():
    design = simulation_a({})
    oracle, plan = Enumeration(design.spec, design.gains), design.first_plan[0]
    assert oracle.value(design.spec.cost, plan) == printed("907595.68")
    assert oracle.value(design.spec.budgets[0], plan) == pytest.approx(2, rel=1e-9)


def test_mean_square_radius_of_the_observer():
    design = simulation_a({})
    assert error_map(design.spec.model, design.gains.M, 0.6).radius() == printed("0.987446")
