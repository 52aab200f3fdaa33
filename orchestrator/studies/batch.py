"""Simulate a batch of runs of one scenario. This is what a worker does."""

import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from lossympc_core.arrays import Array
from lossympc_core.errors import RunError
from lossympc_core.scenario.links import all_links
from lossympc_core.scenario.model import Scenario
from lossympc_core.scenario.specs import controller_spec
from lossympc_core.usercode.patience import Patience
from lossympc_core.usercode.snapshot import Code
from orchestrator.loop.prepare import Prepared, prepare
from orchestrator.loop.step import ClosedLoop
from orchestrator.results.divergence import state_sizes
from orchestrator.results.goals import Goals
from orchestrator.results.ledger import Ledger, task_columns
from orchestrator.results.study_record import BAND_RUNS, BAND_STATES, BAND_STEPS
from orchestrator.results.tails import Tail, Trend, tails

_latest = threading.local()  # A design is not shared between the threads of a Dask worker.


@dataclass(frozen=True)
class Task:
    """Some runs of one point of a study."""

    key: str
    """The same for all tasks of one point, so that a worker can keep its design."""
    point: int
    scenario: Scenario
    runs: range
    bands: bool
    code: Code | None = None
    """It travels with the task, so that no worker reads the user's files."""
    patience: Patience | None = None
    compiled: bool = False
    """Whether the compiled kernel is to plan. A worker that cannot load it does without."""


@dataclass(frozen=True)
class Outcome:
    """What a task found."""

    figures: Array
    """(runs, columns)"""
    paths: NDArray[np.float32]
    """(sampled runs, sampled steps, sampled states)"""
    trend: Array | None = None
    """`Trend.sums`. A batch that was saved by the first release has none."""
    losses: Array | None = None
    """(runs, links) the share that each link lost, if there are several. The actuator's is last."""
    followed: NDArray[np.float32] | None = None
    """Like `paths`, for H x. None without a [reference]."""
    goals: Array | None = None
    """(sampled steps, rows of H + nx) the reference and the state's target, likewise."""
    task: Array | None = None
    """(runs, `task_columns`). This and the next two are None where there are no such columns."""
    promises: Array | None = None
    """(runs, fields, promises) each one's bound, its raises, and what it spent."""
    spans: NDArray[np.int64] | None = None
    """(promises + 1, 2) each one's start and count, and then the start of `trend`."""


def joined(outcomes: Sequence[Outcome]) -> Outcome:
    """The batches of one point as one, without a trend."""
    parts: dict[str, Any] = {"goals": outcomes[0].goals, "spans": outcomes[0].spans}
    for name in vars(outcomes[0]).keys() - {"trend", *parts}:
        each = [part for outcome in outcomes if (part := getattr(outcome, name)) is not None]
        parts[name] = np.concatenate(each) if each else None
    return Outcome(**parts)


def pooled_tails(scenario: Scenario, outcomes: Sequence[Outcome]) -> list[Tail]:
    """Each budget's tail, from those batches of one point that have a trend."""
    spec, steps = controller_spec(scenario), scenario.run.steps
    sums, runs = Trend(spec.budgets, spec.model.nx, steps).sums, 0
    for outcome in outcomes:
        if outcome.trend is not None:
            sums, runs = sums + outcome.trend, runs + len(outcome.figures)
    since = 0 if (spans := outcomes[0].spans) is None else int(spans[-1, 0])
    return tails(sums, runs, spec.budgets, steps, since)


def band_steps(steps: int) -> range:
    """The steps at which the states are sampled."""
    return range(0, steps, math.ceil(steps / BAND_STEPS))


def keep_heap() -> None:
    """Stop glibc from returning a step's temporary arrays to the system, only to fault them back.

    It keeps as much as the largest block that was ever freed, up to 32 MiB.
    """
    np.empty(30 * 2**20, dtype=np.uint8)


def run_task(task: Task) -> Outcome:
    """The result depends on the task alone, so that it may safely run twice."""
    if getattr(_latest, "key", None) != task.key:
        _latest.prepared = prepare(task.scenario, task.code, task.patience)
        _latest.sizes, _latest.key = state_sizes(task.scenario), task.key
    keep_heap()
    try:
        with threadpool_limits(1), np.errstate(all="ignore"):
            return _simulate(_latest.prepared, _latest.sizes, task)
    except RunError as error:
        where = f"in one of the runs {task.runs[0]} to {task.runs[-1]}"
        raise RunError(f"{error.cause}, {where}", error.node, error.step) from error


def _simulate(prepared: Prepared, sizes: Array, task: Task) -> Outcome:
    scenario, runs = task.scenario, len(task.runs)
    spec, steps = controller_spec(scenario), scenario.run.steps
    quick = task.compiled and prepared.laws
    law = quick(runs, compiled=True) if quick else prepared.law_factory()(runs)
    loop = ClosedLoop(prepared, task.runs, law)
    ledger, sensors = Ledger(scenario, sizes, runs), len(spec.sensors) or 1
    fallbacks, delivered = np.zeros((2, runs))
    arrivals = np.zeros((runs, sensors))
    sampled, kept = band_steps(steps), task.bands * max(BAND_RUNS - task.runs[0], 0)
    paths = np.zeros((min(kept, runs), len(sampled), min(spec.model.nx, BAND_STATES)), np.float32)
    goals, aimed = Goals(scenario), []
    followed = np.zeros((*paths.shape[:2], min(len(goals.H), BAND_STATES)), np.float32)
    for k in range(steps):
        step, goal = loop.step(), next(goals)
        if k == 0 or goal.fresh:
            ledger.open(k, np.where(law.fell_back, np.nan, law.predicted_cost))
        events = np.array([law.raised, law.clipped | loop.plant.clipped, law.limited]).T
        ledger.add(step.x[None], step.u[None], [goal], events[None], loop.alive)
        arrivals += step.arrived
        delivered += step.delivered
        fallbacks += law.fell_back & loop.alive
        if k in sampled:
            paths[:, sampled.index(k)] = step.x[: len(paths), :BAND_STATES]
            followed[:, sampled.index(k)] = step.x[: len(paths)] @ goals.H[:BAND_STATES].T
            aimed.append(np.append(goal.r, goal.x))
    ledger.trend.promise(law.budgets)
    diverged, promises = ~loop.alive | ledger.excursions.diverged(), ledger.promises
    due = np.array([max(steps - link.lag, 0) for link in all_links(scenario)])
    loss = 1 - arrivals.sum(axis=1) / due[:sensors].sum()
    each = 1 - np.column_stack([arrivals, delivered])[:, : len(due)] / due
    cost = sum(promise.spent[0] for promise in promises)
    columns = (diverged, fallbacks, loss, ledger.total_cost / steps, cost, *promises[0].spent[1:])
    found = Outcome(
        np.column_stack(columns), paths, ledger.trend.sums, each if len(due) > 1 else None
    )
    if spec.reference:
        found = replace(found, followed=followed, goals=np.array(aimed))
    if not task_columns(scenario):
        return found
    return replace(
        found,
        task=ledger.task_figures(),
        promises=np.array([[one.bound, one.raised, *one.spent] for one in promises]).T,
        spans=np.array([*((one.start, one.count) for one in promises), (ledger.since, 0)]),
    )
