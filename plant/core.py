"""The true system, for a batch of runs. No I/O."""

from collections.abc import Sequence

import numpy as np

from lossympc_core.arrays import Array, Mask, square_root
from lossympc_core.errors import DivergedError
from lossympc_core.limits import OVERFLOW
from lossympc_core.scenario.specs import PlantSpec
from lossympc_core.streams import Purpose, Sampler, stream
from lossympc_core.usercode.calls import UserCode, require_code

# The heaviest tail whose fourth moment is finite, so that a cost still has a standard error.
STUDENT_DEGREES = 5

UNIT_NOISE: dict[str, Sampler] = {
    "gaussian": lambda rng, size: rng.standard_normal(size),
    "uniform": lambda rng, size: rng.uniform(-np.sqrt(3), np.sqrt(3), size),
    "laplace": lambda rng, size: rng.laplace(0, np.sqrt(0.5), size),
    "student-t": lambda rng, size: (
        rng.standard_t(STUDENT_DEGREES, size) * np.sqrt(1 - 2 / STUDENT_DEGREES)
    ),
}
"""Independent entries with mean 0 and variance 1."""


class Plant:
    """x⁺ = A x + B (sat(u) + load) + G w and y = C x + v. Each step: `measure`, `actuate`, `apply`.

    With `dynamics`, the user's function f(x, u, dt) stands in for A x + B u.
    """

    def __init__(
        self, spec: PlantSpec, runs: Sequence[int], dynamics: UserCode | None = None
    ) -> None:
        require_code(spec.custom, dynamics, "plant")
        model, noise = spec.model, UNIT_NOISE[spec.noise]
        self._spec, self._model, self._dynamics = spec, model, dynamics
        self._w = stream(spec.seed, runs, Purpose.DISTURBANCE, noise, len(model.Sigma_w))
        self._v = stream(spec.seed, runs, Purpose.SENSOR, noise, model.ny)
        self._w_gain = (model.G @ square_root(model.Sigma_w)).T
        self._v_gain = square_root(model.Sigma_v).T
        spread = next(stream(spec.seed, runs, Purpose.START, UNIT_NOISE["gaussian"], model.nx, 1))
        self.k = 0
        self.x: Array = spec.start + spread @ square_root(spec.start_covariance).T
        """(runs, nx) the state x_k."""
        rest = spec.limits.at_rest() if spec.limits else np.zeros(model.nu)
        self._last_input: Array = np.tile(rest, (len(runs), 1))
        later = spec.actuator.buffer if spec.actuator else 0
        self._buffer: Array = np.zeros((len(runs), later * model.nu))
        self._wanted = self._kept = self._last_input

    @property
    def saturated(self) -> Mask:
        """(runs,) where plant.u_min or plant.u_max changed the input of the last step."""
        return np.asarray((self._kept != self._last_input).any(axis=1))

    @property
    def clipped(self) -> Mask:
        """(runs,) where [limits] did."""
        return np.asarray((np.abs(self._wanted - self._kept) > 0).any(axis=1))

    def flags(self) -> dict[str, bool]:
        """For the row of the first run's last step: what its inputs alone would not tell."""
        flags = {"clipped": bool(self.clipped[0])} if self._spec.limits else {}
        if flags or self._spec.actuator:
            flags["saturated"] = bool(self.saturated[0])
        return flags

    def measure(self) -> Array:
        """y_k, as (runs, ny)."""
        return self.x @ self._model.C.T + next(self._v) @ self._v_gain

    def require_finite(self) -> None:
        """Raise DivergedError if a state has overflowed."""
        if not np.abs(self.x).max() <= OVERFLOW:
            raise DivergedError("the state", "plant", self.k)

    def actuate(self, command: Array | None, delivered: Mask | None = None) -> Array:
        """The input (runs, nu) that the actuator gives. Call it once a step.

        It has a command in no run if that is None, and else in all runs or the `delivered` ones.
        """
        nu, kept = self._model.nu, self._buffer
        if kept.size:  # The buffer moves up, and its last input stays.
            played = np.hstack([kept, kept[:, -nu:]])
        elif self._spec.actuator and self._spec.actuator.on_loss == "zero":
            played = np.zeros_like(self._last_input)
        else:
            played = self._last_input
        if command is not None:
            played = command if delivered is None else np.where(delivered[:, None], command, played)
        u = self._wanted = np.ascontiguousarray(played[:, :nu])
        self._buffer = played[:, nu:]
        if self._spec.limits:
            u = self._spec.limits.clipped(u, self._last_input)
        self._kept = u
        if self._spec.u_min is not None:
            u = np.maximum(u, self._spec.u_min)
        if self._spec.u_max is not None:
            u = np.minimum(u, self._spec.u_max)
        return u

    def apply(self, u: Array) -> None:
        """Move to step k + 1 under the actuator's input."""
        load = self._spec.load
        self.x = self._noiseless(u + load.at(self.k) if load else u) + next(self._w) @ self._w_gain
        self._last_input = u
        self.k += 1

    def _noiseless(self, u: Array) -> Array:
        model, code = self._model, self._dynamics
        if code is None:
            return self.x @ model.A.T + u @ model.B.T
        moved = np.full_like(self.x, np.nan)
        for run in np.flatnonzero(np.isfinite(self.x).all(axis=1) & np.isfinite(u).all(axis=1)):
            result = code.call(self.k, code.target, self.x[run].copy(), u[run].copy(), model.dt)
            moved[run] = code.vector(self.k, result, model.nx, code.name)
        return moved
