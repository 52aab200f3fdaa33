"""Steady targets, announced paths, and the promises that hold about them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles.tasks import HELD, driven, steady_target, task, tracking_path

import lossympc
from controller.design.course import CHUNK, Course
from lossympc_core.scenario.specs import controller_spec
from orchestrator.loop.prepare import prepare

ANNOUNCED = {"value": [0.2, 0], "announced": True, "change": [{"at": 6, "value": HELD}]}


def aims(spec, steps):
    course = Course(spec)
    return [next(course) for _ in range(steps)]


@pytest.mark.parametrize(
    ("H", "r"),
    [
        ([[1, 0, 0], [0, 0.3, 1]], HELD),
        ([[1, 0, 0]], [2]),
        ([[0, 1e4, 3e3]], [-5e3]),
        ([[1, 0, 0], [2, 0, 0]], [1, 2]),
    ],
)
def test_the_target_is_the_steady_state_of_least_input(H, r):
    reference = {"reference": {"H": H, "value": r}, "controller.R": [[3, 0.2], [0.2, 0.05]]}
    spec = controller_spec(task(reference))
    assert_allclose(aims(spec, 1)[0].steady, steady_target(spec, H, r), atol=1e-7)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (
            {"reference": {"H": np.eye(3), "value": [1, 1, 1]}},
            "holds x1 at 1 and x2 at 1 and x3 at 1",
        ),
        ({"reference.value": HELD, "limits.x_max": [0.9, 9, 9]}, "x1 to rest above limits.x_max"),
        ({"reference": ANNOUNCED, "limits.u_min": -0.2}, "step 6.*u2 to rest below limits.u_min"),
        ({"limits.u_min": [0.1, -1]}, "u1 to rest below limits.u_min"),
    ],
)
def test_a_target_that_cannot_be_held_is_refused_by_name(settings, words):
    with pytest.raises(lossympc.DesignError, match=words):
        prepare(task(settings))


def test_an_integral_that_keeps_the_plant_from_resting_is_named():
    cruise = {"reference.H": [0, 1, 0, 0]}
    with pytest.raises(lossympc.DesignError, match=r"x1 is an integral.*Take x1 out"):
        prepare(lossympc.change_scenario(lossympc.load_scenario("cart-pole"), cruise))


def test_the_announced_path_is_the_best_one():
    rows, later = [[0.2, 0], [0.2, 0], [0.4, 0.1], [0.6, 0.3]], [(9, HELD), (CHUNK + 8, [0, 1])]
    changes = [{"at": at, "value": value} for at, value in later]
    spec = controller_spec(task({"reference": ANNOUNCED | {"value": rows, "change": changes}}))
    r = np.array(rows + rows[-1:] * (CHUNK + 120))
    for at, value in later:
        r[at:] = value
    each = np.array([steady_target(spec, spec.model.C, one) for one in np.eye(2)])
    best = tracking_path(spec, r @ each)
    for k, aim in enumerate(aims(spec, CHUNK + 40)):
        assert_allclose(aim.path, best[k : k + len(aim.path)], atol=1e-6)
        assert not aim.fresh


def test_a_change_without_notice_shows_in_no_earlier_aim():
    sudden = {"at": 3, "value": [-1, 0], "announced": False}
    told = ANNOUNCED | {"change": [sudden, *ANNOUNCED["change"]]}
    spec = controller_spec(task({"reference": told}))
    mixed, plain = aims(spec, 12), aims(controller_spec(task({"reference": ANNOUNCED})), 3)
    assert_allclose([one.path for one in mixed[:3]], [one.path for one in plain])
    assert [k for k, one in enumerate(mixed) if one.fresh] == [3]
    first, last = (steady_target(spec, spec.model.C, r) for r in ([-1, 0], HELD))
    best = tracking_path(spec, np.array([first] * 3 + [last] * 100))
    assert_allclose([one.path[0] for one in mixed[3:]], best[:9], atol=1e-6)


@pytest.mark.parametrize(
    ("reference", "link", "bound"),
    [
        ({"value": HELD}, None, 1.0),
        ({"value": HELD}, "hold", 2.5),
        (ANNOUNCED, None, 0.2),
        (ANNOUNCED, "delay", 0.2),
    ],
)
def test_a_budget_is_spent_as_promised_about_the_path(reference, link, bound):
    """Σ βᵏ (x2 − x̄2)² over some steps, plus what μ then leaves, has the bound as its mean."""
    scenario = task(
        {"reference": reference, "constraint": [{"H": [0, 1, 0], "bound": bound}]}, link
    )
    run, steps = driven(scenario, 600, 9), np.arange(8)
    path = np.array([one.path[0] for one in aims(controller_spec(scenario), 8)])
    spent = 0.9**steps @ (run.x[:8, :, 1] - path[:, 1:2]) ** 2 + 0.9**8 * run.budgets[8, :, 0]
    error = spent.std() / np.sqrt(len(spent))
    assert error < 0.02 * bound, "too few runs to show a mistake"
    assert abs(spent.mean() - bound) < 4 * error
    assert not (run.raised | run.fell_back).any()


@pytest.mark.parametrize(("jump", "raised"), [(0.1, False), (3, True)])
def test_a_change_without_notice_starts_a_promise_at_the_bound_or_the_least(jump, raised):
    settings = {"constraint": [{"H": [1, 0, 0], "bound": 2}]}
    run = driven(task(settings | {"reference.change": [{"at": 8, "value": [jump, 0]}]}), 6, 14)
    assert (run.budgets[7] != 2).all()
    assert (run.budgets[8] > 2).all() if raised else (run.budgets[8] == 2).all()
    assert (run.raised == (raised & (np.arange(14) == 8))[:, None]).all()
    assert not run.fell_back.any()


def test_a_raised_budget_is_the_least_that_a_first_plan_could_keep():
    def at_once(bound, reference):
        return task({"constraint": [{"H": [1, 0, 0], "bound": bound}], "reference": reference})

    prepared = prepare(at_once(2, {"value": [0, 0]}))
    law = prepared.law_factory()(1)
    law.set_reference(np.array([3.0, 0]))
    law.plan()
    prepare(at_once(law.budgets[0, 0] * 1.001, {"value": [3, 0]}))
    with pytest.raises(lossympc.InfeasibleError):
        prepare(at_once(law.budgets[0, 0] * 0.999, {"value": [3, 0]}))
