"""The figures of one run, gathered as it goes, in memory that does not grow with the steps."""

import math
from collections import Counter, deque
from typing import Any

import numpy as np

from lossympc_core.scenario.model import Misses
from lossympc_core.scenario.specs import ControllerSpec
from lossympc_core.wire.messages import Row

# Rows are summed in blocks of a fixed length, so that the sums' last bits never depend on timing.
BLOCK = 256


class Percentiles:
    """Percentiles of durations to within 1%, from counts in bins of equal ratio."""

    RATIO = 1.02

    def __init__(self) -> None:
        self._counts: Counter[int] = Counter()
        self._most = 0.0

    def add(self, seconds: list[float]) -> None:
        """Count these durations."""
        bins = np.log(np.maximum(seconds, 1e-9)) / math.log(self.RATIO)
        self._counts.update(np.rint(bins).astype(int).tolist())
        self._most = max([self._most, *seconds])

    def summary(self) -> dict[str, float] | None:
        """The median, the 90th and 99th percentiles and the maximum."""
        if not self._counts:
            return None
        bins = sorted(self._counts)
        below = np.cumsum([self._counts[one] for one in bins]) / self._counts.total()
        at = {f"p{p}": self.RATIO ** bins[np.searchsorted(below, p / 100)] for p in (50, 90, 99)}
        return {name: min(value, self._most) for name, value in at.items()} | {"max": self._most}


class Tally:
    """Costs, losses, misses and timing. Rows and the channel's fates come independently."""

    def __init__(self, spec: ControllerSpec, runaway: float) -> None:
        self._spec, self._runaway, self._diverged = spec, runaway, False
        self.steps = 0
        self._block: list[Row] = []
        self._discounted, self._plain_cost = np.zeros(1 + len(spec.budgets)), 0.0
        self._cost_bound: float | None = None
        self._counts: Counter[str] = Counter()
        self._burst = 0
        self._arrivals: deque[tuple[int, bool]] = deque()
        self._fates: deque[str] = deque()
        self._misses: dict[str, list[int]] = {"sensor": [], "input": [], "plan": []}
        self._timing = {name: Percentiles() for name in ("plan", "act", "latency")}

    def add(self, row: Row) -> None:
        """Count the next step."""
        told = row.input
        if row.k == 0:
            self._cost_bound = told.predicted_cost
        self.steps += 1
        self._counts["missing"] += not told.arrived
        self._counts["fallback"] += told.plan == "fallback"
        self._counts["saturated"] += row.u != told.u and not row.held
        self._burst = 0 if told.arrived else self._burst + 1
        self._counts["burst"] = max(self._counts["burst"], self._burst)
        if row.held:
            self._misses["input"].append(row.k)
        if told.plan == "skipped":
            self._misses["plan"].append(row.k)
        self._arrivals.append((row.k, told.arrived))
        self._block.append(row)
        if len(self._block) == BLOCK:
            self._sum_block()

    def add_fates(self, fates: str) -> None:
        """Take in what the channel did with the next steps."""
        self._fates.extend(fates)

    @np.errstate(all="ignore")
    def _sum_block(self) -> None:
        while self._arrivals and self._fates:
            (k, arrived), fate = self._arrivals.popleft(), self._fates.popleft()
            self._counts["late"] += fate == "d"
            if fate == "p" and not arrived:
                self._misses["sensor"].append(k)
        rows, self._block = self._block, []
        if not rows:
            return
        x, u = np.array([row.x for row in rows]), np.array([row.u for row in rows])
        self._diverged |= bool(np.abs(x).max() > self._runaway)
        steps = np.arange(rows[0].k, rows[-1].k + 1)
        for i, objective in enumerate((self._spec.cost, *self._spec.budgets)):
            stage = objective.stage(x, u)
            self._discounted[i] += objective.discount**steps @ stage
            self._plain_cost += 0.0 if i else float(stage.sum())
        told = [row.input for row in rows]
        self._timing["plan"].add([one.plan_time for one in told if one.plan_time is not None])
        self._timing["act"].add([one.applied_at - one.received_at for one in told])
        self._timing["latency"].add([row.latency for row in rows])

    def misses(self) -> Misses | None:
        """The steps at which a deadline was missed, if any."""
        self._sum_block()
        return Misses.model_validate(self._misses) if any(self._misses.values()) else None

    def figures(self) -> dict[str, Any]:
        """The summary's figures so far."""
        self._sum_block()
        counts, steps = self._counts, self.steps or math.nan
        cost, *spent = self._discounted.tolist()
        return {
            "steps_done": self.steps,
            "diverged": self._diverged,
            "discounted_cost": cost,
            "average_cost": self._plain_cost / steps,
            "cost_bound": self._cost_bound,
            "constraints": [
                {"name": budget.name, "value": value, "bound": budget.bound}
                for budget, value in zip(self._spec.budgets, spent, strict=True)
            ],
            "loss": {
                "seen": counts["missing"] / steps,
                "lost": counts["missing"] - counts["late"] - len(self._misses["sensor"]),
                "late": counts["late"],
                "longest_burst": counts["burst"],
            },
            "misses": {name: len(at) for name, at in self._misses.items()},
            "fallbacks": counts["fallback"],
            "saturated_steps": counts["saturated"],
            "timing": {name: spread.summary() for name, spread in self._timing.items()},
        }
