"""The fixed gains: K for the state, with u = +K x, and M for the observer."""

from dataclasses import replace

import numpy as np
from scipy.linalg import solve_discrete_are, solve_discrete_lyapunov

from controller.algebra.chain import Chain
from controller.algebra.mean_square import error_map
from controller.algebra.precision import ACCURACY, imprecise, relative_error
from controller.design import riccati
from controller.design.links import LinkedPlant, linked_plant
from controller.design.modes import ON_CIRCLE, hidden_mode
from lossympc_core.arrays import Array, spectral_radius, square_root, symmetric
from lossympc_core.errors import DesignError
from lossympc_core.loss.profiles import long_run
from lossympc_core.scenario.fields import Numbers, Section
from lossympc_core.scenario.specs import ControllerSpec, LinearModel

CRITICAL_TOLERANCE = 1e-4
# A link on which a smaller share of the packets arrives delivers nothing.
DEAD = 1e-12
BETTER_LINK = (
    "Shorten the bursts, lose fewer packets, or sample faster. `lossympc check` gives the longest "
    "mean burst that the plant tolerates"
)


class Gains(Section):
    """Mean-square stabilising gains for the `LinkedPlant`: K on z, and M on its model's state."""

    K: Numbers
    M: Numbers


def design_gains(spec: ControllerSpec) -> Gains:
    """The user's gains or the paper's, or a DesignError that says why there are none."""
    return Gains(K=feedback_gain(spec), M=observer_gain(spec))


def require_finite_sums(spec: ControllerSpec, plant: LinkedPlant, K: Array) -> None:
    """A discounted gain may let the state grow faster than a budget's discount makes up for."""
    growth = riccati.state_map(plant, K).radius() if damping(spec) < 1 else 0.0
    for number, budget in enumerate(spec.budgets, 1):
        if budget.discount * growth >= 1:
            cause = "its sum is infinite under the discounted LQ gain, which lets the state grow"
            raise DesignError(f"constraint.{number}.discount", cause, "Raise controller.discount")


def require_stabilisable(model: LinearModel) -> None:
    """Refuse a plant with a mode that grows and does not respond to the input."""
    if mode := hidden_mode(model.A, model.B, least=1 + ON_CIRCLE):
        cause = f"the plant is not stabilisable: no input reaches {mode}"
        raise DesignError("plant.B", cause, "Check A and B, or add an actuator that moves it")


def require_detectable(model: LinearModel) -> None:
    """Refuse a plant with a mode that neither decays nor shows in the output."""
    if mode := hidden_mode(model.A.T, model.C.T):
        cause = f"the plant is not detectable: no output shows {mode}"
        raise DesignError("plant.C", cause, "Check A and C, or add a sensor that sees it")


def damping(spec: ControllerSpec) -> float:
    """√β if no input moves some mode on the unit circle, and else 1.

    Only a discounted cost is then finite, and its gain is the LQ gain of (√β A, √β B).
    """
    return spec.discount**0.5 if hidden_mode(spec.model.A, spec.model.B) else 1.0


def feedback_gain(spec: ControllerSpec) -> Array:
    """The LQ gain or, on a lossy actuator link, that of the coupled Riccati equations.

    With loads d, each input and each in the actuator's memory counts from −d: the gain is [K, −I].
    """
    K, nx, nu = _without_loads(spec), spec.model.nx, spec.model.nu
    if not spec.offset_free:
        return K
    plant = linked_plant(spec)
    on_memory = K[:, plant.model.nx - nu :].reshape(len(K), -1, nu).sum(axis=1)
    return np.hstack([K[:, :nx], on_memory - np.tile(np.eye(nu), (len(K) // nu, 1)), K[:, nx:]])


def feedback_problem(spec: ControllerSpec) -> tuple[LinkedPlant, Array]:
    """The plant that K is designed on, and the gain for a reliable link.

    That gain's buffered inputs are those that it would give later.
    """
    K, plant = lq_gain(spec), linked_plant(spec.model_copy(update={"offset_free": False}))
    closed, root = spec.model.A + spec.model.B @ K, damping(spec)
    rows = [K @ np.linalg.matrix_power(closed, j) for j in range(spec.inputs_per_command)]
    K = np.pad(np.vstack(rows), ((0, 0), (0, plant.A.shape[1] - spec.model.nx)))
    return replace(plant, A=root * plant.A, B=root * plant.B, movable=None), K


def _without_loads(spec: ControllerSpec) -> Array:
    plant, K = feedback_problem(spec)
    if spec.actuator is None:
        return K
    if spec.K is not None:
        if (radius := riccati.state_map(plant, K).radius()) >= 1:
            cause = f"it is not mean-square stable on the actuator's link (radius {radius:#.7g})"
            raise DesignError("controller.K", cause, "Remove it to get a gain for that link")
        return K
    if (start := riccati.some_feedback(plant, spec.cost.weight, K)) is None:
        cause = (
            f'with on_loss = "{spec.actuator.on_loss}", no feedback gain was found that keeps the '
            f"state bounded in mean square{_outages(plant.model, plant.actuator)}"
        )
        raise DesignError("actuator.loss", cause, BETTER_LINK)
    return riccati.feedback_riccati(plant, spec.cost.weight).settled(start)


def _outages(model: LinearModel, links: Chain) -> str:
    if (growth := riccati.outage_growth(model.A, links)) < 1:
        return ""
    return f": none exists, since outages alone multiply it by {growth:.4g} a step, on average"


def lq_gain(spec: ControllerSpec) -> Array:
    """K = −(R + BᵀPB)⁻¹ BᵀPA, the LQ gain, unless the user gave one. See `damping`."""
    root = damping(spec)
    A, B = root * spec.model.A, root * spec.model.B
    require_stabilisable(spec.model)
    if spec.K is not None:
        if (radius := spectral_radius(A + B @ spec.K)) >= 1:
            flipped = spectral_radius(A - B @ spec.K) < 1
            raise DesignError(
                "controller.K",
                f"A + BK is not stable: its spectral radius is {radius:#.7g}",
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
    for _ in range(riccati.NEWTON_STEPS):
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
    """The gain of the coupled Riccati equations, unless the user gave one."""
    plant = linked_plant(spec)
    model, sensors = plant.model, plant.sensors
    require_detectable(spec.model)
    if spec.M is not None and model.nx > spec.model.nx:
        cause = "a delay or offset_free adds to the observer's state, and this gain lacks that part"
        raise DesignError("controller.M", cause, "Remove it to get the Riccati gain")
    if spec.M is not None and error_map(model, spec.M, sensors).stable():
        return spec.M
    M = require_observer(spec, plant)
    if spec.M is not None:
        radius = error_map(model, spec.M, sensors).radius()
        link = (
            "on the link that it is designed for"
            if spec.sensors
            else f"at arrival {spec.arrival:g}"
        )
        raise DesignError(
            "controller.M",
            f"the observer is not mean-square stable {link} (radius {radius:#.7g})",
            "Remove it to get the Riccati gain. Note that dlqe returns A·M, not M",
        )
    if mode := hidden_mode(spec.model.A, square_root(spec.model.disturbance), on_circle_only=True):
        cause = f"no disturbance excites {mode}, so the observer would never correct it"
        raise DesignError(
            "plant.Sigma_w", cause, "Give those states some noise, or give controller.M"
        )
    return riccati.observer_riccati(model, sensors).settled(M)


def _require_needed_sensors(spec: ControllerSpec, model: LinearModel) -> None:
    shares = [long_run(one.start, one.transition) @ (1 - one.loss) for one in spec.sensors]
    dead = [one for one, share in zip(spec.sensors, shares, strict=True) if share < DEAD]
    heard = ~np.isin(np.arange(model.ny), [i for one in dead for i in one.outputs])
    if dead and hidden_mode(model.A.T, model.C.T * heard):
        own = hidden_mode(spec.model.A.T, spec.model.C.T * heard)
        raise DesignError(
            "channel",
            f"no packet of {' or '.join(one.name for one in dead)} arrives in time, and no other "
            f"output shows {own or 'the load that offset_free estimates'}",
            "Lose fewer of them or, if they are late, raise that link's deadline to its delay",
        )


def require_observer(spec: ControllerSpec, plant: LinkedPlant) -> Array:
    """Some mean-square stabilising M, or a DesignError that says what the link lacks."""
    _require_needed_sensors(spec, plant.model)
    if (M := riccati.some_observer(plant.model, plant.sensors)) is not None:
        return M
    if spec.sensors:
        cause = (
            "on the link that it is designed for, no observer was found that keeps the error "
            f"bounded in mean square{_outages(plant.model, plant.sensors)}"
        )
        raise DesignError("controller.link", cause, BETTER_LINK)
    critical, arrival = critical_arrival(spec.model), spec.arrival
    if arrival > critical + CRITICAL_TOLERANCE:
        raise imprecise(f"an observer exists at arrival {arrival:g}, but none was found")
    critical = max(critical, arrival)
    raise DesignError(
        "controller.arrival",
        f"at arrival probability {arrival:g} no observer keeps the error bounded: this plant "
        f"needs more than {critical:.7g}, that is, a loss below {100 * (1 - critical):.4g}%",
        "Lose fewer packets (channel.loss gives the default), or sample faster",
    )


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
        found = riccati.some_observer(model, Chain.independent(middle)) is not None
        low, high = (low, middle) if found else (middle, high)
    return high
