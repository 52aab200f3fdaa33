"""The fixed gains, mean-square stability, and the designs that must be refused."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import SHAPES, kronecker, random_spec, spec_of

from controller.algebra.chain import Chain
from controller.design.gains import critical_arrival, design_gains, feedback_gain, observer_gain
from controller.design.riccati import some_observer
from controller.laws.choice import design_law
from lossympc_core.errors import DesignError
from lossympc_core.scenario.specs import LinearModel

KINDS = ["mpc", "mpc-paper", "lqg", "lqg-paper"]
PLANTS = {**SHAPES, "large": {"nx": 26, "nu": 4, "ny": 4}}


def radius(matrix):
    return np.abs(np.linalg.eigvals(matrix)).max()


def diagonal(poles, B=None, C=None, Sigma_w=1.0, **controller):
    identity = np.eye(len(poles))
    plant = {"A": np.diag(poles), "B": B or identity, "C": C or identity}
    plant |= {"Sigma_w": Sigma_w, "Sigma_v": 1.0}
    return spec_of({"plant": plant, "controller": {"horizon": 2, **controller}})


def refusal(spec):
    with pytest.raises(DesignError) as caught:
        design_law(spec)
    return caught.value


@pytest.mark.parametrize(("seed", "shape"), list(enumerate(PLANTS)))
def test_the_observer_gain_solves_the_modified_riccati_equation(seed, shape):
    spec = random_spec(seed, **PLANTS[shape])
    model, arrival, M = spec.model, spec.arrival, observer_gain(spec)
    A, C, noise = model.A, model.C, model.G @ model.Sigma_w @ model.G.T
    step = kronecker(A, A - A @ M @ C, arrival)
    assert radius(step) < 1
    source = noise + arrival * A @ M @ model.Sigma_v @ M.T @ A.T
    S = np.linalg.solve(np.eye(len(step)) - step, source.ravel()).reshape(A.shape)
    gain = S @ C.T @ np.linalg.inv(C @ S @ C.T + model.Sigma_v)
    residual = A @ S @ A.T + noise - arrival * A @ gain @ C @ S @ A.T - S
    assert np.abs(residual).max() < 1e-10 * np.abs(S).max()
    assert np.abs(M - gain).max() < 1e-9 * np.abs(gain).max()


@pytest.mark.parametrize(("seed", "shape"), list(enumerate(PLANTS)))
def test_the_feedback_gain_is_the_best_response_to_its_own_undiscounted_cost(seed, shape):
    spec = random_spec(seed, **PLANTS[shape])
    A, B, K = spec.model.A, spec.model.B, feedback_gain(spec)
    loop, stage = A + B @ K, spec.Q + K.T @ spec.R @ K
    assert radius(loop) < 1
    P = np.linalg.solve(np.eye(A.size) - np.kron(loop.T, loop.T), stage.ravel()).reshape(A.shape)
    assert_allclose(K, -np.linalg.solve(spec.R + B.T @ P @ B, B.T @ P @ A), rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    ("poles", "C", "expected"),
    [
        ([0.9, -0.5], [[1, 1]], 0.0),
        ([2.0], None, 1 - 1 / 2.0**2),
        ([1.5, 1.2], None, 1 - 1 / 1.5**2),  # With every state measured, the fastest mode decides.
        ([1.5, 0.5], [[1, 1]], 1 - 1 / 1.5**2),
        ([1.5, 1.2], [[1, 1]], 1 - 1 / (1.5 * 1.2) ** 2),  # With one output, their product does.
        ([1.3, -1.1, 0.4], [[1, 1, 1]], 1 - 1 / (1.3 * 1.1) ** 2),
        ([1.3, 1.2, 1.4], [[1, 1, 0], [0, 0, 1]], 1 - 1 / (1.3 * 1.2) ** 2),  # Two such plants.
    ],
)
def test_critical_arrival(poles, C, expected):
    assert critical_arrival(diagonal(poles, C=C).model) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_an_unstabilisable_plant_is_refused(kind):
    error = refusal(diagonal([0.5, 1.2], B=[[1], [0]], kind=kind))
    assert error.place == "plant.B"
    assert all(word in error.cause for word in ("not stabilisable", "1.2", "x2"))


@pytest.mark.parametrize("kind", KINDS)
def test_an_undetectable_plant_is_refused(kind):
    error = refusal(diagonal([1.0, 0.5], C=[[0, 1]], kind=kind))
    assert error.place == "plant.C"
    assert all(word in error.cause for word in ("not detectable", "x1"))


def test_a_hidden_mode_that_decays_is_accepted():
    gains = design_gains(diagonal([1.2, 0.5], B=[[1], [0]], C=[[1, 0]]))
    assert abs(1.2 + gains.K[0, 0]) < 1
    assert abs(1.2 * (1 - gains.M[0, 0])) < 1


@pytest.mark.parametrize("kind", KINDS)
def test_too_few_arrivals_are_refused_with_the_critical_probability(kind):
    error = refusal(diagonal([2.0], arrival=0.74, kind=kind))
    assert error.place == "controller.arrival"
    assert "more than 0.75" in error.cause


def test_arrivals_just_above_the_critical_probability_suffice():
    spec = diagonal([1.5, 1.2], C=[[1, 1]], arrival=0.695)  # The critical one is 0.6914.
    A, M = spec.model.A, observer_gain(spec)
    assert radius(kronecker(A, A - A @ M @ spec.model.C, 0.695)) < 1


def test_stabilising_gains_are_used_as_given():
    gains = design_gains(diagonal([1.2], K=[[-0.7]], M=[[0.9]], arrival=0.8))
    assert (gains.K.item(), gains.M.item()) == (-0.7, 0.9)


@pytest.mark.parametrize(("K", "remedy"), [(0.7, "Negate"), (-0.1, "remove it")])
def test_a_feedback_gain_that_does_not_stabilise_is_refused(K, remedy):
    error = refusal(diagonal([1.2], K=[[K]]))
    assert error.place == "controller.K"
    assert f"{1.2 + K:#.7g}" in error.cause
    assert remedy in error.remedy


def test_an_observer_gain_that_is_stable_only_in_the_mean_is_refused():
    error = refusal(diagonal([1.2], M=[[1.9]], arrival=0.5))
    assert error.place == "controller.M"
    assert f"{0.5 * 1.2**2 + 0.5 * (1.2 * 0.9) ** 2:#.7g}" in error.cause


def test_an_integrator_with_no_weight_or_no_noise_is_refused():
    assert refusal(diagonal([1.0, 0.5], Q=[0, 1])).place == "controller.Q"
    assert refusal(diagonal([1.0, 0.5], Sigma_w=[0, 1])).place == "plant.Sigma_w"


def test_a_large_models_critical_arrival_is_that_of_its_growing_modes():
    """With one output it is 1 − 1/∏|z|², whatever the modes that decay."""
    rng = np.random.default_rng(0)
    basis = rng.standard_normal((20, 20))
    A = basis @ np.diag([1.3, -1.2, *np.linspace(-0.9, 0.9, 18)]) @ np.linalg.inv(basis)
    B, C, G = np.ones((20, 1)), rng.standard_normal((1, 20)), np.eye(20)
    model = LinearModel(A=A, B=B, C=C, G=G, Sigma_w=G, Sigma_v=np.eye(1), dt=1.0)
    critical = 1 - 1 / (1.3 * 1.2) ** 2
    assert some_observer(model, Chain.independent(critical - 0.01)) is None
    link = Chain.independent(critical + 0.01)
    F = A @ some_observer(model, link) @ C
    second = link.arrival * np.kron(A - F, A - F) + (1 - link.arrival) * np.kron(A, A)
    assert np.abs(np.linalg.eigvals(second)).max() < 1
