"""Closed loops on each kind of link keep the bounds of their design."""

import numpy as np
import pytest
from oracles.link_kinds import on_link
from support import run_study

import lossympc
from controller.laws.choice import design_law
from controller.online.first_plan import least_bounds
from lossympc_core.scenario.specs import controller_spec
from orchestrator.studies.pool import Pool

pytestmark = pytest.mark.usefixtures("no_reports")

# The plant is stable, so that long outages leave the sample means a finite variance.
TABLES = {
    "plant": {"A": [[0.95, 0.4], [0, 0.95]], "B": [0, 1], "C": 1, "Sigma_w": 0.1, "Sigma_v": 0.02},
    "prior": {"mean": [1, 0], "covariance": 0.1},
    "controller": {"horizon": 3, "discount": 0.8, "Q": [1, 0.1], "R": 0.1},
    "constraint": [{"H": [0, 1], "bound": 1e9}],
    "run": {"steps": 30},
}


def studied(link, settings, runs):
    """The means of cost and budget, their standard errors, and their bounds. The budget binds."""
    scenario = lossympc.change_scenario(on_link(TABLES, link), settings)
    (least,) = least_bounds(design_law(controller_spec(scenario)).design)
    scenario = lossympc.change_scenario(scenario, {"constraint.bound": 1.3 * least})
    (row,) = run_study(scenario, "study", Pool(1), runs)["results"]
    figures = row["discounted_cost"], row["constraints"][0]
    return np.array([(one["mean"], one["stderr"]) for one in figures]).T, [
        row["cost_bound"],
        1.3 * least,
    ]


@pytest.mark.parametrize("link", ["two sensors", "zero", "hold", "jitter", "all at once"])
def test_a_study_meets_its_bounds_and_they_are_close(link):
    (mean, stderr), bounds = studied(link, {}, 400)
    assert (mean - 3 * stderr <= bounds).all() and (mean >= 0.75 * np.array(bounds)).all()


@pytest.mark.parametrize("design", ["channel", "independent"])
def test_on_bursts_only_the_design_for_them_keeps_its_cost_bound(design):
    settings = {"channel.loss": "gemodel 10% 10%", "controller.discount": 0.95, "run.steps": 80}
    (mean, stderr), bounds = studied("bursts", settings | {"controller.link": design}, 400)
    kept = mean - 3 * stderr <= bounds
    assert kept.all() if design == "channel" else not kept[0]
