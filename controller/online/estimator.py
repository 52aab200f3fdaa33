"""State estimation from intermittent measurements, with a fixed gain or the Kalman one."""

import numpy as np

from controller.algebra.kalman import kalman_gain, next_covariance
from lossympc_core.arrays import Array, Mask
from lossympc_core.scenario.specs import ControllerSpec, LinearModel


def innovation(model: LinearModel, estimate: Array, y: Array, arrived: Mask) -> Array:
    """ζ = γ (y − C x̂), as (runs, ny)."""
    zeta: Array = (y - estimate.dot(model.C.T)) * arrived[:, None]
    return zeta


def corrected(estimate: Array, gain: Array, zeta: Array) -> Array:
    """x̃ = x̂ + M ζ, for one gain (nx, ny) or a gain for each run."""
    step: Array = zeta.dot(gain.T) if gain.ndim == 2 else np.einsum("rij,rj->ri", gain, zeta)
    return estimate + step


def predicted(model: LinearModel, filtered: Array, u: Array) -> Array:
    """x̂⁺ = A x̃ + B u."""
    ahead: Array = filtered.dot(model.A.T) + u.dot(model.B.T)
    return ahead


class Filter:
    """A mean and a covariance of x_k given the past: Kalman's, or those of a fixed gain."""

    def __init__(self, spec: ControllerSpec, runs: int, fixed_gain: Array | None = None) -> None:
        self._model, self._fixed = spec.model, fixed_gain
        self.mean: Array = np.tile(spec.prior_mean, (runs, 1))
        self.covariance: Array = np.tile(spec.prior_covariance, (runs, 1, 1))
        self._gain = self._next_gain()

    def _next_gain(self) -> Array:
        return kalman_gain(self._model, self.covariance) if self._fixed is None else self._fixed

    def filtered(self, zeta: Array) -> Array:
        """The estimate of x_k once the innovation of `mean` is known."""
        return corrected(self.mean, self._gain, zeta)

    def advance(self, zeta: Array, arrived: Mask, u: Array) -> None:
        """Move to step k + 1."""
        self.mean = predicted(self._model, self.filtered(zeta), u)
        F = self._model.A @ self._gain * arrived[:, None, None]
        self.covariance = next_covariance(self._model, self.covariance, F)
        self._gain = self._next_gain()


class Belief:
    """What a plan starts from: the fixed-gain estimate x̂, and the first two moments of x − x̂.

    The published law takes the error's mean to be zero. The corrected law gets the conditional
    mean and covariance from a Kalman filter that runs beside the fixed-gain observer.
    """

    def __init__(self, spec: ControllerSpec, M: Array, runs: int) -> None:
        self._model, self._M = spec.model, M
        self._published = spec.kind == "mpc-paper"
        self._filter = Filter(spec, runs, M if self._published else None)
        self._one = np.ones((runs, 1))
        self.estimate: Array = self._filter.mean

    def moment(self) -> Array:
        """E[η ηᵀ] for η = (1, x − x̂, x̂), as (runs, 1 + 2nx, 1 + 2nx)."""
        nx = self.estimate.shape[1]
        mean = np.concatenate([self._one, self._filter.mean - self.estimate, self.estimate], axis=1)
        moment = mean[:, :, None] * mean[:, None, :]
        moment[:, 1 : 1 + nx, 1 : 1 + nx] += self._filter.covariance
        return moment

    def advance(self, y: Array, arrived: Mask, zeta: Array, u: Array) -> None:
        """Move to step k + 1. ζ is the innovation of `estimate`."""
        if self._published:
            self._filter.advance(zeta, arrived, u)
            self.estimate = self._filter.mean
        else:
            self._filter.advance(innovation(self._model, self._filter.mean, y, arrived), arrived, u)
            self.estimate = predicted(self._model, corrected(self.estimate, self._M, zeta), u)
