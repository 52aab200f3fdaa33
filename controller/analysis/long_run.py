"""What the loop does in the long run, which the discounted bounds do not notice."""

import numpy as np

from controller.design.diagonal import RANK_CUT
from controller.design.forms import FixedLoop, Form, quadratic_form
from controller.design.mpc import MpcDesign
from lossympc_core.arrays import Array, spectral_radius, symmetric
from lossympc_core.scenario.specs import ControllerSpec

DISCOUNTS = (0.8, 0.9, 0.95, 0.98, 0.99, 0.995, 0.999, 0.9999, 0.99999)
# An eigenvalue of Q below this share of the largest is zero.
SINGULAR = 1e-12


def _minimising_gain(form: Form, nx: int, cut: float) -> Array:
    """K_c, such that the mean perturbations c = K_c x̂ minimise `form`."""
    coupling = form.from_start[:, 1 + nx :]
    if not cut:
        return -np.linalg.solve(form.W, coupling).astype(np.float64)
    return -np.linalg.pinv(form.W, rcond=cut, hermitian=True) @ coupling


def slack_radius(loop: FixedLoop, cost: Form) -> float:
    """The spectral radius of the mean closed loop while no budget binds."""
    model = loop.model
    first = _minimising_gain(cost, model.nx, 0.0)[: model.nu]
    return spectral_radius(model.A + model.B @ (loop.gains.K + first))


def curing_discount(spec: ControllerSpec, loop: FixedLoop) -> tuple[float, float] | None:
    """A higher discount that is stable, and its radius.

    Barely stable would be no cure, so it must keep half the margin that no discounting gives.
    """
    radii = {}
    for discount in (one for one in DISCOUNTS if one > spec.discount):
        cost = spec.cost.model_copy(update={"discount": discount})
        radii[discount] = slack_radius(loop, quadratic_form(loop, cost, spec.horizon))
    best = min(radii.values(), default=1.0)
    cures = [pair for pair in radii.items() if pair[1] <= (1 + best) / 2 < 1]
    return cures[0] if cures else None


def steady_state_cost(spec: ControllerSpec, loop: FixedLoop) -> float:
    """tr(Z_1 X̄) of Theorem 3: the average cost of a step under the fixed gains alone."""
    return loop.noise_value(loop.value_matrix(spec.cost.weight, 1.0))


def sigma(design: MpcDesign) -> float | None:
    """The least σ of Theorem 2, with P_x̂ ⪯ σ Q for the cost P_x̂ of a plan that is always feasible.

    That plan minimises the one quadratic budget, or the cost if there is none. With other budgets
    no such plan is known, and the result is None. It is infinite if Q leaves out part of P_x̂.
    """
    if design.linear or len(design.quadratic) > 1:
        return None
    spec = design.spec
    nx, cost = spec.model.nx, design.forms[0]
    gain = _minimising_gain(design.forms[-1], nx, RANK_CUT if spec.budgets else 0.0)
    cross = gain.T @ cost.from_start[:, 1 + nx :]
    P = symmetric(gain.T @ cost.W @ gain + 2 * cross + cost.base[1 + nx :, 1 + nx :])
    values, vectors = np.linalg.eigh(spec.Q)
    weighted = values > SINGULAR * values[-1]
    outside = np.abs(P @ vectors[:, ~weighted]).max(initial=0.0)
    if not weighted.any() or outside > np.sqrt(SINGULAR) * np.abs(P).max():
        return np.inf
    scaled = vectors[:, weighted] / np.sqrt(values[weighted])
    return float(np.linalg.eigvalsh(scaled.T @ P @ scaled)[-1])
