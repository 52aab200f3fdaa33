"""A law on a batch of one run, timed, as both the node and the in-process loop drive it."""

import math
import time
from typing import Any

import numpy as np

from controller.core import LawFactory
from lossympc_core.errors import DivergedError
from lossympc_core.limits import OVERFLOW
from lossympc_core.scenario.specs import ControllerSpec
from lossympc_core.wire.messages import Input


def _if_finite(values: list[float]) -> list[float] | None:
    return values if math.isfinite(sum(values)) else None


class SingleRun:
    """Takes and gives plain lists. Times count from the first plan."""

    def __init__(self, spec: ControllerSpec, factory: LawFactory) -> None:
        self._law, self._k = factory(1), 0
        self._nothing = np.zeros((1, spec.model.ny)), np.zeros(1, dtype=bool)
        self._arrived = np.ones(1, dtype=bool)
        self._origin: float | None = None
        self._figures: dict[str, Any] = {}

    def _clock(self) -> float:
        self._origin = self._origin or time.perf_counter()
        return time.perf_counter() - self._origin

    def plan(self, solve: bool) -> None:
        """Fix θ*_k."""
        began = self._clock()
        self._law.plan(solve)
        planned_at = self._clock()
        self._figures = {"planned_at": planned_at, "plan_time": planned_at - began}
        self._solved = solve

    def describe(self) -> None:
        """Note the plan's figures. This is apart from `plan` so that it can run while waiting."""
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

    def act(self, y: list[float] | None) -> Input:
        """u_k for the measurement y_k, or for None if it was lost."""
        received_at = self._clock()
        received = self._nothing if y is None else (np.array([y]), self._arrived)
        u = self._law.act(*received)[0].tolist()
        if not all(abs(entry) <= OVERFLOW for entry in u):
            raise DivergedError("the input", "controller", self._k)
        return Input(
            k=self._k,
            u=u,
            arrived=y is not None,
            received_at=received_at,
            applied_at=self._clock(),
            **self._figures,
        )

    def applied(self, u: list[float]) -> None:
        """End the step with the input that the plant really applied."""
        self._law.applied(np.array([u]))
        self._k += 1
