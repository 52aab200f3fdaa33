"""The fast forms of the Cholesky factor and of the product by stages, against the plain ones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import random_covariance

from controller.algebra.stage_product import StageProduct
from controller.algebra.whitening import lower_times, whiten


@pytest.mark.parametrize(("stages", "nu", "ny"), [(0, 2, 1), (1, 1, 1), (5, 2, 3), (19, 2, 2)])
@pytest.mark.parametrize("runs", [1, 3])
def test_the_product_by_stages(runs, stages, nu, ny):
    rng, n = np.random.default_rng(0), max(stages, 1) * nu
    V, rows = rng.random((max(stages, 1), n, n)), rng.random((runs, 1 + stages * ny, n))
    for j, block in enumerate(V):
        block[: j * nu] = block[:, : j * nu] = 0
    each, product = V[[0, *np.repeat(range(stages), ny)]], StageProduct(V, nu, ny)
    assert_allclose(product(rows), np.einsum("rci,cij->rcj", rows, each), rtol=1e-12)
    assert_allclose(product(rows, True), np.einsum("rci,cji->rcj", rows, each), rtol=1e-12)


@pytest.mark.parametrize(("runs", "size"), [(1, 5), (1, 40), (3, 40)])
def test_the_triangular_product(runs, size):
    rng = np.random.default_rng(0)
    L, X = np.tril(rng.random((runs, size, size))), rng.random((runs, size, 7))
    assert_allclose(lower_times(L, X), L @ X, rtol=1e-12)
    assert_allclose(lower_times(L, X, transposed=True), L.mT @ X, rtol=1e-12)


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
