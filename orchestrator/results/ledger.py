"""What a batch of runs has spent under each promise, and how well it has done its task.

A run and a study both count with this, so that their figures cannot differ.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from controller.design.course import zero_reference
from lossympc_core.arrays import Array, Mask
from lossympc_core.scenario.model import Scenario
from lossympc_core.scenario.specs import ControllerSpec, controller_spec
from orchestrator.results.divergence import END, Excursions
from orchestrator.results.goals import Goal
from orchestrator.results.tails import Trend

# A file can change the reference in every step. The last entry stands for all further promises.
MOST_PROMISES = 100
EVENTS = ("raised", "clipped", "limited")
ERRORS = ("error", "rms_error", "end_error", "end_rms_error")


class StateLimit(NamedTuple):
    """One finite side of one state's limits."""

    state: int
    name: str
    side: str
    limit: float

    @property
    def column(self) -> str:
        """The name of its count of passes."""
        return f"passed_x{self.state + 1}_{self.side}"


def state_limits(spec: ControllerSpec) -> list[StateLimit]:
    """In the order of the states, the lower side first."""
    if (limits := spec.limits) is None:
        return []
    return [
        StateLimit(i, name, side, float(values[i]))
        for i, name in enumerate(limits.state_names)
        for side, values in (("min", limits.x_min), ("max", limits.x_max))
        if math.isfinite(values[i])
    ]


def tracked(scenario: Scenario) -> tuple[str, ...]:
    """The signals whose error is reported. Under a load alone, the outputs are to stay at zero."""
    if not (scenario.reference or scenario.plant.load or scenario.controller.offset_free):
        return ()
    spec = controller_spec(scenario)
    return (spec.reference or zero_reference(spec)).names


def task_columns(scenario: Scenario) -> list[str]:
    """The names of `Ledger.task_figures`. Empty without a reference, a load or limits."""
    spec, signals = controller_spec(scenario), range(1, len(tracked(scenario)) + 1)
    if not (signals or spec.limits):
        return []
    errors = [f"{kind}{i}" for kind in ERRORS for i in signals]
    return [*EVENTS, *errors, *(one.column for one in state_limits(spec))]


@dataclass
class Promise:
    """The steps from `start` to the next unannounced change. Each array has an entry a run."""

    start: int
    bound: Array
    """J at its first step. NaN without a plan there."""
    spent: Array
    """(1 + budgets, runs) the cost and the budgets' sums, discounted from `start`."""
    raised: Array
    count: int = 1
    """If it stands for several: their total bound and cost, and the most that one spent."""

    def merged(self, later: "Promise") -> "Promise":
        """One entry for both."""
        spent = np.vstack([(self.spent + later.spent)[:1], np.maximum(self.spent, later.spent)[1:]])
        raised = self.raised + later.raised
        return Promise(self.start, self.bound + later.bound, spent, raised, self.count + 1)


class Ledger:
    """Call `open` at step 0 and at each fresh goal, and `add` with the steps between."""

    def __init__(self, scenario: Scenario, sizes: Array, runs: int) -> None:
        spec, self._steps = controller_spec(scenario), scenario.run.steps
        self._spec, self._objectives = spec, (spec.cost, *spec.budgets)
        self._has_task, self._limits = bool(task_columns(scenario)), state_limits(spec)
        self.H = (spec.reference or zero_reference(spec)).H[: len(tracked(scenario))]
        self.excursions = Excursions(sizes, self._steps, runs)
        self.trend = Trend(spec.budgets, spec.model.nx, self._steps)
        """Of the latest promise, which starts at step `since`."""
        self.since = self._done = 0
        self.total_cost: Array = np.zeros(runs)
        """Undiscounted."""
        self._closed: list[Promise] = []
        self._open: Promise | None = None
        self._end = self._steps - math.ceil(END * self._steps)
        self._events, self._passes = (np.zeros((runs, len(of))) for of in (EVENTS, self._limits))
        self._errors = np.zeros((len(ERRORS), runs, len(self.H)))

    @property
    def promises(self) -> list[Promise]:
        """All so far, in order."""
        closed, latest = self._closed, self._open
        if latest is None:
            return []
        full = len(closed) == MOST_PROMISES
        return [*closed[:-1], closed[-1].merged(latest)] if full else [*closed, latest]

    def open(self, k: int, bound: Array) -> None:
        """Start a promise at step k, whose first plan predicts the cost `bound`."""
        self._closed, runs = self.promises, len(bound)
        self._open = Promise(k, bound, np.zeros((len(self._objectives), runs)), np.zeros(runs))
        self.since, self.trend = k, Trend(self._spec.budgets, self._spec.model.nx, self._steps - k)

    @np.errstate(all="ignore")
    def add(
        self, x: Array, u: Array, goals: Sequence[Goal], events: Mask, alive: Mask | None = None
    ) -> None:
        """Take in the next steps' x, u and EVENTS, each (steps, runs, entries).

        A run that is not `alive` has overflowed: it spends no more, and has no tracking error.
        """
        k, promise = self._done, self._open
        assert promise is not None
        self._done += len(x)
        if self._has_task:
            r, x_target, u_target = (
                np.array([getattr(goal, part) for goal in goals])[:, None] for part in "rxu"
            )
            events = events if alive is None else events & alive[:, None]
            self._events += events.sum(axis=0)
            promise.raised += events[..., 0].sum(axis=0)
            self._follow(k, x, r)
            x, u = x - x_target, u - u_target
        stages = np.array([objective.stage(x, u) for objective in self._objectives])
        stages = stages if alive is None else np.where(alive, stages, 0.0)
        ages = np.arange(k, self._done) - self.since
        for i, objective in enumerate(self._objectives):
            promise.spent[i] += (objective.discount**ages).dot(stages[i])
        self.total_cost += stages[0].sum(axis=0)
        self.excursions.add(k, x)
        self.trend.add(k - self.since, stages[1:].transpose(1, 2, 0), x)

    def _follow(self, k: int, x: Array, r: Array) -> None:
        for i, one in enumerate(self._limits):
            beyond = np.greater if one.side == "max" else np.less
            self._passes[:, i] += beyond(x[..., one.state], one.limit).sum(axis=0)
        if len(self.H):
            error = x @ self.H.T - r
            late = error[max(self._end - k, 0) :]
            self._errors += [part.sum(axis=0) for part in (error, error**2, late, late**2)]

    @np.errstate(all="ignore")
    def task_figures(self) -> Array:
        """(runs, `task_columns`). The errors at the end are NaN until the last step is in."""
        late = self._steps - self._end if self._done == self._steps else math.nan
        mean, square = self._errors[:2] / self._done
        end_mean, end_square = self._errors[2:] / late
        errors = (mean, np.sqrt(square), end_mean, np.sqrt(end_square))
        return np.hstack([self._events, *errors, self._passes])
