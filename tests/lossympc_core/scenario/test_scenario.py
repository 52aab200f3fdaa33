"""Reading, checking and writing scenarios."""

import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import cont2discrete

from lossympc_core.errors import InputError
from lossympc_core.scenario.build import change_scenario
from lossympc_core.scenario.files import write_scenario
from lossympc_core.scenario.specs import controller_spec, linear_model
from orchestrator.catalogue import bundled_names, load_scenario

SMALL = "[plant]\nA = [[1, 0.1], [0, 1]]\nB = [0, 1]\nC = [1, 0]\nSigma_w = [2, 3]\nSigma_v = 4\n"


def small(extra="", settings=None):
    Path("small.toml").write_text(SMALL + extra)
    return load_scenario("small.toml", settings or {})


def test_short_forms_get_their_full_shape():
    plant = small().plant
    assert plant.B.shape == (2, 1) and plant.C.shape == (1, 2)
    assert plant.Sigma_w.tolist() == [[2, 0], [0, 3]] and plant.Sigma_v.tolist() == [[4]]
    assert small(settings={"plant.C": 2}).plant.C.tolist() == [[2, 0], [0, 2]]
    assert small("G = [1, 2]").plant.G.tolist() == [[1, 0], [0, 2]]
    assert small("G = [1, 2]", {"plant.Sigma_w": 5}).plant.G.tolist() == [[1], [2]]


def test_a_continuous_plant_is_held_and_its_noise_stays_per_step():
    plant = load_scenario("pendulum").plant
    A, B, *_ = cont2discrete((plant.A, plant.B, plant.C, np.zeros((2, 2))), 0.01)
    model = linear_model(plant)
    np.testing.assert_allclose(np.hstack([model.A, model.B]), np.hstack([A, B]), atol=1e-15)
    np.testing.assert_array_equal(model.disturbance, plant.Sigma_w)
    shifted = linear_model(load_scenario("paper-b").plant)
    np.testing.assert_allclose(shifted.A, A - 1.175 * np.eye(4), atol=1e-15)


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("plant.A", [[1, 2, 3], [4, 5, 6]], "plant.A: wanted a matrix 2×2"),
        ("plant.A", [[1, 2], [3]], "differ in length"),
        ("plant.A", [[1, float("nan")], [0, 1]], "entry (1, 2) is NaN"),
        ("plant.B", [[0, 1]], "Transpose"),
        ("plant.C", [[1, 0, 0]], "found 1×3"),
        ("plant.C", [], "empty"),
        ("plant.C", [True, False], "plant.C"),
        ("plant.D", 1, "call it G"),
        ("plant.Sigma_w", [[1, 0.5], [0, 1]], "not symmetric"),
        ("plant.Sigma_w", [[1, 2], [2, 1]], "semidefinite"),
        ("plant.Sigma_v", 0, "positive definite"),
        ("plant.time", "continuous", "plant.dt"),
        ("plant.noise", "gausian", "'gaussian'"),
        ("plant.x0", [1, 2, 3], "wanted 2 entries"),
        ("plant.x0_covariance", 1, "Add plant.x0"),
        ("plant.state_names", ["one"], "wanted 2"),
        ("plant.A", np.eye(201), "limit of 200"),
        ("prior.covariance", [1, -1], "prior.covariance"),
        ("controller.R", 0, "controller.R"),
        ("controller.discount", 1, "less than 1"),
        ("controller.discount", float("nan"), "controller.discount"),
        ("controller.horizon", 2.5, "integer"),
        ("controller.horizon", True, "wanted a number"),
        ("controller.horizon", 10**6, "200"),
        ("controller", 3, "a table"),
        ("constraint", [{"H": [1, 0]}], "constraint.1.bound: it is missing"),
        ("constraint", [{"H": [1, 0], "h": [1, 0], "bound": 1}], "mixes"),
        ("constraint", [{"H": [1, 0], "bound": 1, "initial": 2}], "above the bound"),
        ("constraint", [{"H": [1, 0], "bound": 1, "initial": "lest"}], '"least"'),
        ("channel.delay", 0.1, "sample time"),
        ("run.seed", -1, "run.seed"),
        ("format", 3, "Upgrade"),
    ],
)
def test_a_bad_value_is_refused_with_its_key_cause_and_remedy(key, value, words):
    with pytest.raises(InputError) as caught:
        small(settings={key: value})
    assert words in str(caught.value) and caught.value.remedy


@pytest.mark.parametrize(
    ("extra", "words"),
    [
        ("Sigma_x = 1", "plant.Sigma_x: unknown key. Did you mean 'Sigma_"),
        ("[contoller]\nhorizon = 3", "Did you mean 'controller'"),
        ("[[constraints]]\nbound = 3", "Did you mean 'constraint'"),
        ("sigma_v = 1", "given twice"),
        ("dt = ", "line 7"),
        ("[channel]\nloss = '100%'", "controller.arrival"),
    ],
)
def test_a_bad_file_is_refused(extra, words):
    with pytest.raises(InputError) as caught:
        small(extra + "\n")
    assert words in str(caught.value)


def test_changing_the_channel_never_changes_what_the_controller_assumes():
    assert small("[channel]\nloss = '25%'", {"channel.loss": "50%"}).controller.arrival == 0.75
    assert change_scenario(small(), {"channel.loss": 0.5}).controller.arrival == 1


def test_a_constraints_discount_follows_the_controllers_unless_given():
    scenario = small("[[constraint]]\nH = [1, 0]\nbound = 1\n" * 2, {"constraint.2.discount": 0.5})
    budgets = controller_spec(change_scenario(scenario, {"controller.discount": 0.9})).budgets
    assert [budget.discount for budget in budgets] == [0.9, 0.5]
    with pytest.raises(InputError, match=r"constraint\.1\.bound"):
        change_scenario(scenario, {"constraint.bound": 2})


@pytest.mark.parametrize("name", bundled_names())
def test_a_written_scenario_reads_back_to_the_bit(name):
    first = load_scenario(name, {"plant.u_max": np.inf, "name": 'a "b"\n'})
    write_scenario(first, Path())
    again = load_scenario("scenario.toml")
    assert tomllib.loads(Path("scenario.toml").read_text())["format"] == 2
    assert again.plant.model_dump(mode="json") == first.plant.model_dump(mode="json")
    assert controller_spec(again).model_dump_json() == controller_spec(first).model_dump_json()
    assert again.name == first.name
