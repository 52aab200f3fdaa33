"""The figures of one run, gathered as it goes, in memory that does not grow with the steps."""

import math
from collections import Counter
from typing import Any

import numpy as np

from lossympc_core.arrays import Array, Mask
from lossympc_core.scenario.links import Link
from lossympc_core.scenario.model import Misses
from lossympc_core.scenario.specs import Budget, ControllerSpec, Objective
from lossympc_core.wire.messages import Row
from orchestrator.results.divergence import Excursions
from orchestrator.results.link_tally import LinkTally, pooled
from orchestrator.results.tails import Tail, Trend, side, tails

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

    def __init__(
        self, spec: ControllerSpec, links: list[Link], sizes: Array, steps: int, foreign: bool
    ) -> None:
        """`sizes` are the `state_sizes`. A `foreign` plant may send zeros for what it lacks."""
        self._spec, self._sizes, self._planned, self._foreign = spec, sizes, steps, foreign
        self._excursions = Excursions(sizes, steps, 1)
        self._trend = Trend(spec.budgets, spec.model.nx, steps)
        self._always_zero = np.ones(spec.model.nx, dtype=bool)
        self._first_output: list[float] = []
        self.steps = 0
        self._block: list[Row] = []
        self._discounted, self._plain_cost = np.zeros(1 + len(spec.budgets)), 0.0
        self._cost_bound: float | None = None
        self._counts: Counter[str] = Counter()
        self._links = [LinkTally(link) for link in links]
        self._sensors = self._links[:-1] if spec.actuator else self._links
        self._skipped: list[int] = []
        self._held = self._links[-1].misses if spec.actuator else []
        self._timing = {name: Percentiles() for name in ("plan", "act", "latency")}

    def add(self, row: Row) -> None:
        """Count the next step."""
        told = row.input
        if row.k == 0:
            self._cost_bound, self._first_output = told.predicted_cost, row.y
        self.steps += 1
        self._counts["stateless"] += row.x is None
        self._counts["moved"] += row.y != self._first_output
        self._counts["fallback"] += told.plan == "fallback"
        self._counts["saturated"] += row.saturated or (row.u != told.u and not row.held)
        arrivals = told.arrivals or () if len(self._sensors) > 1 else [told.arrived]
        for link, arrived in zip(self._sensors, arrivals, strict=True):
            link.add(row.k, arrived)
        if self._spec.actuator:
            self._links[-1].add(row.k, not row.held)
        elif row.held:
            self._held.append(row.k)
        if told.plan == "skipped":
            self._skipped.append(row.k)
        self._block.append(row)
        if len(self._block) == BLOCK:
            self._sum_block()

    def add_fates(self, fates: str) -> None:
        """Take in what the channel did with the next steps: in each, a letter for each link."""
        for i, link in enumerate(self._links):
            link.add_fates(fates[i :: len(self._links)])

    @np.errstate(all="ignore")
    def _sum_block(self) -> None:
        rows, self._block = self._block, []
        if not rows:
            return
        # A zero in the place of a missing state spoils only the figures that are then withheld.
        x = np.array([row.x or [0.0] * self._spec.model.nx for row in rows])
        u, steps = np.array([row.u for row in rows]), np.arange(rows[0].k, rows[-1].k + 1)
        objectives = (self._spec.cost, *self._spec.budgets)
        stages = np.array([objective.stage(x, u) for objective in objectives])
        for i, objective in enumerate(objectives):
            self._discounted[i] += objective.discount**steps @ stages[i]
        self._plain_cost += float(stages[0].sum())
        self._always_zero &= ~x.any(axis=0)
        self._excursions.add(rows[0].k, x[:, None])
        self._trend.add(rows[0].k, stages[1:].T[:, None], x[:, None])
        self._trend.promise(np.array([rows[-1].input.budgets or [0.0] * (len(stages) - 1)]))
        told = [row.input for row in rows]
        self._timing["plan"].add([one.plan_time for one in told if one.plan_time is not None])
        self._timing["act"].add([one.applied_at - one.received_at for one in told])
        self._timing["latency"].add([row.latency for row in rows])

    def misses(self) -> Misses | None:
        """The steps at which a deadline was missed, if any."""
        sensors = [link.misses for link in self._sensors]
        if not (any(sensors) or self._held or self._skipped):
            return None
        missed = {"sensors": sensors} if len(sensors) > 1 else {"sensor": sensors[0]}
        return Misses.model_validate({**missed, "input": self._held, "plan": self._skipped})

    def _unknown_states(self) -> Mask:
        """The states that the plant left out, or gave as zeros where they should have moved."""
        if self._counts["stateless"]:
            return np.ones_like(self._always_zero)
        suspect = self._foreign and self._counts["moved"] > 0
        return self._always_zero & suspect & (np.isfinite(self._sizes) | self._always_zero.all())

    def _known(self, objective: Objective, value: float) -> float | None:
        """The value of a sum, or None if it needs an unknown state."""
        used = objective.weight.any(axis=0) | (objective.linear != 0)
        return None if (used[: self._spec.model.nx] & self._unknown_states()).any() else value

    def _judged(self, budget: Budget, spent: float, tail: Tail, diverged: bool) -> dict[str, Any]:
        value, verdict, too_short = self._known(budget, spent), None, False
        if value is not None:
            trusted = self.steps == self._planned and not diverged
            verdict = side(value, value, tail.size if trusted else math.inf, budget)
            too_short = trusted and verdict == "undecided"
        return {
            "name": budget.name,
            "value": value,
            "bound": budget.bound,
            "verdict": verdict,
            "steps_needed": tail.steps if too_short else None,
        }

    def figures(self) -> dict[str, Any]:
        """The summary's figures so far."""
        self._sum_block()
        counts, steps = self._counts, self.steps or math.nan
        cost, *spent = self._discounted.tolist()
        spec, unknown = self._spec, self._unknown_states()
        diverged = bool(self._excursions.diverged()[0])
        rest = tails(self._trend.sums, 1, spec.budgets, self._planned)
        return {
            "steps_done": self.steps,
            "state": "absent" if counts["stateless"] else "zeros" if unknown.any() else "known",
            "diverged": diverged or (None if unknown.any() else False),
            "discounted_cost": self._known(spec.cost, cost),
            "average_cost": self._known(spec.cost, self._plain_cost / steps),
            "cost_bound": self._cost_bound,
            "constraints": [
                self._judged(*one, diverged) for one in zip(spec.budgets, spent, rest, strict=True)
            ],
            "loss": pooled(self._sensors) | {"links": [link.figures() for link in self._links]},
            "misses": {
                "sensor": sum(len(link.misses) for link in self._sensors),
                "input": len(self._held),
                "plan": len(self._skipped),
            },
            "fallbacks": counts["fallback"],
            "saturated_steps": counts["saturated"],
            "timing": {name: spread.summary() for name, spread in self._timing.items()},
        }
