"""A law on one run, with the figures and the times that its `input` message reports."""

import math
import time
from typing import Any

import numpy as np

from controller.laws.base import Law
from lossympc_core.arrays import Array, Mask
from lossympc_core.errors import DivergedError
from lossympc_core.limits import OVERFLOW
from lossympc_core.wire.messages import Input


def _if_finite(values: list[float]) -> list[float] | None:
    return values if math.isfinite(sum(values)) else None


class Reporting(Law):
    """Passes each call on to `law`. Times count from the first plan."""

    message: Input
    """The report of the latest `act`."""

    def __init__(self, law: Law, nu: int) -> None:
        self._law, self._nu, self._k = law, nu, 0
        self._origin: float | None = None

    def _clock(self) -> float:
        self._origin = self._origin or time.perf_counter()
        return time.perf_counter() - self._origin

    def set_reference(self, value: Array) -> None:
        """See `Law.set_reference`."""
        self._law.set_reference(value)

    def plan(self, solve: bool = True) -> None:
        """See `Law.plan`."""
        began = self._clock()
        self._law.plan(solve)
        planned_at, self._solved = self._clock(), solve
        self._figures: dict[str, Any] = {"planned_at": planned_at, "plan_time": planned_at - began}

    def describe(self) -> None:
        """Note the plan's figures. A node does this while it waits, to keep it out of `act`."""
        law = self._law
        how = "fallback" if law.fell_back[0] else "solved"
        cost = _if_finite(law.predicted_cost.tolist())
        self._figures |= {
            "plan": how if self._solved else "skipped",
            "xhat": _if_finite(law.estimate[0].tolist()),
            "error_rms": _if_finite(np.sqrt(np.abs(law.error_moment[0].diagonal())).tolist()),
            "budgets": _if_finite(law.budgets[0].tolist()),
            "predicted_cost": cost[0] if cost else None,
        }

    def act(self, y: Array, arrived: Mask) -> Array:
        """See `Law.act`."""
        if "plan" not in self._figures:
            self.describe()
        received_at = self._clock()
        command = self._law.act(y, arrived)
        u, arrivals = command[0].tolist(), arrived.ravel().tolist()
        if not all(abs(entry) <= OVERFLOW for entry in u):
            raise DivergedError("the input", "controller", self._k)
        self._figures |= {"received_at": received_at, "applied_at": self._clock()}
        self.message = Input(
            k=self._k,
            u=u[: self._nu],
            later=u[self._nu :] or None,
            arrived=any(arrivals),
            arrivals=arrivals if len(arrivals) > 1 else None,
            clipped=bool(self._law.clipped[0]) or None,
            raised=bool(self._law.raised[0]) or None,
            limited=bool(self._law.limited[0]) or None,
            **self._figures,
        )
        return command

    def applied(self, u: Array, delivered: Mask | None = None) -> None:
        """See `Law.applied`."""
        self._law.applied(u, delivered)
        self._k += 1
