"""The moment recursion against enumeration of loss patterns, and the factorisation of Z."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import SHAPES, enumerated_omega, random_covariance, random_spec, second_moment

from controller import moments
from controller.moments import Moments
from controller.whitening import whiten


@pytest.mark.parametrize("stored_entries", [0, 10**9], ids=["recursion", "stored map"])
@pytest.mark.parametrize("mean_size", [0, 2], ids=["centred", "with a mean"])
@pytest.mark.parametrize("shape", SHAPES)
def test_omega_equals_enumeration(shape, mean_size, stored_entries, monkeypatch):
    monkeypatch.setattr(moments, "STORED_ENTRIES", stored_entries)
    spec, rng = random_spec(0, **SHAPES[shape]), np.random.default_rng(1)
    model = spec.model
    M = 0.3 * rng.standard_normal((model.nx, model.ny))  # The recursion holds for any gain.
    starts = [
        second_moment(mean_size * rng.standard_normal(model.nx), covariance)
        for covariance in (spec.prior_covariance, random_covariance(rng, model.nx))
    ]
    Z, cross = Moments(model, M, spec.arrival, spec.horizon)(np.array(starts))
    for run, start in enumerate(starts):
        true_Z, true_cross = enumerated_omega(model, M, spec.arrival, spec.horizon, start)
        for j in range(spec.horizon):
            true_cross[j, 1 + (j + 1) * model.ny :] = 0.0
        rounding = 1e-12 * np.abs(true_Z).max()
        assert_allclose(np.triu(Z[run]), np.triu(true_Z), rtol=0, atol=rounding)
        assert_allclose(cross[run], true_cross, rtol=0, atol=rounding)


def test_with_no_stages_the_regressor_is_the_constant():
    model = random_spec(0).model
    Z, cross = Moments(model, np.zeros((3, 2)), 0.7, 0)(second_moment(np.ones(3), np.eye(3))[None])
    assert Z.tolist() == [[[1.0]]]
    assert cross.shape == (1, 0, 1, 3)


def definite(runs, size):
    rng = np.random.default_rng(0)
    return np.array([random_covariance(rng, size) for _ in range(runs)])


@pytest.mark.parametrize("runs", [1, 2, 70])
@pytest.mark.parametrize("size", [1, 2, 11, 32, 33, 101])
def test_whiten_gives_the_cholesky_factor_from_the_upper_triangle(runs, size):
    Z = definite(runs, size)
    upper = np.triu(Z)
    S, inverse = whiten(upper)
    assert_allclose(S, np.linalg.cholesky(Z), rtol=0, atol=1e-12)
    assert_allclose(inverse, np.linalg.inv(S), rtol=0, atol=1e-12)
    assert not np.triu(inverse, 1).any()
    assert np.array_equal(upper, np.triu(Z))


@pytest.mark.parametrize("runs", [1, 3])
@pytest.mark.parametrize("size", [4, 40])
def test_whiten_factors_a_matrix_that_rounding_made_singular(runs, size):
    Z = definite(runs, size)
    Z[0, :2, :2] += 2.0**80
    S, inverse = whiten(Z)
    scale = np.sqrt(np.diagonal(Z, axis1=1, axis2=2))
    assert np.abs((S @ S.mT - Z) / scale[:, None] / scale[:, :, None]).max() < 1e-12
    assert np.isfinite(inverse).all()
    assert_allclose(S[1:], np.linalg.cholesky(Z[1:]), rtol=0, atol=1e-12)


@pytest.mark.parametrize("size", [4, 40])
def test_whiten_keeps_nan_within_its_run(size):
    Z = definite(3, size)
    Z[1] = np.nan
    S, inverse = whiten(Z)
    assert np.isnan(S[1]).any()
    assert_allclose(S[::2], np.linalg.cholesky(Z[::2]), rtol=0, atol=1e-12)
    assert_allclose(inverse[::2], np.linalg.inv(S[::2]), rtol=0, atol=1e-12)
