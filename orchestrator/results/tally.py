"""The figures of one run, gathered as it goes, in memory that does not grow with the steps."""

import math
from collections import Counter
from typing import Any

import numpy as np

from lossympc_core.arrays import Mask
from lossympc_core.scenario.links import all_links
from lossympc_core.scenario.model import Misses, Scenario
from lossympc_core.scenario.specs import Budget, Objective, controller_spec
from lossympc_core.wire.messages import Row
from orchestrator.results.divergence import state_sizes
from orchestrator.results.goals import Goal
from orchestrator.results.ledger import ERRORS, EVENTS, Ledger, state_limits, task_columns, tracked
from orchestrator.results.link_tally import LinkTally, pooled
from orchestrator.results.promises import gravest, outlines
from orchestrator.results.tails import ENDED, Tail, side, tails

# Rows are summed in blocks of a fixed length, so that the sums' last bits never depend on timing.
BLOCK = 256


def _number(value: float) -> float | None:
    return None if math.isnan(value) else float(value)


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

    def __init__(self, scenario: Scenario, foreign: bool) -> None:
        """A `foreign` plant may send zeros for what it lacks."""
        spec, links = controller_spec(scenario), all_links(scenario)
        self._scenario, self._spec, self._foreign = scenario, spec, foreign
        self._planned, self._sizes = scenario.run.steps, state_sizes(scenario)
        self._ledger = Ledger(scenario, self._sizes, 1)
        self._always_zero = np.ones(spec.model.nx, dtype=bool)
        self._first_output: list[float] = []
        self.steps = 0
        self._block: list[tuple[Row, Goal]] = []
        self._counts: Counter[str] = Counter()
        self._links = [LinkTally(link) for link in links]
        self._sensors = self._links[:-1] if spec.actuator else self._links
        self._skipped: list[int] = []
        self._held = self._links[-1].misses if spec.actuator else []
        self._timing = {name: Percentiles() for name in ("plan", "act", "latency")}

    def amend(self, scenario: Scenario) -> None:
        """Allow for a live change of the reference, which may take the states further."""
        self._sizes = self._ledger.excursions.sizes = state_sizes(scenario)

    def add(self, row: Row, goal: Goal) -> None:
        """Count the next step."""
        told = row.input
        if row.k == 0:
            self._first_output = row.y
        if row.k == 0 or goal.fresh:
            self._sum_block()
            bound = None if told.plan == "fallback" else told.predicted_cost
            self._ledger.open(row.k, np.array([bound], dtype=float))
        self.steps += 1
        self._counts["stateless"] += row.x is None
        self._counts["moved"] += row.y != self._first_output
        self._counts["fallback"] += told.plan == "fallback"
        changed = row.u != told.u and not row.held
        self._counts["saturated"] += changed if row.saturated is None else row.saturated
        arrivals = told.arrivals or () if len(self._sensors) > 1 else [told.arrived]
        for link, arrived in zip(self._sensors, arrivals, strict=True):
            link.add(row.k, arrived)
        if self._spec.actuator:
            self._links[-1].add(row.k, not row.held)
        elif row.held:
            self._held.append(row.k)
        if told.plan == "skipped":
            self._skipped.append(row.k)
        self._block.append((row, goal))
        if len(self._block) == BLOCK:
            self._sum_block()

    def add_fates(self, fates: str) -> None:
        """Take in what the channel did with the next steps: in each, a letter for each link."""
        for i, link in enumerate(self._links):
            link.add_fates(fates[i :: len(self._links)])

    def _sum_block(self) -> None:
        if not self._block:
            return
        (rows, goals), self._block = zip(*self._block, strict=True), []
        # A zero in the place of a missing state spoils only the figures that are then withheld.
        x = np.array([row.x or [0.0] * self._spec.model.nx for row in rows])
        u, told = np.array([row.u for row in rows]), [row.input for row in rows]
        flags = [(r.input.raised, r.input.clipped or r.clipped, r.input.limited) for r in rows]
        self._ledger.add(x[:, None], u[:, None], goals, np.array(flags, dtype=bool)[:, None])
        self._always_zero &= ~x.any(axis=0)
        self._ledger.trend.promise(np.array([told[-1].budgets or [0.0] * len(self._spec.budgets)]))
        self._timing["plan"].add([one.plan_time for one in told if one.plan_time is not None])
        self._timing["act"].add([one.applied_at - one.received_at for one in told])
        self._timing["latency"].add([row.latency for row in rows])

    def miss_lists(self) -> list[tuple[str, list[int]]]:
        """The growing lists of missed steps, each with its kind."""
        sensors = [("sensor", link.misses) for link in self._sensors]
        return [*sensors, ("input", self._held), ("plan", self._skipped)]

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

    def _promises(self, lapses: list[str], diverged: bool) -> list[dict[str, Any]]:
        spec, ledger, promises = self._spec, self._ledger, self._ledger.promises
        if self._held or any(link.misses for link in self._sensors):
            lapses = [*lapses, "missed-deadline"]
        rows = list(outlines(promises, self.steps, spec, lapses))
        for row, promise in zip(rows, promises, strict=True):
            cost, *spent = promise.spent[:, 0].tolist()
            rest = [ENDED] * len(spent)
            if promise is promises[-1]:
                rest = tails(ledger.trend.sums, 1, spec.budgets, self._planned, ledger.since)
            row["cost_bound"] = _number(promise.bound[0])
            row["discounted_cost"] = self._known(spec.cost, cost)
            row["constraints"] = [
                self._judged(*one, diverged) for one in zip(spec.budgets, spent, rest, strict=True)
            ]
        return rows

    def _task(self) -> dict[str, Any]:
        """The counts of events, the tracking errors, and the passes of the state limits."""
        names, unknown = task_columns(self._scenario), self._unknown_states()
        found = dict(zip(names, self._ledger.task_figures()[0].tolist(), strict=False))
        blind = [row[unknown].any() for row in self._ledger.H]
        return {
            **{event: int(found.get(event, 0)) for event in EVENTS},
            "tracking": [
                {"name": name}
                | {key: None if blind[i] else _number(found[f"{key}{i + 1}"]) for key in ERRORS}
                for i, name in enumerate(tracked(self._scenario))
            ],
            "state_limits": [
                {"name": one.name, "side": one.side, "limit": one.limit}
                | {"passed": None if unknown[one.state] else int(found[one.column])}
                for one in state_limits(self._spec)
            ],
            "task": bool(names),
        }

    def figures(self, lapses: list[str]) -> dict[str, Any]:
        """The summary's figures so far. `lapses` are the known reasons against the guarantee."""
        self._sum_block()
        counts, steps, ledger = self._counts, self.steps or math.nan, self._ledger
        spec, unknown = self._spec, self._unknown_states()
        diverged = bool(ledger.excursions.diverged()[0])
        promises, entries = self._promises(lapses, diverged), ledger.promises
        cost = sum(float(one.spent[0, 0]) for one in entries)
        return {
            "steps_done": self.steps,
            "state": "absent" if counts["stateless"] else "zeros" if unknown.any() else "known",
            "diverged": diverged or (None if unknown.any() else False),
            "discounted_cost": self._known(spec.cost, float(cost)),
            "average_cost": self._known(spec.cost, float(ledger.total_cost[0]) / steps),
            "cost_bound": _number(sum(one.bound[0] for one in entries)) if entries else None,
            "constraints": [
                promises[gravest(promises, i, "value")]["constraints"][i]
                if promises
                else self._judged(budget, 0.0, ENDED, diverged)
                for i, budget in enumerate(spec.budgets)
            ],
            "promises": promises,
            **self._task(),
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
