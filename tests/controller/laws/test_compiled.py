"""The compiled kernel against the plain code."""

import sys

import numpy as np
import pytest
from support import run_figures, run_study

from controller.laws import compiled
from controller.laws.mpc import Planner
from orchestrator.catalogue import load_scenario
from orchestrator.loop.prepare import prepare
from orchestrator.loop.step import ClosedLoop
from orchestrator.studies.pool import Pool

pytestmark = pytest.mark.xdist_group("compiled")  # So that one worker compiles.

RUNS = 19  # Two whole sets of lanes, and part of another.
LEVEL = {"h": [0, 0, 1, 0], "bound": 3}
CASES = {
    "the published law": ("paper-a", {}),
    "one budget": ("pendulum", {}),
    "open loop": ("pendulum", {"controller.policy": "open-loop", "constraint.1.bound": 6}),
    "two budgets": ("tank", {}),
    "the linear one first": ("tank", {"constraint": [LEVEL, {"Hu": np.eye(2), "bound": 38}]}),
    "only a linear one": ("tank", {"constraint": [LEVEL]}),
    "every link": ("wireless", {"actuator.loss": "10%", "controller.horizon": 6}),
    "limits": ("cart-pole", {"limits.du_max": 1, "reference.change": [{"at": 9, "value": 0.5}]}),
    "limits and budgets": ("tank", {"limits.u_max": 2, "controller.offset_free": False}),
}


@pytest.mark.parametrize("runs", [1, RUNS])
@pytest.mark.parametrize("case", CASES)
def test_a_batch_is_that_of_the_plain_code(case, runs, monkeypatch):
    prepared, steps = prepare(load_scenario(*CASES[case])), 15
    prepared.laws(1, compiled=True)  # Its trial steps are not to be counted below.
    solve, handed_back, seen = Planner.solve, [], []

    def counted(planner, belief, *rest, **named):
        handed_back.append(len(belief.estimate))
        return solve(planner, belief, *rest, **named)

    monkeypatch.setattr(Planner, "solve", counted)
    for quick in (False, True):
        handed_back.clear()
        loop = ClosedLoop(prepared, range(runs), law := prepared.laws(runs, compiled=quick))
        seen.append(
            [
                np.column_stack([loop.step().u, law.predicted_cost, law.budgets, law.limited])
                for _ in range(steps)
            ]
        )
    plain, quick = np.array(seen)
    size = np.abs(plain).max(axis=(0, 1)) + 1e-300
    np.testing.assert_allclose(quick / size, plain / size, rtol=0, atol=1e-7)
    if "limits" not in case:
        assert not handed_back, "the kernel itself is to make these plans"


def test_a_run_that_overflowed_does_not_disturb_its_neighbours():
    prepared, inputs = prepare(load_scenario("tank")), []
    for spoilt in (False, True):
        loop = ClosedLoop(prepared, range(RUNS), prepared.laws(RUNS, compiled=True))
        loop.plant.x[3] *= np.inf if spoilt else 1
        with np.errstate(all="ignore"):
            inputs.append([loop.step().u for _ in range(6)][-1])
    assert np.isnan(inputs[1][3]).all()
    np.testing.assert_array_equal(*np.delete(inputs, 3, axis=1))


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("wireless", {}),
        ("tank", {"controller.solver": "newton"}),
        ("cart-pole", {"limits.x_max": [2, np.inf, np.inf, np.inf]}),
    ],
)
def test_it_stays_out_of_what_it_does_not_serve(name, settings):
    assert not compiled.pays(prepare(load_scenario(name, settings)).planner.design, 10**9)


def test_a_study_is_the_same_with_it_and_on_a_worker_that_lacks_it(monkeypatch):
    scenario = load_scenario("tank", {"run.steps": 10})
    assert not run_study(scenario, "plain", Pool(1))["results"][0]["compiled"]
    monkeypatch.setattr(compiled, "WORTH_STARTING", 0)
    assert run_study(scenario, "quick", Pool(1))["results"][0]["compiled"]
    np.testing.assert_allclose(run_figures("quick"), run_figures("plain"), rtol=1e-9)
    monkeypatch.setitem(sys.modules, "controller.compiled", None)
    run_study(scenario, "lacking", Pool(1))
    np.testing.assert_array_equal(run_figures("lacking"), run_figures("plain"))
