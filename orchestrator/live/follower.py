"""A result folder as the page sees it. Only the changes that a user asks for reach the run."""

import base64
import shlex
import time
from pathlib import Path
from typing import Any

from lossympc_core.arrays import Array
from lossympc_core.errors import InputError
from lossympc_core.loss.profiles import SequenceLoss
from lossympc_core.loss.syntax import parse_loss
from lossympc_core.scenario.files import FILE_NAME, read_scenario
from lossympc_core.scenario.links import all_links, sensor_links
from lossympc_core.scenario.model import Misses
from lossympc_core.scenario.tasks import reference_of
from orchestrator.live.panels import Panels
from orchestrator.live.tail import last_rows
from orchestrator.live.view import STUDY
from orchestrator.results.folder import SUMMARY, is_claimed, read_summary
from orchestrator.results.miss_log import MissReader
from orchestrator.results.recorder import TRAJECTORY
from orchestrator.results.run_wording import run_caveat, run_verdict
from orchestrator.running.injection import inject_into, set_reference_in
from orchestrator.running.set_points import typed_reference

WINDOW = 1000
"""How many of the latest steps the page shows. Nothing older is read or kept."""
# A run gives up its folder just before it writes its last summary.
LAST_WORDS = 1.0

Document = dict[str, Any]


class Follower:
    """`picture` is the whole page at this moment, so a page that is slow or late misses nothing."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._stamps: dict[str, object] = {}
        self._free_since: float | None = None
        self._last: tuple[object, Document] = (None, {})

    def picture(self) -> Document:
        """The state of the run, its panels, and what may be changed."""
        if not (self._folder / SUMMARY).exists():
            return _blank(f"Waiting for a run to start in {self._folder}.")
        try:
            return self._picture()
        except FileNotFoundError as error:  # A run that starts has yet to write it.
            return _blank(f"Waiting for {error.filename}.")
        except InputError as error:
            return _blank(str(error))
        except (OSError, ValueError, KeyError) as error:
            return _blank(f"Cannot read the run in {self._folder} ({error}).")

    def _picture(self) -> Document:
        stamps = {SUMMARY: _stamp(self._folder / SUMMARY)}  # Always before the file is read.
        summary = read_summary(self._folder)
        if summary["kind"] != "run":
            return _blank(f"{self._folder}: {STUDY}.")
        stamps |= {name: _stamp(self._folder / name) for name in (FILE_NAME, TRAJECTORY)}
        status = self._status(summary)
        self._refresh(stamps, summary)
        if (version := (stamps, status, sum(self._misses.counts.values()))) != self._last[0]:
            self._last = (version, self._draw(summary, status))
        return self._last[1]

    def _status(self, summary: Document) -> str:
        """That of the summary, or "killed"."""
        if summary["status"] != "running" or is_claimed(self._folder):
            self._free_since = None
            return str(summary["status"])
        self._free_since = self._free_since or time.monotonic()
        return "killed" if time.monotonic() - self._free_since > LAST_WORDS else "running"

    def _refresh(self, stamps: dict[str, Any], summary: Document) -> None:
        """Read again what has been replaced."""
        new = {name for name in (SUMMARY, FILE_NAME) if stamps[name] != self._stamps.get(name)}
        if FILE_NAME in new:
            self._scenario = read_scenario(self._folder / FILE_NAME)
            self._panels = Panels(self._scenario)
        if new:
            sensors = range(len(sensor_links(self._scenario)))
            self._misses = MissReader(self._folder, WINDOW * len(sensors))
            if summary["status"] != "running":
                known = self._scenario.run.misses or Misses()
                lists = {"sensor": [k for number in sensors for k in known.of_sensor(number)]}
                for kind, steps in (lists | {"input": known.input, "plan": known.plan}).items():
                    for k in sorted(k for k in steps if k < summary["steps_done"]):
                        self._misses.add(kind, k)
        if summary["status"] == "running":
            self._misses.catch_up()
        self._stamps = stamps

    def _draw(self, summary: Document, status: str) -> Document:
        scenario, rows = self._scenario, last_rows(self._folder / TRAJECTORY, WINDOW)
        timed = summary["mode"] == "real-time" or scenario.run.misses is not None
        panels = self._panels.of(rows, self._misses if timed else None) if rows else []
        done, dt = int(rows["k"][-1]) + 1 if rows else 0, scenario.plant.dt or 1.0
        first, reference = max(done - WINDOW, 0), reference_of(scenario)
        window = f"The plots and the shares of lost packets cover the last {WINDOW:,} steps."
        notes = [window * bool(first), self._panels.left_out]
        notes += ["Only a run in real time has deadlines to miss." * (not timed)]
        progress = f"{done:,} of {summary['steps']:,} steps"
        headline = {
            "running": f"Running ({summary['mode']}): {progress}.",
            "killed": f"Killed after {progress}: its orchestrator is gone.",
        }.get(status) or f"{run_verdict(summary)} {run_caveat(summary)}".strip()
        return {
            "name": summary["name"],
            "headline": headline,
            "off": _why_off(status, summary["mode"]),
            "again": f"lossympc watch {shlex.quote(str(self._folder))}",
            "links": [link.name for link in all_links(scenario)],
            "references": list(reference.names) if reference else [],
            "warnings": [
                one["message"] for one in summary.get("findings", ()) if one["level"] == "warning"
            ],
            "notes": " ".join(filter(None, notes)),
            "axis": "time (s)" if scenario.plant.dt else "step",
            "dt": dt,
            "span": [first * dt, (first + min(WINDOW, summary["steps"])) * dt],
            "t": _packed(rows["t"]) if rows else "",
            "panels": [
                vars(panel) | {"series": [(look, _packed(one)) for look, one in panel.series]}
                for panel in panels
            ],
        }


def change(folder: Path, what: str, value: str, link: str | None) -> str:
    """Change the "loss" or the "reference" as `lossympc inject` does, and say what happened."""
    if what == "reference":
        step, numbers = set_reference_in(folder, typed_reference(value), None)
        return f"From step {step} on, the reference is {', '.join(f'{v:g}' for v in numbers)}."
    profile = parse_loss(value)
    step = inject_into(folder, profile, None, link)
    words = f"From step {step} on, the loss{f' on {link}' if link else ''} is {profile.text}."
    reading = isinstance(profile, SequenceLoss) and profile.reading
    return f"{words} It was read as: {reading}." if reading else words


def _why_off(status: str, mode: str) -> str:
    if status != "running":
        return "Changes are off: the run has ended."
    if mode == "in-process":
        return "Changes are off: an in-process run takes none. Run it in processes."
    return ""


def _blank(headline: str) -> Document:
    off = "Changes are off: there is no run to change."
    texts = {"name": "lossympc", "headline": headline, "off": off, "again": "", "notes": ""}
    return texts | {key: [] for key in ("links", "references", "warnings", "panels")}


def _stamp(path: Path) -> tuple[int, int, int]:
    found = path.stat()
    return found.st_ino, found.st_size, found.st_mtime_ns


def _packed(values: Array) -> str:
    """Doubles as they are. JSON's numbers have no NaN, and take longer to write."""
    return base64.b64encode(values.astype("<f8").tobytes()).decode()
