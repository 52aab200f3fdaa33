"""One gain for all states of a chain, from coupled Riccati equations. M and K are duals."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import schur

from controller.algebra.chain import Chain
from controller.algebra.mean_square import MeanSquare, error_map, error_source
from controller.algebra.precision import ACCURACY, imprecise, relative_error
from controller.design.links import LinkedPlant
from controller.design.modes import MARGINAL
from lossympc_core.arrays import Array, spectral_radius
from lossympc_core.scenario.specs import LinearModel

# Riccati steps before we conclude that no stabilising gain exists. The gain settles long before
# the solution does, so this decides all but a sliver beside the critical link.
SEARCH_STEPS = 1024
# For one state this is Newton's method. For more it converges linearly, to SETTLED.
NEWTON_STEPS, SETTLED = 100, 1e-11
# In a model of more than SMALL states, that search leaves out the modes within this radius.
SMALL, DECAYS = 12, 0.999


class Riccati(NamedTuple):
    """X = system(gain)(X) + source(gain), with gain = best(X, any earlier gain)."""

    system: Callable[[Array], MeanSquare]
    source: Callable[[Array], Array]
    best: Callable[[Array, Array], Array]

    def stabilising(self, gain: Array, level: float, steps: int) -> Array | None:
        """Iterate, with every mode excited at `level`, until the gain stabilises."""
        X = excitation = level * np.eye(self.system(gain).mean.shape[1]) + 0 * self.source(gain)
        for step in range(1, steps + 1):
            system = self.system(gain := self.best(X, gain))
            if step.bit_count() == 1 and system.stable():
                return gain
            X = system(X) + self.source(gain) + excitation
            # Past this size the sources no longer matter, and only the shape still changes.
            X *= min(1.0, 1e10 * level / X.max())
        return None

    def settled(self, gain: Array) -> Array:
        """From a stabilising gain, alternate between its exact X and the best gain for that X."""
        system, X, change = self.system(gain), 0 * self.source(gain), np.inf
        newton = system.chain.arrival.size == 1
        for _ in range(NEWTON_STEPS):
            before, X = X, system.solve(self.source(gain))
            last, change = change, relative_error(X - before, X)
            step = self.best(X, gain) - gain
            # One gain is not the best for every state, so a whole step may lose stability.
            while not (newton or self.system(gain + step).stable()):
                step /= 2
            system = self.system(gain := gain + step)
            if change <= SETTLED or last <= change <= ACCURACY:
                return gain
        if newton:
            raise imprecise("a Riccati equation did not converge")
        return gain  # The guarantee needs only that it stabilises.


def observer_riccati(model: LinearModel, sensors: Chain) -> Riccati:
    """M = (Σ X_q Cᵀ diag λ_q)(Σ Λ_q ∘ (C X_q Cᵀ + π_q Σv))⁻¹, for X_q = E[e eᵀ 1{q}]."""
    law, C = sensors.stationary[:, None, None], model.C

    def best(X: Array, _: Array) -> Array:
        cross = (X @ C.T * sensors.rates[:, None, :]).sum(axis=0)
        spread = (sensors.pairs * (C @ X @ C.T + law * model.Sigma_v)).sum(axis=0)
        spread += np.diag(spread.diagonal() == 0)  # An output that never arrives gets no gain.
        return np.linalg.solve(spread, cross.T).T.astype(np.float64)

    return Riccati(
        lambda M: error_map(model, M, sensors),
        lambda M: sensors.moved(law * error_source(model, M, sensors)),
        best,
    )


def state_map(plant: LinkedPlant, K: Array) -> MeanSquare:
    """The second moment of z⁺ = (A[δ] + B[δ] K) z, in the part of z that inputs can move."""
    closed = plant.A + plant.B @ K
    if plant.movable is not None and plant.movable.size:
        closed = plant.movable.T @ closed @ plant.movable
    return MeanSquare(plant.actuator, plant.averaged(closed), closed[1:] - closed[:1])


def feedback_riccati(plant: LinkedPlant, weight: Array) -> Riccati:
    """The K that minimises the long-run mean of a step's cost, plus P at the next state."""
    shares = plant.actuator.stationary[:, None] * plant.odds

    def source(K: Array) -> Array:
        out = plant.on_z + plant.on_c @ K
        return plant.averaged(out.mT @ weight @ out)

    def best(P: Array, K: Array) -> Array:
        ahead = plant.B.mT @ np.tensordot(shares.T, plant.actuator.expected(P), axes=1)
        now = shares.sum(axis=0)[:, None, None] * plant.on_c.mT @ weight
        curvature = (now @ plant.on_c + ahead @ plant.B).sum(axis=0)
        slope = curvature @ K + (now @ plant.on_z + ahead @ plant.A).sum(axis=0)
        # The rows for buffered inputs that are never played stay as they were.
        size = np.sqrt(curvature.diagonal())[:, None]
        size = np.where(size > 0, size, 1.0)
        step: Array = np.linalg.pinv(curvature / size / size.T, hermitian=True) @ (slope / size)
        return K - step / size

    return Riccati(lambda K: state_map(plant, K).adjoint(1.0), source, best)


def outage_growth(A: Array, links: Chain) -> float:
    """The growth of a second moment over outages of all `links`. No gain can make it less."""
    silence = links.transition * (1 - links.arrival).prod(axis=1)
    return spectral_radius(silence) * spectral_radius(A) ** 2


def some_observer(model: LinearModel, sensors: Chain, steps: int = SEARCH_STEPS) -> Array | None:
    """A mean-square stabilising M, if the iteration finds one."""
    M = np.zeros((model.nx, model.ny))
    if spectral_radius(model.A) < 1 - MARGINAL:
        return M
    if outage_growth(model.A, sensors) >= 1 - MARGINAL:
        return None
    noise_level = np.linalg.eigvalsh(model.Sigma_v)[-1] / np.linalg.norm(model.C, 2) ** 2
    if model.nx <= SMALL:
        return observer_riccati(model, sensors).stabilising(M, noise_level, steps)
    # An error in the modes that decay needs no correction, so search among the others alone.
    T, basis, n = schur(model.A, sort=lambda re, im: np.hypot(re, im) > DECAYS)
    basis = basis[:, :n]
    parts = {"A": T[:n, :n], "B": basis.T @ model.B, "C": model.C @ basis, "G": basis.T @ model.G}
    lasting = LinearModel(**parts, Sigma_w=model.Sigma_w, Sigma_v=model.Sigma_v, dt=model.dt)
    found = observer_riccati(lasting, sensors).stabilising(M[:n], noise_level, steps)
    return None if found is None else basis @ found


def some_feedback(
    plant: LinkedPlant, weight: Array, K: Array, steps: int = SEARCH_STEPS
) -> Array | None:
    """`K` if it is mean-square stabilising, or else such a gain if the iteration finds one."""
    if (
        outage_growth(plant.A[0, : plant.model.nx, : plant.model.nx], plant.actuator)
        >= 1 - MARGINAL
    ):
        return None
    if state_map(plant, K).stable():
        return K
    return feedback_riccati(plant, weight).stabilising(K, float(weight.max()), steps)
