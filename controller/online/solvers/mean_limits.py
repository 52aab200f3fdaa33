"""Limits on the mean column t of Θ̃, which is the only one that they meet.

With W = U Uᵀ and q = Uᵀ t, the Lagrangian is ‖q − q*‖² plus a constant. So the limited plan is the
nearest q to the unlimited q* that keeps the limits.
"""

from typing import NamedTuple

import numpy as np

from controller.online.solvers.least_distance import QpSolver
from lossympc_core.arrays import Array, Mask

# To pass a state's limit by s costs (s w)² + 2 s w √J in each step, where w is its stiffness and J
# the cost. That keeps the limit exactly unless doing so would cost about as much again as J. A
# stiffer limit lets an unstable plant fall beyond the horizon rather than pass it.
# A row this close to its limit, against the length of the move, is active.
ACTIVE = 1e-7


class MeanLimits(NamedTuple):
    """low ≤ t @ rows ≤ high for a batch of runs. The last signals, the states', are soft."""

    rows: Array
    """(runs or 1, n, signals)"""
    low: Array
    high: Array
    qp: QpSolver

    def of_runs(self, runs: Mask) -> "MeanLimits":
        """The batch of some runs."""
        rows = self.rows if len(self.rows) == 1 else self.rows[runs]
        return MeanLimits(rows, self.low[runs], self.high[runs], self.qp)

    def _posed(self, q: Array, inverse: Array) -> tuple[Array, Array, Array]:
        """The same limits as low ≤ A y ≤ high on the move y = q − q*."""
        A = (inverse @ self.rows).mT
        now = (A @ q[:, :, None])[:, :, 0]
        return np.broadcast_to(A, (len(q), *A.shape[1:])), self.low - now, self.high - now

    def nearest(self, q: Array, inverse: Array) -> tuple[Array, Array]:
        """The limited q, or NaN, and the projection (runs, n, n) on what the active limits fix."""
        moved, fixed = q.copy(), np.zeros((*q.shape, q.shape[1]))
        for run, (A, low, high) in enumerate(zip(*self._posed(q, inverse), strict=True)):
            A, low, high = _unit_rows(A, low, high)
            if (size := np.maximum(low, -high).max(initial=0.0)) > 0:
                y = self.qp(np.zeros(q.shape[1]), A, low / size, high / size)
                moved[run] += np.nan if y is None else size * y
                if y is not None:
                    active = A[np.minimum(high / size - A @ y, A @ y - low / size) < ACTIVE]
                    fixed[run] = np.linalg.pinv(active, 1e-9) @ active
        return moved, fixed

    def softened(
        self, q: Array, inverse: Array, cost: Array, stiffness: Array
    ) -> tuple[Array, "MeanLimits"]:
        """The move y, or NaN, with the states' limits soft. Also limits that are just as wide."""
        n, soft = q.shape[1], len(stiffness)
        A, low, high = self._posed(q, inverse)
        size = np.sqrt(np.maximum(cost, 1e-300))[:, None]
        low, high, f, full = low / size, high / size, np.repeat([0.0, 1.0], [n, soft]), A
        if soft:  # One slack variable for each side of a state.
            sign = np.where(np.isfinite(high[0, -soft:]), -1.0, 1.0)
            full = np.zeros((len(q), A.shape[1] + soft, n + soft))
            full[:, :-soft, :n], full[:, -soft:, n:] = A, np.eye(soft)
            full[:, -2 * soft : -soft, n:] = np.diag(sign / stiffness)
            low = np.pad(low, ((0, 0), (0, soft)))
            high = np.pad(high, ((0, 0), (0, soft)), constant_values=np.inf)
        found = [self.qp(f, *one) for one in zip(*_unit_rows(full, low, high), strict=True)]
        y = size * np.array([np.full(n, np.nan) if one is None else one[:n] for one in found])
        if not soft:
            return y, self
        reached = ((q + y)[:, None] @ inverse @ self.rows)[:, 0]
        room = ACTIVE * (np.abs(reached) + size * np.linalg.norm(A, axis=2))
        low = np.where(reached < self.low + room, reached - room, self.low)
        high = np.where(reached > self.high - room, reached + room, self.high)
        low[:, :-soft], high[:, :-soft] = self.low[:, :-soft], self.high[:, :-soft]
        return y, self._replace(low=low, high=high)


def _unit_rows(A: Array, low: Array, high: Array) -> tuple[Array, Array, Array]:
    """The same limits on rows of unit length. One on a signal that no plan moves is dropped."""
    length = np.sqrt(np.vecdot(A, A))
    if not length.all():
        low, high = np.where(length > 0, low, -np.inf), np.where(length > 0, high, np.inf)
        length = np.where(length > 0, length, 1.0)
    return np.ascontiguousarray(A / length[..., None]), low / length, high / length
