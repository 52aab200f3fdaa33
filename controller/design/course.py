"""The target at each step: the reference's steady state, or a path that anticipates its changes.

With the steady targets (x_s, u_s) of the announced references, δ = x̄ − x_s and w_k = x_s,k −
x_s,k+1, the path minimises the LQ cost of δ⁺ = A δ + B (ū − u_s) + w. For the Riccati solution P,

    ū_k = u_s + K δ_k − (R + BᵀPB)⁻¹ Bᵀ h_k        h_k = P w_k + (A + BK)ᵀ h_{k+1}.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

from controller.design.gains import damping, lq_gain
from controller.design.targets import Targets, require_within_limits
from controller.design.units import balanced_units
from lossympc_core import limits
from lossympc_core.arrays import Array
from lossympc_core.errors import InputError
from lossympc_core.scenario.specs import ControllerSpec
from lossympc_core.scenario.tasks import Reference

# A path is extended by this many steps at a time.
CHUNK = 256


class Aim(NamedTuple):
    """What a step aims at. A row of `path` is (x̄, ū), from this step to the horizon's end."""

    r: Array
    steady: Array
    path: Array
    fresh: bool
    """Whether the reference has changed without notice, which starts a new promise."""


def zero_reference(spec: ControllerSpec) -> Reference:
    """The reference of a scenario that has none."""
    names, zero = tuple(f"y{i + 1}" for i in range(spec.model.ny)), np.zeros((1, spec.model.ny))
    return Reference(values=zero, changes=(), H=spec.model.C, announced=False, names=names)


def require_task(spec: ControllerSpec) -> None:
    """Refuse a reference that cannot be held, or a target outside the limits."""
    if (reference := spec.reference) is None:
        return require_within_limits(spec, np.zeros((1, spec.model.nx + spec.model.nu)), "limits")
    targets = Targets(spec, reference)
    if not reference.changes or reference.changes[0].at:
        targets.require_reachable(reference.values, "reference.value")
    for change in reference.changes:
        place = f"reference.change at step {change.at}"
        targets.require_reachable(change.value[None], place)
        if change.announced and change.at > limits.MAX_SCHEDULE_ROWS:
            cause = f"a change can be announced up to step {limits.MAX_SCHEDULE_ROWS:,}"
            raise InputError(place, cause, "Give that change announced = false")


class Course:
    """`next()` gives the aim of step 0, 1, and so on. All runs share it."""

    def __init__(self, spec: ControllerSpec) -> None:
        self._spec, self.reference = spec, spec.reference or zero_reference(spec)
        self.targets, self.k = Targets(spec, self.reference), 0
        self._span = spec.horizon + spec.inputs_per_command
        self._set_out(self.reference.values[0], rows=self.reference.announced, since=0)

    def _set_out(self, r: Array, rows: bool, since: int) -> None:
        """Start a path at rest at r. It knows the announced changes, and with `rows` those too."""
        self._start = self._offset = k = self.k
        changes = [one for one in self.reference.changes if one.announced and one.at >= since]
        known = self.reference.values if rows else r[None]
        self._counted_on = range(len(known) - 1)
        if changes:
            known = known[np.minimum(np.arange(changes[-1].at - k + 1), len(known) - 1)]
            self._counted_on = self._counted_on[: changes[0].at]
            for change, later in zip(changes, [*changes[1:], None], strict=True):
                known[change.at - k : later and later.at - k] = change.value
        moves = np.flatnonzero((known[1:] != known[:-1]).any(axis=1))
        self._known = known[: 2 + moves.max(initial=-1)]
        steady = self.targets(self._known)
        self._resting = Aim(self._known[0], steady[0], np.tile(steady[0], (self._span, 1)), False)
        if len(self._known) > 1:
            self._tracker, self._path = _Tracker(self._spec, steady), steady[:0]

    @property
    def moving(self) -> bool:
        """Whether an announced change lies ahead."""
        return len(self._known) > 1

    def change(self, value: Array) -> None:
        """Change the reference without notice, from the next step on."""
        self.targets.require_reachable(value[None], "reference")
        self.reference = self.reference.changed(self.k, value)

    def __next__(self) -> Aim:
        if not self.reference.changes and len(self.reference.values) == 1:
            self.k += 1
            return self._resting
        k, r = self.k, self.reference.at(self.k)
        expected = self._known[min(k - self._start, len(self._known) - 1)]
        fresh = bool((r != expected).any()) or self._overridden(k)
        if fresh:
            self._set_out(r, rows=False, since=k + 1)
        self.k += 1
        if len(self._known) == 1:
            return self._resting._replace(fresh=True) if fresh else self._resting
        if k + self._span > self._offset + len(self._path):
            self._path = np.vstack([self._path[k - self._offset :], self._extension()])
            self._offset = k
        return Aim(r, self.targets(r), self._path[k - self._offset :][: self._span], fresh)

    def _overridden(self, k: int) -> bool:
        """Whether a change without notice takes the place of what the path has counted on."""
        return k in self._counted_on and any(
            one.at == k and not one.announced for one in self.reference.changes
        )

    def _extension(self) -> Array:
        return np.array([self._tracker.step() for _ in range(CHUNK + self._span)])


class _Tracker:
    """The LQ path along steady targets (steps, nx + nu), of which the last stays."""

    def __init__(self, spec: ControllerSpec, steady: Array) -> None:
        units = balanced_units(spec)
        spec, nx = units.spec(spec).model_copy(update={"K": None}), spec.model.nx
        self._units, self._model, self._k = np.append(units.x, units.u), spec.model, 0
        self._steady, self._K, beta = steady / self._units, lq_gain(spec), damping(spec) ** 2
        B, closed = spec.model.B, spec.model.A + spec.model.B @ self._K
        P = solve_discrete_lyapunov(beta**0.5 * closed.T, spec.Q + self._K.T @ spec.R @ self._K)
        h = -np.diff(self._steady[:, :nx], axis=0, append=self._steady[-1:, :nx]) @ P
        power, reach = beta * closed, 1
        while reach < len(h):  # Each pass doubles the number of later terms that h_k holds.
            h[:-reach] += h[reach:] @ power
            power, reach = power @ power, 2 * reach
        self._ahead = -beta * h @ B @ np.linalg.inv(spec.R + beta * B.T @ P @ B)
        self._x = self._steady[0, :nx]

    def step(self) -> Array:
        """The next (x̄, ū)."""
        k, x, nx = min(self._k, len(self._steady) - 1), self._x, self._model.nx
        u = self._steady[k, nx:] + self._K @ (x - self._steady[k, :nx]) + self._ahead[k]
        self._x, self._k = self._model.A @ x + self._model.B @ u, self._k + 1
        point: Array = np.append(x, u) * self._units
        return point
