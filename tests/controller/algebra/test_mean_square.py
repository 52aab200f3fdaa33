"""Mean-square equations, both written out and iterated, against Kronecker products."""

import numpy as np
import pytest
from oracles import kronecker, random_covariance

from controller.algebra.chain import Chain
from controller.algebra.mean_square import MeanSquare

SIZES = [(1, 1), (1, 4), (1, 16), (1, 26), (3, 2), (3, 8), (3, 15)]


def random_map(states, size, wanted_radius):
    """A map, and its matrix, with this spectral radius."""
    rng = np.random.default_rng(size)
    lost = rng.standard_normal((size, size))
    jump = rng.standard_normal((size, 2)) @ rng.standard_normal((2, size))
    T, arrival = rng.dirichlet(np.ones(states), states), rng.random(states)
    blocks = [kronecker(lost, lost + jump, one) for one in arrival]
    matrix = np.block([[T[i, j] * blocks[i] for i in range(states)] for j in range(states)])
    factor = wanted_radius / np.abs(np.linalg.eigvals(matrix)).max()
    chain, mean = (
        Chain(T[0], T, arrival[:, None], np.ones((1, 1))),
        lost + arrival[:, None, None] * jump,
    )
    return MeanSquare(chain, factor**0.5 * mean, factor**0.5 * jump[None]), factor * matrix


@pytest.mark.parametrize(("states", "size"), SIZES)
def test_mean_square_equations(states, size):
    step, matrix = random_map(states, size, 0.98)
    rng = np.random.default_rng(0)
    source = np.array([random_covariance(rng, size) for _ in range(states)])
    for one, dense in ((step, matrix), (step.adjoint(0.9), 0.9 * matrix.T)):
        expected = np.linalg.solve(np.eye(len(dense)) - dense, source.ravel())
        assert np.abs(one.solve(source).ravel() - expected).max() < 1e-10 * expected.max()


@pytest.mark.parametrize(("states", "size"), SIZES)
def test_mean_square_radius_and_stability(states, size):
    one, _ = random_map(states, size, 1.0)
    for wanted in (0.5, 0.999, 1.001, 5.0):
        step = MeanSquare(one.chain, wanted**0.5 * one.mean, wanted**0.5 * one.jumps)
        assert step.radius() == pytest.approx(wanted, rel=1e-8)
        assert step.stable() == (wanted < 1)
