"""What the loop does in the long run, which the discounted bounds do not notice."""

import numpy as np

from controller.design.diagonal import RANK_CUT
from controller.design.forms import FixedLoop, Form, quadratic_form
from controller.design.mpc import MpcDesign
from controller.design.riccati import state_map
from lossympc_core.arrays import spectral_radius, symmetric
from lossympc_core.scenario.specs import ControllerSpec

DISCOUNTS = (0.8, 0.9, 0.95, 0.98, 0.99, 0.995, 0.999, 0.9999, 0.99999)
# An eigenvalue of Q below this share of the largest is zero.
SINGULAR = 1e-12


def slack_radius(loop: FixedLoop, cost: Form) -> float:
    """The factor by which the state grows in a step while no budget binds.

    It is the mean loop's spectral radius. On a lossy actuator link it is the growth of the root
    mean square, under the first move for the long-run belief about that link.
    """
    plant, K = loop.plant, loop.gains.K
    W = np.tensordot(plant.actuator.stationary, cost.W, axes=1)
    coupling = np.tensordot(loop.chain.stationary, cost.from_start, axes=1)[:, 1 + loop.model.nx :]
    W += np.diag(W.diagonal() <= 0)  # Commands that are never applied.
    system = state_map(plant, K - np.linalg.solve(W, coupling)[: len(K)])
    reliable = plant.actuator.arrival.min() == 1
    return spectral_radius(system.mean[0]) if reliable else float(np.sqrt(system.radius()))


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
    return float(loop.chain.stationary @ loop.noise_value(loop.value_matrix(spec.cost.weight, 1.0)))


def sigma(design: MpcDesign) -> float | None:
    """The least σ of Theorem 2, with P_x̂ ⪯ σ Q for the cost P_x̂ of a plan that is always feasible.

    That plan minimises the one quadratic budget, or the cost if there is none. With other budgets
    no such plan is known, and the result is None. It is infinite if Q leaves out part of P_x̂.
    """
    if design.linear or len(design.quadratic) > 1:
        return None
    spec = design.spec
    nx, cost = spec.model.nx, design.forms[0]
    last, cut = design.forms[-1], RANK_CUT if spec.budgets else 0.0
    gain = -np.linalg.pinv(last.W[0], rcond=cut, hermitian=True) @ last.from_start[0, :, 1 + nx :]
    cross = gain.T @ cost.from_start[0, :, 1 + nx :]
    P = symmetric(gain.T @ cost.W[0] @ gain + 2 * cross + cost.base[0, 1 + nx :, 1 + nx :])
    values, vectors = np.linalg.eigh(spec.Q)
    weighted = values > SINGULAR * values[-1]
    outside = np.abs(P @ vectors[:, ~weighted]).max(initial=0.0)
    if not weighted.any() or outside > np.sqrt(SINGULAR) * np.abs(P).max():
        return np.inf
    scaled = vectors[:, weighted] / np.sqrt(values[weighted])
    return float(np.linalg.eigvalsh(scaled.T @ P @ scaled)[-1])
