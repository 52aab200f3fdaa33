"""The law on each kind of link, against a literal loop that takes every path."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import random_tables, rescaled
from oracles.link_kinds import LINKS, on_link
from oracles.links import LiteralLoop
from scipy.optimize import nnls

import lossympc
from controller.laws.choice import design_law, law_factory, law_gains
from controller.online.first_plan import least_bounds
from lossympc_core.scenario.specs import controller_spec

each_link = pytest.mark.parametrize("link", LINKS)
CASES = [(link, 3, "affine", 4) for link in LINKS]
CASES += [(link, 3, "affine", 0) for link in ("pattern", "buffer", "unequal delays", "all at once")]
CASES += [(link, 1, "affine", k) for link in ("two sensors", "hold", "jitter") for k in (0, 3)]
CASES += [(link, 3, "open-loop", 3) for link in ("four states", "buffer", "all at once")]
CASES += [("hold, independent", 1, "affine", 0), ("delay", 1, "open-loop", 0)]


@cache
def designed(link, budgets, policy):
    """A literal loop and its law, with budgets that the cheapest plan would pass."""
    rng = np.random.default_rng(1)
    tables = random_tables(3, nx=2, radius=1.03, discount=0.8, policy=policy)
    tables["controller"]["horizon"] = 2 if link == "all at once" else 3
    tables["constraint"] = [
        {"H": rng.standard_normal((1, 2)), "discount": 0.7},
        {"H": rng.standard_normal((1, 2)), "Hu": rng.standard_normal((1, 2)), "discount": 0.8},
        {"h": rng.standard_normal(2), "hu": rng.standard_normal(2), "discount": 0.6},
    ][:budgets]
    for budget in tables["constraint"]:
        budget["bound"] = 1e9
    if link in ("unequal delays", "all at once"):
        tables["plant"]["Sigma_v"] *= np.eye(2)
    scenario = on_link(tables, link)
    gains = law_gains(spec := controller_spec(scenario))
    slack = design_law(spec, gains)
    # The cheapest plan within a tight first budget, nudged, gives bounds that one plan can meet.
    free, (least, *_) = slack.first.values[1:], least_bounds(slack.design)
    bounds = {"constraint.1.bound": (free[0] + least) / 2}
    spec = controller_spec(lossympc.change_scenario(scenario, bounds))
    for number, value in enumerate(design_law(spec, gains).first.values[2:], 2):
        bounds[f"constraint.{number}.bound"] = value - 0.002 * abs(value)
    loop = LiteralLoop(lossympc.change_scenario(scenario, bounds), gains)
    return loop, design_law(loop.spec, gains)


@pytest.mark.parametrize(("link", "budgets", "policy", "steps"), CASES)
def test_the_plan_is_the_best_and_one_step_spends_just_its_value(link, budgets, policy, steps):
    loop, planner = designed(link, budgets, policy)
    law, spec, history = planner(1), loop.spec, loop.random_history(steps, steps)
    state = loop.replay(law, history)
    rows, columns = np.indices(law.theta.shape[1:])
    causal = columns < 1 + loop.model.ny * (1 + rows // len(loop.K))
    turns = causal * np.random.default_rng(0).standard_normal((5, *causal.shape))
    plans = np.vstack([law.theta, law.theta + turns, law.theta - turns])
    values = loop.values((spec.cost, *spec.budgets), plans, *state)
    assert not law.fell_back[0]
    assert values[0, 0] == pytest.approx(law.predicted_cost[0], rel=1e-9)

    # Along each turn a value is a parabola, so these slopes are exact.
    slopes, room = (values[:, 1:6] - values[:, 6:]) / 2, law.budgets[0] - values[1:, 0]
    rounding = 1e-9 * np.abs(values[1:, 0])
    binding = room <= rounding
    assert (room >= -rounding).all() and (steps or binding.sum() >= min(budgets, 2))
    _, residual = nnls(np.column_stack([np.zeros(5), *slopes[1:][binding]]), -slopes[0])
    assert residual <= 1e-8 * values[0].max()

    spent = loop.one_step(planner, history)
    assert_allclose(spent[1:], values[1:, 0], rtol=1e-9)
    assert spent[0] <= values[0, 0] * (1 + 1e-9)

    if steps:  # Any other plan renews the budgets at its true value too.
        law.theta = plans[1:2]
        law.plan()
        assert_allclose(law.budgets[0], values[1:, 1], rtol=1e-9)


@each_link
def test_the_gains_solve_their_coupled_equations(link):
    loop, _ = designed(link, 3, "affine")
    assert_allclose(*loop.next_observer_gain(), atol=1e-7)
    curved, straight = loop.feedback_residual()
    assert_allclose(curved, -straight, atol=1e-7 * np.abs(straight).max())


def inputs(loop, law, histories):
    """(steps, runs, nu) the applied inputs, for a history in each run."""
    known, applied = loop.first_known(len(histories)), []
    for step in zip(*histories, strict=True):
        law.plan()
        y, fates = zip(*step, strict=True)
        u, known = loop.drive(law, known, np.array(y), fates)
        applied.append(u)
    return np.array(applied)


@pytest.mark.parametrize(
    ("link", "kind"),
    [(link, "mpc") for link in LINKS]
    + [(link, kind) for link in ("hold, pattern", "all at once") for kind in ("mpc-paper", "lqg")],
)
def test_a_batch_equals_its_runs_even_after_fates_that_cannot_happen(link, kind):
    loop, planner = designed(link, 3, "affine")
    if kind != "mpc":
        planner = design_law(loop.spec.model_copy(update={"kind": kind}), planner.design.gains)
    possible = loop.random_history(3, 5)
    reliable = loop.spec.actuator is None
    histories = [possible] + [
        [(y, (fate,) * (len(fates) - 1) + (fate or reliable,)) for y, fates in possible]
        for fate in (0, 1)
    ]
    together = inputs(loop, planner(3), histories)
    assert np.abs(together).max() < 1e3
    alone = np.hstack([inputs(loop, planner(1), [one]) for one in histories])
    assert_allclose(together, alone, atol=1e-7)


@pytest.mark.parametrize("link", ["two sensors", "hold", "jitter", "all at once"])
def test_rescaling_the_signals_changes_nothing(link):
    loop, planner = designed(link, 3, "affine")
    x, u, y = np.array([[1e-6, 3e5], [7e4, 1e-5], [2e-6, 1e6]])
    laws = planner(1), law_factory(controller_spec(rescaled(loop.scenario, x, u, y)))(1)
    known = loop.first_known(1)
    for z, fates in loop.random_history(4, 5):
        for law in laws:
            law.plan()
        assert_allclose(laws[1].predicted_cost, laws[0].predicted_cost, rtol=1e-7)
        applied, known = loop.drive(laws[0], known, z[None], [fates])
        arrived = np.array([fates], dtype=bool)
        command = laws[1].act(y * z * arrived[:, loop.link_of], arrived[:, :-1])
        laws[1].applied(u * applied, arrived[:, -1])
        if fates[-1]:
            assert_allclose(command[:, :2] / u, applied, atol=1e-6)
