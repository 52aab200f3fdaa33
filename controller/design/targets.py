"""The steady state and input that hold a reference: [A − I, B; H, 0] (x_s, u_s) = (0, r)."""

import numpy as np
from scipy.linalg import null_space

from controller.design.modes import RANK_LOST
from controller.design.units import balanced_units
from lossympc_core.arrays import Array, square_root
from lossympc_core.errors import DesignError
from lossympc_core.scenario.specs import ControllerSpec
from lossympc_core.scenario.tasks import Reference

# A reference, or a target, may miss by this share of the terms involved.
ROUNDING = 1e-7


def _unit_rows(matrix: Array) -> Array:
    size = np.linalg.norm(matrix, axis=1, keepdims=True)
    rows: Array = matrix / np.where(size > 0, size, 1.0)
    return rows


class Targets:
    """Of several solutions it takes that of least uᵀRu, and then that of least xᵀQx."""

    def __init__(self, spec: ControllerSpec, reference: Reference) -> None:
        self._spec, self._names, units = spec, reference.names, balanced_units(spec)
        own, nx = units.spec(spec), spec.model.nx
        rest = _unit_rows(np.hstack([own.model.A - np.eye(nx), own.model.B]))
        # A constant that no input moves, such as a disturbance in the model, is not ours to choose.
        both = np.hstack([own.model.A - np.eye(nx), own.model.B])
        stuck = np.pad(null_space(both.T, RANK_LOST).T, ((0, 0), (0, spec.model.nu)))
        steady = null_space(np.vstack([rest, stuck]), RANK_LOST)
        H = reference.H * units.x
        self._sizes = np.where(H.any(axis=1), np.linalg.norm(H, axis=1), 1.0)
        self._equations = np.vstack(
            [rest, stuck, np.pad(_unit_rows(H), ((0, 0), (0, spec.model.nu)))]
        )
        left, values, right = np.linalg.svd(_unit_rows(H) @ steady[:nx])
        rank = np.count_nonzero(values > RANK_LOST)
        self._conflicts = left[:, rank:]
        solution = steady @ right[:rank].T / values[:rank] @ left[:, :rank].T
        free = steady @ right[rank:].T
        for part, weight in ((slice(nx, None), own.R), (slice(nx), own.Q)):
            root = square_root(weight / (np.abs(weight).max() or 1.0))
            left, values, right = np.linalg.svd(root @ free[part])
            rank = np.count_nonzero(values > RANK_LOST)
            inverse = right[:rank].T / values[:rank] @ left[:, :rank].T
            solution = solution - free @ inverse @ root @ solution[part]
            free = free @ right[rank:].T
        solution[np.abs(solution) < 1e-13 * np.abs(solution).max(axis=0)] = 0.0
        self._map: Array = (np.append(units.x, units.u)[:, None] * solution / self._sizes).T

    def __call__(self, r: Array) -> Array:
        """(x_s, u_s) for each row of r."""
        return r @ self._map

    def require_reachable(self, r: Array, place: str) -> None:
        """Refuse any row of r that no steady state holds, or whose target is outside the limits."""
        scaled = r / self._sizes
        missed = np.abs(scaled @ self._conflicts @ self._conflicts.T)
        for row in np.flatnonzero(missed.max(axis=1) > ROUNDING * np.abs(scaled).max(axis=1))[:1]:
            at_fault = np.flatnonzero(missed[row] > 1e-3 * missed[row].max())
            held = " and ".join(f"{self._names[i]} at {r[row, i]:g}" for i in at_fault)
            cause = f"no steady state holds {held}{' together' * (len(at_fault) > 1)}"
            remedy = (
                "Choose values at which the plant can rest, or follow fewer signals by reference.H"
            )
            if (i := self._drifting(scaled[row])) is not None:
                cause += f", as x{i + 1} is an integral that would grow for ever"
                remedy = f"Take x{i + 1} out of the model, or choose values at which it can rest"
            raise DesignError(f"{place}, row {row + 1}" if len(r) > 1 else place, cause, remedy)
        require_within_limits(self._spec, self(r), place)

    def _drifting(self, scaled: Array) -> int | None:
        """A state that affects nothing, and that alone keeps the plant from resting at r."""
        wanted = np.append(np.zeros(len(self._equations) - len(scaled)), scaled)
        for i in np.flatnonzero(~self._equations[:, : self._spec.model.nx].any(axis=0)):
            rows, sides = np.delete(self._equations, i, axis=0), np.delete(wanted, i)
            missed = rows @ np.linalg.lstsq(rows, sides, RANK_LOST)[0] - sides
            if np.abs(missed).max() <= ROUNDING * np.abs(scaled).max():
                return int(i)
        return None


def require_within_limits(spec: ControllerSpec, targets: Array, place: str) -> None:
    """Refuse any row (x_s, u_s) that is outside the limits."""
    if (limits := spec.limits) is None:
        return
    names = (*limits.state_names, *limits.input_names)
    sides = {"min": (limits.x_min, limits.u_min, -1), "max": (limits.x_max, limits.u_max, 1)}
    for word, (on_x, on_u, sign) in sides.items():
        beyond = sign * (targets - np.append(on_x, on_u)) > ROUNDING * np.abs(targets)
        for row, i in np.argwhere(beyond)[:1]:
            key = f"limits.{'x' if i < len(on_x) else 'u'}_{word}"
            raise DesignError(
                f"{place}, row {row + 1}" if len(targets) > 1 else place,
                f"the target needs {names[i]} to rest {'above' if sign > 0 else 'below'} {key}",
                "Choose a reference within the limits, or widen them. Without a [reference], the "
                "target is zero",
            )
