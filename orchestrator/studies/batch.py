"""Simulate a batch of runs of one scenario. This is what a worker does."""

import math
import threading
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from lossympc_core.arrays import Array
from lossympc_core.errors import RunError
from lossympc_core.scenario.model import Scenario
from lossympc_core.scenario.specs import controller_spec, runaway_size
from lossympc_core.usercode.patience import Patience
from lossympc_core.usercode.snapshot import Code
from orchestrator.loop.prepare import Prepared, prepare
from orchestrator.loop.step import ClosedLoop
from orchestrator.results.study_record import BAND_RUNS, BAND_STATES, BAND_STEPS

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


@dataclass(frozen=True)
class Outcome:
    """What a task found."""

    figures: Array
    """(runs, columns)"""
    paths: NDArray[np.float32]
    """(sampled runs, sampled steps, sampled states)"""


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
        _latest.key = task.key
    keep_heap()
    try:
        with threadpool_limits(1), np.errstate(all="ignore"):
            return _simulate(_latest.prepared, task)
    except RunError as error:
        where = f"in one of the runs {task.runs[0]} to {task.runs[-1]}"
        raise RunError(f"{error.cause}, {where}", error.node, error.step) from error


def _simulate(prepared: Prepared, task: Task) -> Outcome:
    scenario, runs = task.scenario, len(task.runs)
    spec, steps = controller_spec(scenario), scenario.run.steps
    loop = ClosedLoop(prepared, task.runs, prepared.law_factory()(runs))
    objectives = (spec.cost, *spec.budgets)
    fallbacks, arrivals, total_cost = np.zeros((3, runs))
    sums, largest = np.zeros((len(objectives), runs)), np.zeros_like(loop.plant.x)
    sampled, kept = band_steps(steps), task.bands * max(BAND_RUNS - task.runs[0], 0)
    paths = np.zeros((min(kept, runs), len(sampled), min(spec.model.nx, BAND_STATES)), np.float32)
    for k in range(steps):
        step = loop.step()
        largest = np.maximum(largest, np.abs(step.x))
        for i, objective in enumerate(objectives):
            stage = np.where(loop.alive, objective.stage(step.x, step.u), 0.0)
            sums[i] += objective.discount**k * stage
            if i == 0:
                total_cost += stage
        arrivals += step.fate.arrived
        fallbacks += loop.law.fell_back & loop.alive
        if k in sampled:
            paths[:, sampled.index(k)] = step.x[: len(paths), :BAND_STATES]
    diverged = ~loop.alive | (largest.max(axis=1) > runaway_size(scenario))
    columns = (diverged, fallbacks, 1 - arrivals / steps, total_cost / steps, *sums)
    return Outcome(np.column_stack(columns), paths)
