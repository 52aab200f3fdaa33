"""References and limits for the Python `Controller` and for users' own controllers."""

import json
from pathlib import Path

import numpy as np
import pytest
from support import in_process

import lossympc

OWN = """
import json
import lossympc

class Subclass(lossympc.Controller):
    pass

class Deaf:
    def __init__(self, spec):
        pass

    def act(self, y):
        return 9.0

class Listener(Deaf):
    def __init__(self, spec):
        self.k, self.heard = 0, []
        self.told = spec.reference.model_dump(mode="json")

    def plan(self):
        self.k += 1

    def set_reference(self, r):
        self.heard.append([self.k, *r])
        with open("heard.json", "w") as file:
            json.dump([self.told, self.heard], file)
"""
RAMP = np.linspace(0, 1, 12)


def lag(reference=None, limits=None, settings=()):
    """x⁺ = 0.9 x + 0.2 u rests at r under u = r / 2."""
    Path("own.py").write_text(OWN, encoding="utf-8")
    scenario = lossympc.make_scenario(
        plant={"A": 0.9, "B": 0.2, "C": 1, "Sigma_w": 1e-4, "Sigma_v": 1e-4},
        prior={"covariance": 1e-4},
        channel={"loss": "20%"},
        run={"steps": 20},
        reference=reference,
        limits=limits,
    )
    return lossympc.change_scenario(scenario, dict(settings))


def test_set_reference_does_what_an_unannounced_change_does():
    run = in_process(lag({"value": 1, "change": {"at": 7, "value": 3}}, {"u_max": 1.6}))
    law = lossympc.Controller(lag({"value": 1}, {"u_max": 1.6}))
    assert np.isnan([law.reference, law.target, law.input_target]).all()
    for k in run.k:
        law.set_reference(r := 3 if k >= 7 else 1)
        np.testing.assert_allclose(law.act(run.y[k] if run.arrived[k] else None), run.u[k])
        np.testing.assert_allclose(
            [law.reference, law.target, law.input_target], [[r], [r], [r / 2]]
        )


def test_a_reference_can_be_set_where_the_scenario_has_none_and_a_load_moves_the_input_target():
    law, x = lossympc.Controller(lag(settings={"controller.offset_free": True})), 0.0
    law.act([x])
    assert law.reference == 0 and law.target == 0
    law.set_reference([2])
    for _ in range(300):
        x = 0.9 * x + 0.2 * (law.act([x])[0] + 0.3)
    np.testing.assert_allclose([x, *law.input_target], [2, 1 - 0.3], atol=1e-4)


def test_the_controller_says_when_it_clipped_or_raised():
    law = lossympc.Controller(lag({"value": 1}, {"u_max": 1}, {"controller.kind": "lqg"}))
    assert law.act([0]) == 1 and law.clipped
    assert law.act([50]) < 1 and not law.clipped
    law = lossympc.Controller(lag({}, settings={"constraint": {"H": 1, "bound": 1}}))
    law.act([0])
    assert not law.raised
    law.set_reference(5)  # The first step alone spends 25.
    law.act([0])
    assert law.raised and law.budgets[0] >= 25


@pytest.mark.parametrize("value", [[1, 2], np.nan, "high", None, 1e200, 9])
def test_a_bad_reference_is_refused_and_changes_nothing(value):
    law = lossympc.Controller(lag({"value": 1}, {"u_max": 2}))
    with pytest.raises(lossympc.InputError, match="reference"):
        law.set_reference(value)
    law.plan()
    assert law.reference == 1


def test_a_users_class_hears_each_change_at_its_step_and_no_secret_before():
    changes = [{"at": 5, "value": 3}, {"at": 9, "value": 4, "announced": True}]
    scenario = lag({"value": [1, 1, 2], "change": changes})
    in_process(lossympc.change_scenario(scenario, {"controller.kind": "own.py:Listener"}))
    told, heard = json.loads(Path("heard.json").read_text(encoding="utf-8"))
    assert heard == [[0, 1], [2, 2], [5, 3], [9, 4]]
    assert told["values"] == [[1]] and [one["at"] for one in told["changes"]] == [9]


@pytest.mark.parametrize(
    "reference",
    [
        {"value": RAMP},
        {"value": RAMP, "announced": True},
        {
            "value": RAMP,
            "announced": True,
            "change": {"at": 5, "value": RAMP[4], "announced": False},
        },
        {"change": [{"at": 3, "value": 1}, {"at": 12, "value": 2, "announced": True}]},
    ],
)
def test_a_subclass_follows_as_the_built_in_law_does(reference):
    ours, theirs = (
        in_process(lag(reference, {"du_max": 0.3}, {"controller.kind": kind}), kind[-3:])
        for kind in ("mpc", "own.py:Subclass")
    )
    np.testing.assert_allclose(theirs.u, ours.u, atol=1e-9)


def test_a_class_that_would_miss_the_reference_is_refused():
    with pytest.raises(lossympc.RunError, match=r"Deaf has no method set_reference.*Add"):
        in_process(lag({"value": 1}, settings={"controller.kind": "own.py:Deaf"}))


def test_limits_clip_a_users_input():
    scenario = lag(None, {"u_max": 1, "du_max": 0.4}, {"controller.kind": "own.py:Deaf"})
    law = lossympc.Controller(scenario)
    np.testing.assert_allclose([law.act(None)[0] for _ in range(4)], [0.4, 0.8, 1, 1])
    assert law.clipped


def test_a_target_outside_the_limits_is_refused_for_a_users_class_too():
    with pytest.raises(lossympc.DesignError, match=r"u1 to rest above limits\.u_max"):
        in_process(lag({"value": 3}, {"u_max": 1}, {"controller.kind": "own.py:Listener"}))
