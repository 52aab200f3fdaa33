"""State estimation from intermittent measurements, with a fixed gain or the Kalman one."""

from copy import copy

import numpy as np

from controller.algebra.kalman import kalman_gain, next_covariance
from controller.design.links import LinkedPlant
from controller.design.mpc import MpcDesign
from controller.online.link_state import LinkState
from controller.online.task import Task
from lossympc_core.arrays import Array, Mask
from lossympc_core.scenario.specs import ControllerSpec, LinearModel


def innovation(model: LinearModel, estimate: Array, y: Array, present: Mask) -> Array:
    """ζ = γ ∘ (y − C x̂), as (runs, ny)."""
    zeta: Array = (y - estimate.dot(model.C.T)) * present
    return zeta


def corrected(estimate: Array, gain: Array, zeta: Array) -> Array:
    """x̃ = x̂ + M ζ, for one gain (nx, ny) or a gain for each run."""
    step: Array = zeta.dot(gain.T) if gain.ndim == 2 else np.vecdot(gain, zeta[:, None])
    return estimate + step


def predicted(model: LinearModel, filtered: Array, u: Array) -> Array:
    """x̂⁺ = A x̃ + B u."""
    ahead: Array = filtered.dot(model.A.T) + u.dot(model.B.T)
    return ahead


class Filter:
    """A mean and a covariance of x_k given the past: Kalman's, or those of a fixed gain."""

    def __init__(
        self, spec: ControllerSpec, plant: LinkedPlant, runs: int, fixed_gain: Array | None = None
    ) -> None:
        self._model, self._fixed, self._whole = plant.model, fixed_gain, len(spec.sensors) < 2
        self.mean: Array = np.tile(plant.prior_mean, (runs, 1))
        self.covariance: Array = np.tile(plant.prior_covariance, (runs, 1, 1))
        self._prepare()

    def _prepare(self) -> None:
        """With one link there is one gain that can be needed, so it is ready in advance."""
        self._gain = self._fixed
        if self._gain is None and self._whole:
            self._gain = kalman_gain(self._model, self.covariance)

    def _gain_for(self, present: Mask) -> Array:
        if self._gain is None:
            self._gain = kalman_gain(self._model, self.covariance, present)
        return self._gain

    def filtered(self, zeta: Array, present: Mask) -> Array:
        """The estimate of x_k once the innovation of `mean` is known."""
        return corrected(self.mean, self._gain_for(present), zeta)

    def advance(self, zeta: Array, present: Mask, u: Array) -> None:
        """Move to step k + 1."""
        self.mean = predicted(self._model, self.filtered(zeta, present), u)
        F = self._model.A @ self._gain_for(present) * present[:, None, :]
        self.covariance = next_covariance(self._model, self.covariance, F)
        self._prepare()


class Belief:
    """What a plan starts from: ẑ, the first two moments of x − x̂, and the links' states.

    x̂ is the fixed-gain estimate. The published law takes the error's mean to be zero. The corrected
    law gets the conditional mean and covariance from a Kalman filter that runs beside the observer.
    """

    def __init__(self, design: MpcDesign, runs: int) -> None:
        spec, self._plant, self._M = design.spec, design.loop.plant, design.gains.M
        self._model, self._published = self._plant.model, spec.kind == "mpc-paper"
        self._filter = Filter(spec, self._plant, runs, self._M if self._published else None)
        self._one = np.ones((runs, 1))
        self.estimate: Array = self._filter.mean
        self.links = LinkState(spec, self._plant, runs)
        self.task = Task(spec, self._plant, runs)

    def of_runs(self, runs: Mask) -> "Belief":
        """A copy for some runs, to plan from."""
        part = copy(self)
        part.links, part.task, part._filter = copy(self.links), copy(self.task), copy(self._filter)
        for owner, names in (
            (part, ("_one", "estimate")),
            (part.links, ("sensors", "actuator", "memory")),
            (part.task, ("last",)),
            (part._filter, ("mean", "covariance")),
        ):
            for name in names:
                setattr(owner, name, getattr(owner, name)[runs])
        return part

    def moment(self) -> Array:
        """E[η ηᵀ] for η = (1, x − x̂, ẑ − z̄)."""
        nx, error = self.estimate.shape[1], self._filter.mean - self.estimate
        mean = np.concatenate([self._one, error, self.estimate, self.links.memory], axis=1)
        if self.task.aim:
            mean[:, 1 + nx :] -= self.task.state
        moment = mean[:, :, None] * mean[:, None, :]
        moment[:, 1 : 1 + nx, 1 : 1 + nx] += self._filter.covariance
        return moment

    def advance(self, y: Array, present: Mask, zeta: Array, u: Array) -> None:
        """Move the estimates to step k + 1. ζ is the innovation of `estimate`."""
        if self._published:
            self._filter.advance(zeta, present, u)
            self.estimate = self._filter.mean
        else:
            self._filter.advance(innovation(self._model, self._filter.mean, y, present), present, u)
            self.estimate = predicted(self._model, corrected(self.estimate, self._M, zeta), u)
