"""The plant's noises and its saturation."""

import numpy as np
import pytest
from scipy import stats
from support import in_process

from controller.design.gains import design_gains
from lossympc_core.scenario.specs import controller_spec, plant_spec
from orchestrator.catalogue import load_scenario
from plant.core import Plant

LAWS = {
    "gaussian": stats.norm(),
    "uniform": stats.uniform(-np.sqrt(3), np.sqrt(12)),
    "laplace": stats.laplace(scale=np.sqrt(0.5)),
    "student-t": stats.t(5, scale=np.sqrt(0.6)),
}


@pytest.mark.parametrize("noise", LAWS)
def test_each_noise_has_its_law_and_the_stated_covariance(noise):
    Sigma_v, G = np.array([[2, -1], [-1, 3]]), np.array([[1], [0], [2], [0]])
    settings = {"plant.noise": noise, "plant.Sigma_v": Sigma_v, "plant.G": G, "plant.Sigma_w": 1}
    spec = plant_spec(load_scenario("paper-b", settings))
    plant, v, w = Plant(spec, range(200)), [], []
    for _ in range(200):
        x = plant.x
        v.append(plant.measure() - x @ spec.model.C.T)
        plant.apply(np.zeros((200, 2)))
        w.append(plant.x - x @ spec.model.A.T)
    v, w = np.concatenate(v), np.concatenate(w)
    products = v[:, :, None] * v[:, None, :]
    assert np.all(np.abs(products.mean(0) - Sigma_v) < 4 * products.std(0) / np.sqrt(len(v)))
    np.testing.assert_allclose(w, w[:, :1] @ G.T, atol=1e-12)
    squares = w[:, 0] ** 2
    assert abs(squares.mean() - 1) < 4 * squares.std() / np.sqrt(len(w))
    assert stats.kstest(w[:, 0], LAWS[noise].cdf).pvalue > 1e-4


def test_the_estimator_uses_the_saturated_input():
    scenario = load_scenario("pendulum", {"plant.u_min": [-90, -np.inf], "plant.u_max": 120})
    run, spec = in_process(scenario), controller_spec(scenario)
    assert run.u[:, 0].min() == -90 and run.u.max() == 120 and run.summary["saturated_steps"] > 0
    model, M = spec.model, design_gains(spec).M
    zeta = run.arrived[:, None] * (run.y - run.xhat @ model.C.T)
    expected = (run.xhat + zeta @ M.T) @ model.A.T + run.u @ model.B.T
    np.testing.assert_allclose(run.xhat[1:], expected[:-1], rtol=1e-9, atol=1e-9)
