"""The fixed gains: K for the state, with u = +K x, and M for the observer."""

import numpy as np
from scipy.linalg import solve_discrete_are, solve_discrete_lyapunov

from controller.algebra.kalman import kalman_gain, next_covariance
from controller.algebra.mean_square import error_map, error_source
from controller.algebra.precision import ACCURACY, imprecise, relative_error
from controller.design.modes import MARGINAL, hidden_mode
from lossympc_core.arrays import Array, spectral_radius, square_root, symmetric
from lossympc_core.errors import DesignError
from lossympc_core.scenario.fields import Section
from lossympc_core.scenario.specs import ControllerSpec, LinearModel, Numbers

# Riccati steps before we conclude that no stable observer exists. The gain settles long before
# the covariance does, so this decides all but a sliver above the critical probability.
SEARCH_STEPS = 1024
# Newton's method doubles the digits in each step, once it is close.
NEWTON_STEPS = 60
CRITICAL_TOLERANCE = 1e-4


class Gains(Section):
    """K is (nu, nx) with A + B K stable. M is (nx, ny) with A (I − γ M C) mean-square stable."""

    K: Numbers
    M: Numbers


def design_gains(spec: ControllerSpec) -> Gains:
    """The user's gains or the paper's, or a DesignError that says why there are none."""
    return Gains(K=feedback_gain(spec), M=observer_gain(spec))


def require_stabilisable(model: LinearModel) -> None:
    """Refuse a plant with a mode that neither decays nor responds to the input."""
    if mode := hidden_mode(model.A, model.B):
        cause = f"the plant is not stabilisable: no input reaches {mode}"
        raise DesignError("plant.B", cause, "Check A and B, or add an actuator that moves it")


def require_detectable(model: LinearModel) -> None:
    """Refuse a plant with a mode that neither decays nor shows in the output."""
    if mode := hidden_mode(model.A.T, model.C.T):
        cause = f"the plant is not detectable: no output shows {mode}"
        raise DesignError("plant.C", cause, "Check A and C, or add a sensor that sees it")


def feedback_gain(spec: ControllerSpec) -> Array:
    """K = −(R + BᵀPB)⁻¹ BᵀPA, the undiscounted LQ gain, unless the user gave one."""
    A, B = spec.model.A, spec.model.B
    require_stabilisable(spec.model)
    if spec.K is not None:
        if (radius := spectral_radius(A + B @ spec.K)) >= 1:
            flipped = spectral_radius(A - B @ spec.K) < 1
            raise DesignError(
                "controller.K",
                f"A + BK is not stable: its spectral radius is {radius:.5g}",
                "Negate it: here u = +Kx, while dlqr means u = −Kx"
                if flipped
                else "Correct it, or remove it to get the LQ gain",
            )
        return spec.K
    if mode := hidden_mode(A.T, square_root(spec.Q), on_circle_only=True):
        cause = f"it puts no weight on {mode}, so the LQ gain would leave that mode undamped"
        raise DesignError("controller.Q", cause, "Give those states some weight")
    # Newton's method from SciPy's solution: its first step is that solution's Riccati residual.
    Q, R = spec.Q / spec.R.max(), spec.R / spec.R.max()
    try:
        P = solve_discrete_are(A, B, Q, R)
    except ValueError:  # NumPy's LinAlgError is one.
        raise imprecise("the LQ Riccati equation has no solution to rounding") from None
    for _ in range(NEWTON_STEPS):
        K: Array = -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
        if spectral_radius(closed := A + B @ K) >= 1:
            break
        residual = Q + K.T @ R @ K + closed.T @ P @ closed - P
        correction = symmetric(solve_discrete_lyapunov(closed.T, residual))
        if relative_error(correction, P + correction) <= ACCURACY or not Q.any():
            return K
        P = P + correction
    raise imprecise("no accurate, stabilising LQ gain was found")


def observer_gain(spec: ControllerSpec) -> Array:
    """M = ΣCᵀ(CΣCᵀ + Σv)⁻¹ with Σ = AΣAᵀ + GΣwGᵀ − λ A M C Σ Aᵀ, unless the user gave one."""
    model, arrival = spec.model, spec.arrival
    require_detectable(model)
    if spec.M is not None and error_map(model, spec.M, arrival).stable():
        return spec.M
    M = require_observer(model, arrival)
    if spec.M is not None:
        radius = error_map(model, spec.M, arrival).radius()
        raise DesignError(
            "controller.M",
            f"the observer is not mean-square stable at arrival {arrival:g} (radius {radius:.5g})",
            "Remove it to get the Riccati gain. Note that dlqe returns A·M, not M",
        )
    if mode := hidden_mode(model.A, square_root(model.disturbance), on_circle_only=True):
        cause = f"no disturbance excites {mode}, so the observer would never correct it"
        raise DesignError(
            "plant.Sigma_w", cause, "Give those states some noise, or give controller.M"
        )
    covariance = np.zeros_like(model.A)
    for _ in range(NEWTON_STEPS):
        previous = covariance
        covariance = error_map(model, M, arrival).solve(error_source(model, M, arrival))
        M = np.array(kalman_gain(model, covariance[None])[0])
        # Convergence is quadratic, so the gain after so small a step is right to rounding.
        if relative_error(covariance - previous, covariance) <= ACCURACY:
            return M
    raise imprecise("the observer's Riccati equation did not converge")


def require_observer(model: LinearModel, arrival: float) -> Array:
    """Some mean-square stabilising M, or a DesignError that gives the critical probability."""
    M = _some_observer(model, arrival)
    if M is None:
        critical = critical_arrival(model)
        if arrival > critical + CRITICAL_TOLERANCE:
            raise imprecise(
                f"theory promises an observer at arrival {arrival:g}, but none was found"
            )
        critical = max(critical, arrival)
        raise DesignError(
            "controller.arrival",
            f"at arrival probability {arrival:g} no observer keeps the error bounded: this plant "
            f"needs more than {critical:.7g}, that is, a loss below {100 * (1 - critical):.4g}%",
            "Lose fewer packets (channel.loss gives the default), or sample faster",
        )
    return M


def critical_bounds(model: LinearModel) -> tuple[float, float]:
    """Bounds on the critical λ: 1 − 1/max|z|² and 1 − 1/∏|z|², over unstable eigenvalues z."""
    growth = np.maximum(np.abs(np.linalg.eigvals(model.A)), 1.0)
    return float(1 - growth.max() ** -2), float(1 - np.prod(growth**-2))


def critical_arrival(model: LinearModel) -> float:
    """The λ above which some fixed gain gives a mean-square stable observer, to 1e-4."""
    low, high = critical_bounds(model)
    if np.linalg.matrix_rank(model.C) == model.nx:
        return low
    while high - low > CRITICAL_TOLERANCE:
        middle = (low + high) / 2
        low, high = (middle, high) if _some_observer(model, middle) is None else (low, middle)
    return high


def _some_observer(model: LinearModel, arrival: float) -> Array | None:
    """Run the modified Riccati recursion, with every mode excited, until its gain stabilises."""
    radius = spectral_radius(model.A)
    if radius < 1 - MARGINAL:
        return np.zeros((model.nx, model.ny))
    if (1 - arrival) * radius**2 >= 1:
        return None
    noise_level = np.linalg.eigvalsh(model.Sigma_v)[-1] / np.linalg.norm(model.C, 2) ** 2
    excitation = noise_level * np.eye(model.nx)
    covariance = excitation[None]
    for step in range(1, SEARCH_STEPS + 1):
        M = kalman_gain(model, covariance)
        if step.bit_count() == 1 and error_map(model, M[0], arrival).stable():
            found: Array = M[0]
            return found
        lost, arrived = next_covariance(model, covariance, np.stack([0 * M[0], model.A @ M[0]]))
        covariance = ((1 - arrival) * lost + arrival * arrived + excitation)[None]
        # Past this size the sensor noise no longer matters, and only the shape still changes.
        covariance *= min(1.0, 1e10 * noise_level / np.trace(covariance[0]))
    return None
