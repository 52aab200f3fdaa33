"""Units must not matter, and a design that doubles cannot compute is refused as such."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracles import SHAPES, random_covariance, random_history, random_tables, rescaled

import lossympc
from controller.algebra.precision import PrecisionError, checked_solution
from lossympc_core.arrays import square_root

FIGURES = ("cost_bound", "steady_state_cost", "slack_radius", "observer_radius", "least_bounds")


def assert_units_do_not_matter(scenario, seed):
    (nx, nu), ny, rng = scenario.plant.B.shape, len(scenario.plant.C), np.random.default_rng(seed)
    x, u, y = (10 ** rng.choice([-6, 6, *rng.uniform(-6, 6, 2)], size) for size in (nx, nu, ny))
    other = rescaled(scenario, x, u, y)
    one, two = lossympc.check(scenario), lossympc.check(other)
    assert [(f.code, f.level) for f in one.findings] == [(f.code, f.level) for f in two.findings]
    assert one.feasible and one.active == two.active
    for name in FIGURES:
        assert_allclose(*(np.array(getattr(r, name), float) for r in (two, one)), rtol=1e-6)
    assert two.least_cost == pytest.approx(one.least_cost, rel=1e-5)
    first, second = lossympc.Controller(scenario), lossympc.Controller(other)
    for z in random_history(seed, ny, [1, 0, 1, 1]):
        expected = first.act(z)
        found = second.act(None if z is None else y * z) / u
        assert_allclose(found, expected, rtol=0, atol=1e-6 * np.abs(expected).max())
        assert_allclose(second.estimate / x, first.estimate, rtol=1e-5, atol=1e-9)


@settings(max_examples=20)
@given(st.sampled_from(list(SHAPES)), st.sampled_from(["mpc", "lqg"]), st.integers(0, 10**6))
def test_rescaling_a_random_plant_changes_nothing(shape, kind, seed):
    scenario = lossympc.make_scenario(**random_tables(seed, kind=kind, **SHAPES[shape]))
    (least,) = lossympc.check(scenario).least_bounds
    tight = lossympc.change_scenario(scenario, {"constraint.bound": 1.2 * least})
    assert_units_do_not_matter(tight, seed)


@pytest.mark.parametrize("name", ["pendulum", "paper-a", "tank"])
def test_rescaling_a_continuous_plant_changes_nothing(name):
    assert_units_do_not_matter(lossympc.load_scenario(name), 0)


@pytest.mark.parametrize("factor", [1, 1e6, 1e-6])
def test_a_state_in_millionths_has_the_plain_cost_bound(factor):
    plant = {"A": [1.1, 1.05], "B": [1, 1], "C": 1, "Sigma_w": 1e-4, "Sigma_v": 1e-4}
    plain = lossympc.make_scenario(plant=plant, channel={"loss": "20%"})
    report = lossympc.check(rescaled(plain, np.array([1, factor]), np.ones(1), np.ones(2)))
    assert report.cost_bound == pytest.approx(310.338962, abs=5e-7)


def test_noise_keeps_its_covariance_across_24_decades():
    rng = np.random.default_rng(0)
    plain, scale = random_covariance(rng, 4), np.array([1e-6, 1e6, 1, 1e-6])
    root = square_root(plain * np.outer(scale, scale)) / scale[:, None]
    assert_allclose(root @ root.T, plain, rtol=1e-12)
    assert_allclose(square_root(plain), square_root(plain).T, rtol=1e-12)


def test_a_solution_that_does_not_solve_its_equation_is_refused():
    with pytest.raises(PrecisionError, match="relative error"):
        checked_solution(lambda source: source, lambda X: 0.9 * X, np.eye(2), "it")


@pytest.mark.parametrize("kind", ["mpc", "lqg"])
def test_a_design_beyond_doubles_is_refused_as_such(kind):
    """Twelve close unstable poles on one input need a gain of about 1e20."""
    plant = {"A": np.linspace(1.01, 1.02, 12), "B": [1] * 12, "C": 1, "Sigma_w": 1, "Sigma_v": 1}
    scenario = lossympc.make_scenario(plant=plant, controller={"kind": kind, "horizon": 2})
    with pytest.raises(lossympc.DesignError, match="precision runs out"):
        lossympc.Controller(scenario)
    report = lossympc.check(scenario)
    assert [one.code for one in report.at("error")] == ["imprecise"] and not report.cost_bound
