"""E_k‖H x_k‖² + β E_k[μ_{k+1}] equals what the plan at k uses, which the guarantee rests on."""

import numpy as np
import pytest
from oracles import (
    SHAPES,
    Enumeration,
    feed,
    one_step_budgets,
    random_history,
    random_spec,
    replay,
    tightened,
    with_bounds,
)
from scipy.linalg import solve_discrete_are

from controller.design.gains import design_gains
from controller.laws.choice import design_law
from lossympc_core.scenario.specs import controller_spec
from orchestrator.catalogue import load_scenario

SIMULATIONS = {
    "A": ("paper-a", {}),
    "C": ("paper-c", {"controller.discount": 0.8}),
}


def simulation(name, kind):
    source, settings = SIMULATIONS[name]
    return controller_spec(load_scenario(source, {**settings, "controller.kind": kind}))


def left_side(spec, history=()):
    return one_step_budgets(design_law(spec), spec, history)[0]


@pytest.mark.parametrize(("name", "bound"), [("A", 2.0), ("C", 3.8)])
def test_the_corrected_law_keeps_the_identity_at_the_start(name, bound):
    assert left_side(simulation(name, "mpc")) == pytest.approx(bound, abs=1e-9)


@pytest.mark.parametrize(("name", "figure"), [("A", 2.465586), ("C", 4.228761)])
def test_the_published_law_overspends(name, figure):
    assert left_side(simulation(name, "mpc-paper")) == pytest.approx(figure, abs=5e-7)


@pytest.mark.parametrize("kind", ["mpc", "mpc-paper"])
def test_both_keep_it_when_the_fixed_gain_is_the_kalman_gain(kind):
    spec = simulation("A", kind)
    model = spec.model
    steady = solve_discrete_are(model.A.T, model.C.T, model.disturbance, model.Sigma_v)
    spec = spec.model_copy(update={"arrival": 1.0, "prior_covariance": steady})
    bound = 0.95 * design_law(with_bounds(spec, 1e9)).first.values[1]
    assert left_side(with_bounds(spec, bound)) == pytest.approx(bound, abs=1e-9)


@pytest.mark.parametrize("steps", [1, 2, 3, 4])
def test_the_corrected_law_keeps_it_once_the_error_has_a_mean(steps):
    spec, history = simulation("A", "mpc"), [(-1, 0.5), None, None, (2, -1)][:steps]
    law = design_law(spec)(1)
    replay(law, 2, history)
    assert np.abs(law.belief.moment()[0, 0, 1:5]).max() > 0.1
    assert left_side(spec, history) == pytest.approx(law.budgets[0, 0], abs=1e-9)


@pytest.mark.parametrize(("seed", "shape"), list(enumerate(SHAPES)))
def test_the_corrected_law_keeps_it_on_random_plants(seed, shape):
    spec = random_spec(seed, **SHAPES[shape])
    gains, history = design_gains(spec), random_history(seed, spec.model.ny, [1, 0, 1, 0])
    spec = tightened(spec, gains)
    make_law = design_law(spec)
    for k in (0, 1, 4):
        law = make_law(1)
        replay(law, spec.model.ny, history[:k])
        oracle = Enumeration(spec, gains, law.belief.moment()[0])
        used = oracle.value(spec.budgets[0], law.theta[0])
        assert one_step_budgets(make_law, spec, history[:k])[0] == pytest.approx(used, abs=1e-9)
        assert used <= law.budgets[0, 0] + 1e-9


@pytest.mark.parametrize("kind", ["mpc", "mpc-paper"])
def test_the_renewed_budget_is_what_the_shifted_plan_uses(kind):
    spec = random_spec(0, kind=kind)
    gains = design_gains(spec)
    law = design_law(tightened(spec, gains))(1)
    law.plan()
    for y in random_history(0, 2, [1, 0, 1]):
        feed(law, 2, y)
        used = Enumeration(spec, gains, law.belief.moment()[0]).value(spec.budgets[0], law.theta[0])
        law.plan()
        assert law.budgets[0, 0] == pytest.approx(used, abs=1e-9)
