"""Run a study into its folder, or go on with one that was cut short."""

import shlex
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np

from controller.laws import compiled
from lossympc_core.arrays import Array
from lossympc_core.errors import DesignError, InputError, LossyMPCError, RunError
from lossympc_core.scenario.files import FILE_NAME, write_scenario
from lossympc_core.scenario.model import Scenario
from lossympc_core.scenario.specs import controller_spec
from lossympc_core.usercode.snapshot import Code
from orchestrator.checking.quick import start_findings
from orchestrator.interrupts import interrupts_deferred
from orchestrator.link import describe_design, fixed_start, link_settings
from orchestrator.loop.prepare import code_references, prepare
from orchestrator.report.page import report_afterwards
from orchestrator.results.estimates import estimate, summarise, too_few_steps
from orchestrator.results.folder import (
    FORMAT,
    PathLike,
    claim_folder,
    first_writing,
    read_summary,
    reclaim_folder,
    release_folder,
    versions,
    write_summary,
    writing,
)
from orchestrator.results.study_record import COLUMNS, point_folder
from orchestrator.studies import store
from orchestrator.studies.account import account
from orchestrator.studies.batch import Outcome, Task, joined, pooled_tails
from orchestrator.studies.points import Point, batch_size, fingerprint, tasks_of
from orchestrator.studies.pool import Pool
from orchestrator.studies.resume import points_to_resume


def _warn_of_fixed_start(row: dict[str, Any], point: Point) -> None:
    code, message = "fixed-trace-start", fixed_start(point.scenario)
    if message and all(finding["code"] != code for finding in row["findings"]):
        row["findings"].append({"code": code, "level": "warning", "message": message})


def _survey(point: Point, points: int) -> dict[str, Any]:
    """A point's row before any run: its design's findings, or why there is no design."""
    spec, unknown = controller_spec(point.scenario), {"mean": None, "stderr": None}
    row: dict[str, Any] = {
        "controller": point.controller,
        "settings": point.settings,
        "steps": point.scenario.run.steps,
        "design": describe_design(point.scenario),
        "links": link_settings(point.scenario),
        "runs": 0,
        "reason": None,
        "cost_bound": None,
        "compiled": False,
        "discounted_cost": unknown,
        "average_cost": unknown,
        "constraints": [
            {"name": one.name, **unknown, "bound": one.bound, "verdict": None}
            for one in spec.budgets
        ],
        "findings": [],
    }
    try:
        prepared = prepare(point.scenario, point.code)
    except DesignError as error:
        if points == 1:
            raise
        return row | {"reason": str(error)}
    row["findings"] = start_findings(prepared, in_study=True)
    if message := too_few_steps(spec, row["steps"]):
        row["findings"].append({"code": "too-few-steps", "level": "warning", "message": message})
    _warn_of_fixed_start(row, point)
    planner = prepared.planner
    if planner:
        row["cost_bound"] = float(planner.first.values[0])
        row["compiled"] = compiled.pays(planner.design, points * point.runs * row["steps"])
    return row


def _problem(error: Exception) -> dict[str, str]:
    return {"message": str(error) if isinstance(error, LossyMPCError) else repr(error)}


def _code_of(scenario: Scenario, points: Sequence[Point]) -> Code:
    """The snapshots that the points share with the scenario before the sweep."""
    named = code_references(scenario).items()
    return {
        role: point.code[role]
        for point in points
        for role, _ in named & code_references(point.scenario).items()
    }


class Study:
    """A study's folder, with what is still to be run. `summary` is summary.json."""

    def __init__(self, folder: Path, points: Sequence[Point], summary: dict[str, Any]) -> None:
        self.folder, self._points, self.summary = folder, points, summary
        self._tasks = [
            list(tasks_of(number, point, row["batch"], row.get("compiled", False)))
            if row["reason"] is None
            else []
            for number, (point, row) in enumerate(zip(points, summary["results"], strict=True), 1)
        ]
        self.total = sum(len(task.runs) for tasks in self._tasks for task in tasks)
        """How many runs the whole study has."""

    @classmethod
    def create(
        cls,
        scenario: Scenario,
        points: Sequence[Point],
        pool: Pool,
        out: PathLike | None,
        overwrite: bool,
        batch: int | None = None,
    ) -> Self:
        """Check every point, then claim the folder and write down what is to be run."""
        rows = []
        for number, point in enumerate(points, 1):
            row = _survey(point, len(points))
            size = batch or batch_size(point, len(points), pool.size(), row["compiled"])
            rows.append({"point": number, "batch": size} | row)
        folder = claim_folder(out, f"{scenario.name}-study", overwrite)
        summary = {
            "format": FORMAT,
            "kind": "study",
            "name": scenario.name,
            "status": "running",
            "error": None,
            "folder": str(folder),
            "seed": scenario.run.seed,
            "runs": points[0].runs,
            "results": rows,
            "fingerprint": fingerprint(points),
            "seconds": 0.0,
            "versions": versions(),
        }
        with interrupts_deferred(), first_writing(folder):
            write_scenario(scenario, folder, code=_code_of(scenario, points))
            for number, point in enumerate(points, 1):
                point_folder(folder, number).mkdir(parents=True, exist_ok=True)
                write_scenario(point.scenario, point_folder(folder, number), code=point.code)
            write_summary(folder, summary)
        return cls(folder, points, summary)

    @classmethod
    def reopen(cls, folder: Path, points: Sequence[Point] | None = None) -> Self:
        """The study in `folder`. Any `points` must be the ones that it began with."""
        summary = read_summary(folder)
        if summary["kind"] != "study":
            raise InputError(str(folder), "it holds no study", "Name a folder of `lossympc study`")
        points = points_to_resume(folder, summary, points)
        if summary["status"] != "done":
            reclaim_folder(folder)
            for row, point in zip(summary["results"], points, strict=True):
                _warn_of_fixed_start(row, point)
        return cls(folder, points, summary | {"folder": str(folder)})

    def run(
        self, pool: Pool, progress: Callable[[int], None], formats: tuple[str, ...] | None = None
    ) -> None:
        """Run what is left. However this ends, the folder holds all that is finished.

        With `formats`, a report is drawn and its figures are saved in those.
        """
        if self.summary["status"] != "done":
            try:
                with report_afterwards(self.folder, formats):
                    self._run(pool, progress)
            except RunError as error:
                error.folder = self.folder
                raise
            finally:
                release_folder(self.folder)

    def _is_saved(self, task: Task) -> bool:
        """A verdict needs a trend, so a point's first batch is run again if it lacks one."""
        saved = store.load_batch(self.folder, task)
        return saved is not None and (saved.trend is not None or task.runs[0] > 0)

    def _run(self, pool: Pool, progress: Callable[[int], None]) -> None:
        every = [task for tasks in self._tasks for task in tasks]
        left = [task for task in every if not self._is_saved(task)]
        finished, began = self.total - sum(len(task.runs) for task in left), time.monotonic()

        def done(task: Task, outcome: Outcome) -> None:
            nonlocal finished
            with writing(self.folder):
                store.save_batch(self.folder, task, outcome)
            finished += len(task.runs)
            progress(finished)

        status, problem = "interrupted", None
        try:
            progress(finished)
            pool.run(left, done)
            status = "done"
        except Exception as error:
            status, problem = "failed", _problem(error)
            raise
        finally:
            self.summary |= {"status": status, "error": problem}
            self.summary["seconds"] += time.monotonic() - began
            with interrupts_deferred():
                self._close()

    def _close(self) -> None:
        """Write the tables and the summary. If the tables find no room, the summary says so."""
        try:
            with writing(self.folder):
                self._conclude(self.folder)
        except Exception as error:
            self.summary |= {"status": "failed", "error": self.summary["error"] or _problem(error)}
            self._conclude(None)
            raise
        finally:
            with writing(self.folder):
                write_summary(self.folder, self.summary)
        if self.summary["status"] == "done":
            store.remove_batches(self.folder)

    def _conclude(self, tables_in: Path | None) -> None:
        baseline: tuple[Point, Array, Array] | None = None
        with store.open_tables(tables_in, self._points) as tables:
            for point, row, tasks in zip(
                self._points, self.summary["results"], self._tasks, strict=True
            ):
                found = [
                    (task, got) for task in tasks if (got := store.load_batch(self.folder, task))
                ]
                if not found:
                    continue
                indices = np.concatenate([task.runs for task, _ in found])
                whole = joined([outcome for _, outcome in found])
                figures, losses = whole.figures, whole.losses
                tails = pooled_tails(point.scenario, [outcome for _, outcome in found])
                further = account(point.scenario, whole, tails, row["findings"])
                tables.add(row["point"], point, indices, whole)
                seen = [figures[:, COLUMNS.index("loss")]] if losses is None else losses.T
                row["links"] = [
                    link | {"seen": estimate(shares)}
                    for link, shares in zip(link_settings(point.scenario), seen, strict=True)
                ]
                row |= summarise(figures, indices, controller_spec(point.scenario), tails) | further
                replay = shlex.quote(str(point_folder(self.folder, row["point"]) / FILE_NAME))
                row["worst"]["replay"] = (
                    f"lossympc run {replay} --run-index {row['worst']['run_index']}"
                )
                # On common random numbers, a difference is known far better than its two terms.
                diverged = figures[:, COLUMNS.index("diverged")]  # Then there is no difference.
                costs = np.where(diverged, np.nan, figures[:, COLUMNS.index("discounted_cost")])
                if baseline is None or baseline[0].settings != point.settings:
                    baseline = point, indices, costs
                elif (
                    np.array_equal(baseline[1], indices) and np.isfinite(costs - baseline[2]).all()
                ):
                    against = {"against": baseline[0].controller}
                    row["cost_difference"] = estimate(costs - baseline[2]) | against
