"""The moment recursion and its stored map, against enumeration of loss patterns."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import (
    SHAPES,
    Enumeration,
    belief_moment,
    enumerated_omega,
    random_covariance,
    random_spec,
    second_moment,
)

from controller.design import moments
from controller.design.forms import FixedLoop
from controller.design.gains import Gains
from controller.design.links import linked_plant
from controller.design.mpc import design_mpc
from controller.online.problem import pose


@pytest.mark.parametrize("mean_size", [0, 2], ids=["centred", "with a mean"])
@pytest.mark.parametrize("shape", SHAPES)
def test_omega_equals_enumeration(shape, mean_size):
    spec, rng = random_spec(0, **SHAPES[shape]), np.random.default_rng(1)
    model = spec.model
    M = 0.3 * rng.standard_normal((model.nx, model.ny))  # The recursion holds for any gain.
    starts = [
        second_moment(mean_size * rng.standard_normal(model.nx), covariance)
        for covariance in (spec.prior_covariance, random_covariance(rng, model.nx))
    ]
    loop = FixedLoop(linked_plant(spec), Gains(K=0 * model.B.T, M=M))
    Z, cross, _ = moments.regressor_moments(loop, spec.horizon, np.array(starts)[:, None])
    for run, start in enumerate(starts):
        true_Z, true_cross = enumerated_omega(model, M, spec.arrival, spec.horizon, start)
        rounding = 1e-12 * np.abs(true_Z).max()
        assert_allclose(Z[run], true_Z, rtol=0, atol=rounding)
        for j, found in enumerate(cross):
            assert_allclose(
                found[run, 0, :, : model.nx], true_cross[j, : 1 + (j + 1) * model.ny], 0, rounding
            )


@pytest.mark.parametrize("stored_entries", [0, 10**9], ids=["recursion", "stored map"])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_forms_give_the_value_of_any_plan(shape, stored_entries, monkeypatch):
    monkeypatch.setattr(moments, "STORED_ENTRIES", stored_entries)
    spec, rng = random_spec(0, **SHAPES[shape]), np.random.default_rng(1)
    design, (estimate, mean) = design_mpc(spec), rng.standard_normal((2, spec.model.nx))
    belief = belief_moment(estimate, mean, spec.prior_covariance)
    oracle, problem = (
        Enumeration(spec, design.gains, belief),
        pose(design, belief[None], *np.ones((2, 1, 1))),
    )
    theta = rng.standard_normal(oracle.causal.shape) * oracle.causal
    expected = [oracle.value(one, theta) for one in (spec.cost, *spec.budgets)]
    assert_allclose(problem.values(problem.whitened(theta[None]))[0], expected, rtol=1e-10)
