"""Write one run's folder as the run goes."""

import math
import time
from dataclasses import asdict
from pathlib import Path
from typing import Any

from lossympc_core.errors import DivergedError, RunError
from lossympc_core.loss.profiles import LossProfile
from lossympc_core.scenario.build import change_scenario
from lossympc_core.scenario.files import write_scenario
from lossympc_core.scenario.links import Link, all_links
from lossympc_core.scenario.model import Scenario
from lossympc_core.scenario.specs import controller_spec
from lossympc_core.usercode.given import short_name
from lossympc_core.usercode.snapshot import Code
from lossympc_core.wire.messages import Row
from orchestrator.checking.tasks import reference_findings
from orchestrator.interrupts import interrupts_deferred
from orchestrator.link import describe_link
from orchestrator.results.folder import FORMAT, first_writing, versions, write_summary, writing
from orchestrator.results.goals import Goal, Goals
from orchestrator.results.miss_log import MissWriter
from orchestrator.results.promises import lapses_of
from orchestrator.results.tally import Tally

TRAJECTORY, TIMING = "trajectory.csv", "timing.csv"
TIMING_COLUMNS = ("k", "planned_at", "received_at", "applied_at", "plan_time", "latency", "held")


def numbered(prefix: str, count: int) -> list[str]:
    """The column names prefix1, prefix2, …"""
    return [f"{prefix}{i}" for i in range(1, count + 1)]


class Recorder:
    """Takes rows in order. `flush` puts them on disk, and only then do they count."""

    def __init__(self, scenario: Scenario, folder: Path, facts: dict[str, Any], code: Code) -> None:
        """`facts` go into the summary as they are."""
        self.scenario, self.folder, self.facts = scenario, folder, facts
        self.rows = 0
        """How many rows have been added."""
        spec = controller_spec(scenario)
        self.tally = Tally(scenario, "plant" in facts.get("external", ()))
        self._spec, self._began = spec, time.monotonic()
        self._injected: list[dict[str, Any]] = []
        self._set_points: list[dict[str, Any]] = []
        self._pending: list[tuple[Row, Goal]] = []
        self._goals, self._misses = Goals(scenario), MissWriter(folder)
        nx, nu, ny = spec.model.nx, spec.model.nu, spec.model.ny
        columns = [
            *("k", "t", *numbered("x", nx), *numbered("y", ny), "arrived", *numbered("u", nu)),
            *(*numbered("xhat", nx), *numbered("budget", len(spec.budgets)), "predicted_cost"),
            *numbered("error_rms", nx),
        ]
        if len(spec.sensors) > 1:
            columns += numbered("arrived", len(spec.sensors))
        if spec.actuator:
            columns += ["delivered", *numbered("command", nu * spec.inputs_per_command)]
        for name, count in self._goals.columns.values():
            columns += numbered(name, count)
        with first_writing(self.folder):
            write_scenario(scenario, folder, code=code)
            write_summary(folder, self._summary("running", None))
            self._files = [(folder / name).open("wb", 0) for name in (TRAJECTORY, TIMING)]
            self._append([",".join(columns) + "\n", ",".join(TIMING_COLUMNS) + "\n"])

    def add(self, row: Row) -> None:
        """Queue the next row."""
        self._pending.append((row, next(self._goals)))
        self.rows += 1

    def flush(self) -> None:
        """Write the queued rows. If the disk is full, both files still end on a whole row."""
        with writing(self.folder):  # The channel may tell of a miss after its row was written.
            self._misses.extend(self.tally.miss_lists())
        if not self._pending:
            return
        with interrupts_deferred(), writing(self.folder):
            rows, self._pending = self._pending, []
            if rows[0][0].k == self.tally.steps:  # After a failed write, leave no gap.
                trajectory = "".join(self._trajectory(row, goal) for row, goal in rows)
                self._append([trajectory, "".join(_timing(row) for row, _ in rows)])
                for row, goal in rows:
                    self.tally.add(row, goal)

    def note_injection(self, at: int, profiles: list[tuple[Link, LossProfile]]) -> None:
        """Record a change of loss as a phase of each link, so that the folder replays it."""
        for link, profile in profiles:
            now = next(one for one in all_links(self.scenario) if one.number == link.number)
            phases = [phase for phase in now.phases if phase.at != at]
            change = {f"{link.place}.phase": [*phases, {"at": at, "loss": profile}]}
            self.scenario = change_scenario(self.scenario, change)
            self._injected.append({"at": at, "loss": profile.text, "link": link.name})
        with writing(self.folder):
            write_scenario(self.scenario, self.folder, copy_code=False)

    def note_reference(self, at: int, value: list[float]) -> None:
        """Record a live change as an unannounced one, before the row of its step is added."""
        assert self.scenario.reference is not None
        kept = [change for change in self.scenario.reference.change if change.at != at]
        changes = [*kept, {"at": at, "value": value, "announced": False}]
        self.scenario = change_scenario(self.scenario, {"reference.change": changes})
        self._set_points.append({"at": at, "value": value})
        spec = controller_spec(self.scenario)
        assert spec.reference is not None
        self._goals.amend(spec.reference)
        self.tally.amend(self.scenario)
        if spec.kind.startswith("mpc"):
            new = {one.code: one for one in reference_findings(spec, self.scenario.run.steps)}
            old = [one for one in self.facts["findings"] if one["code"] not in new]
            self.facts["findings"] = [*old, *map(asdict, new.values())]
        with writing(self.folder):
            write_scenario(self.scenario, self.folder, copy_code=False)

    def finish(self, error: RunError | None) -> RunError | None:
        """Close the files and write the summary. Return the run's error, which may be new."""
        with interrupts_deferred():
            try:
                self.flush()
            except RunError as full:
                error = error or full
            for file in self._files:
                file.close()
            done = self.tally.steps == self.scenario.run.steps
            status = "failed" if error else "done" if done else "interrupted"
            try:
                with writing(self.folder):
                    write_summary(self.folder, self._summary(status, error))
                    if (misses := self.tally.misses()) and self.facts["mode"] == "real-time":
                        run = self.scenario.run.model_copy(update={"misses": misses})
                        replay = self.scenario.model_copy(update={"run": run})
                        write_scenario(replay, self.folder, copy_code=False)
                    self._misses.remove()
            except RunError as full:
                error = error or full
        if error:
            error.folder = self.folder
        return error

    def _append(self, texts: list[str]) -> None:
        ends = [file.tell() for file in self._files]
        try:
            for file, text in zip(self._files, texts, strict=True):
                data = text.encode()
                while data:
                    data = data[file.write(data) :]
        except OSError:
            for file, end in zip(self._files, ends, strict=True):
                file.truncate(end)
            raise

    def _trajectory(self, row: Row, goal: Goal) -> str:
        told, model = row.input, self._spec.model
        unknown = [math.nan]
        values = (
            *(row.k, round(row.k * model.dt, 12), *(row.x or unknown * model.nx)),
            *(*row.y, int(told.arrived), *row.u),
            *(told.xhat or unknown * model.nx),
            *(told.budgets or unknown * len(self._spec.budgets)),
            math.nan if told.predicted_cost is None else told.predicted_cost,
            *(told.error_rms or unknown * model.nx),
            *map(int, told.arrivals or () if len(self._spec.sensors) > 1 else ()),
            *((int(not row.held), *told.u, *(told.later or ())) if self._spec.actuator else ()),
            *(one for field in self._goals.columns for one in getattr(goal, field).tolist()),
        )
        return ",".join(map(repr, values)) + "\n"

    def _summary(self, status: str, error: RunError | None) -> dict[str, Any]:
        lapses = lapses_of(self._spec, self.facts.get("findings", ()))
        lapses += ["loss-mismatch"] * bool(self._injected)
        lapses += ["external"] * bool(self.facts.get("external"))
        scenario, figures = self.scenario, self.tally.figures(lapses)
        figures["injected_references"] = self._set_points
        problem = error and {
            "message": str(error),
            "node": error.node,
            "step": error.step,
        }
        figures["diverged"] = isinstance(error, DivergedError) or figures["diverged"]
        figures["loss"] = describe_link(scenario, figures["loss"]) | {"injected": self._injected}
        return {
            "format": FORMAT,
            "kind": "run",
            "name": scenario.name,
            "status": status,
            "error": problem,
            "folder": str(self.folder),
            "controller": short_name(scenario.controller.kind),
            "seed": scenario.run.seed,
            "run_index": scenario.run.index,
            "steps": scenario.run.steps,
            **figures,
            **self.facts,
            "seconds": time.monotonic() - self._began,
            "versions": versions(),
        }


def _timing(row: Row) -> str:
    told = row.input
    plan_time = math.nan if told.plan_time is None else told.plan_time
    return (
        f"{row.k},{told.planned_at:.7f},{told.received_at:.7f},{told.applied_at:.7f},"
        f"{plan_time:.7f},{row.latency:.7f},{row.held:d}\n"
    )
