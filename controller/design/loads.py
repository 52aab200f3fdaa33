"""The model for offset-free control: an integrating disturbance d on each input.

x⁺ = A x + B (u + d) + G w        d⁺ = d + noise
"""

import numpy as np
from scipy.linalg import block_diag, solve_discrete_are

from controller.algebra.kalman import kalman_gain
from controller.design.modes import RANK_LOST
from lossympc_core.arrays import Array, spectral_radius, symmetric
from lossympc_core.errors import DesignError
from lossympc_core.scenario.specs import ControllerSpec, LinearModel

# By default a load is learned in three of the observer's time constants, within these many steps.
SLOWER, QUICKEST, SLOWEST = 3.0, 20.0, 200.0


def with_loads(spec: ControllerSpec) -> tuple[LinearModel, Array]:
    """The model of (x, d), and the prior covariance of d, which is that of its steady error."""
    model = spec.model
    _require_distinguishable(model)
    spread, steps = _learning(spec)
    noise, prior = spread / steps**2, spread / steps
    if spec.load_noise is not None:
        noise = spec.load_noise
        prior = noise * np.sqrt(np.trace(spread) / np.trace(noise))
    one = np.eye(model.nu)
    augmented = LinearModel(
        A=np.block([[model.A, model.B], [0 * model.B.T, one]]),
        B=np.vstack([model.B, 0 * one]),
        C=np.pad(model.C, ((0, 0), (0, model.nu))),
        G=block_diag(model.G, one),
        Sigma_w=block_diag(model.Sigma_w, noise),
        Sigma_v=model.Sigma_v,
        dt=model.dt,
    )
    return augmented, prior


def _learning(spec: ControllerSpec) -> tuple[Array, float]:
    """The covariance of d as one innovation tells it, and the steps in which to learn it.

    A random walk with 1/τ² of that covariance in each step is followed with time constant τ.
    """
    A, B, C = spec.model.A, spec.model.B, spec.model.C
    noise = spec.model.Sigma_v / max(spec.arrival, 1e-3)
    # A trace of noise on every state makes the filter exist, whatever the plant's noise leaves out.
    trace = 1e-9 * (np.abs(spec.model.disturbance).max() or noise.max() / np.abs(C).max() ** 2)
    P = solve_discrete_are(A.T, C.T, spec.model.disturbance + trace * np.eye(len(A)), noise)
    thinned = spec.model.model_copy(update={"Sigma_v": noise})
    error = A - A @ kalman_gain(thinned, P[None])[0] @ C
    bias = C @ np.linalg.solve(np.eye(len(A)) - error, B)
    information = bias.T @ np.linalg.solve(C @ P @ C.T + noise, bias)
    steps = float(np.clip(SLOWER / (1 - spectral_radius(error)), QUICKEST, SLOWEST))
    return symmetric(np.linalg.inv(information).astype(np.float64)), steps


def _require_distinguishable(model: LinearModel) -> None:
    """rank [A − I, B; C, 0] must be nx + nu."""
    pencil = np.block(
        [[model.A - np.eye(model.nx), model.B], [model.C, np.zeros((model.ny, model.nu))]]
    )
    for axis in (1, 0):
        size = np.abs(pencil).max(axis=axis, keepdims=True)
        pencil = pencil / np.where(size > 0, size, 1.0)
    _, values, right = np.linalg.svd(pencil)
    hidden = np.abs(right[np.count_nonzero(values > RANK_LOST) :, model.nx :]).max(
        axis=0, initial=0
    )
    if hidden.any():
        inputs = " and ".join(f"u{i + 1}" for i in np.flatnonzero(hidden > 0.1 * hidden.max()))
        raise DesignError(
            "controller.offset_free",
            f"a constant load on {inputs} cannot be told from the outputs: there is a steady state "
            "under it in which all of them read zero",
            "Add an output that such a load shifts, as many as there are inputs, or turn this off",
        )
