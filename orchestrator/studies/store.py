"""A study's files: each batch as it finishes, and the tables at the end."""

import csv
import json
import os
import shutil
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lossympc_core.arrays import Array
from lossympc_core.scenario.links import sensor_links
from orchestrator.results.ledger import task_columns
from orchestrator.results.recorder import numbered
from orchestrator.results.study_record import BANDS, COLUMNS, PERCENTILES, RUNS, TRACKING
from orchestrator.studies.batch import Outcome, Task, band_steps
from orchestrator.studies.points import Point


def _batch_file(folder: Path, task: Task) -> Path:
    return folder / "batches" / f"{task.point}-{task.runs[0]}.npz"


def save_batch(folder: Path, task: Task, outcome: Outcome) -> None:
    """Keep a finished batch. It appears whole, or not at all."""
    path = _batch_file(folder, task)
    path.parent.mkdir(exist_ok=True)
    draft = path.with_suffix(".part")
    try:
        with draft.open("wb") as file:
            np.savez(file, **{name: one for name, one in vars(outcome).items() if one is not None})
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def load_batch(folder: Path, task: Task) -> Outcome | None:
    """A finished batch, or None if it is missing or damaged."""
    try:
        with (
            _batch_file(folder, task).open("rb") as file,
            np.load(file, allow_pickle=False) as saved,
        ):
            rest = {field.name: saved.get(field.name) for field in fields(Outcome)[2:]}
            return Outcome(saved["figures"], saved["paths"], **rest)
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return None


def remove_batches(folder: Path) -> None:
    """Once the tables are written, the batches hold nothing more."""
    shutil.rmtree(folder / "batches", ignore_errors=True)


def _cell(value: object) -> object:
    """Users' text, such that no spreadsheet takes it for a formula."""
    if isinstance(value, int | float):
        return value
    text = value if isinstance(value, str) else json.dumps(value, default=str)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _loss_columns(point: Point) -> list[str]:
    """The names of `Outcome.losses`."""
    sensors, actuator = len(sensor_links(point.scenario)), point.scenario.actuator
    names = numbered("loss", sensors) + (["loss_actuator"] if actuator else [])
    return names if len(names) > 1 else []


def _has_reference(points: Sequence[Point]) -> bool:
    return any(point.scenario.reference for point in points)


def _percentiles(paths: NDArray[np.float32]) -> list[Array]:
    """A diverged run counts as far out; "nearest" keeps infinity out of the arithmetic."""
    finite = np.where(np.isnan(paths), np.inf, paths)
    return list(np.percentile(finite, PERCENTILES, axis=0, method="nearest"))


def _write_over_time(table: Any, number: int, steps: range, columns: list[Array]) -> None:
    """Each column is (steps, signals)."""
    for signal, band in enumerate(np.array(columns).T, 1):
        for k, row in zip(steps, band, strict=True):
            table.writerow([number, signal, k, *(f"{value:.6g}" for value in row)])


class Tables:
    """Writes runs.csv, bands.csv and tracking.csv, a point at a time."""

    def __init__(self, runs: Any, bands: Any, tracking: Any, points: Sequence[Point]) -> None:
        self._runs, self._bands, self._tracking = map(csv.writer, (runs, bands, tracking))
        self._targets = _has_reference(points)
        self._budgets = max(len(point.scenario.constraint) for point in points)
        keys = map(_cell, points[0].settings)
        budgets = numbered("constraint", self._budgets)
        further = (_loss_columns(one) + task_columns(one.scenario) for one in points)
        self._further = list(dict.fromkeys(name for names in further for name in names))
        figures = [*COLUMNS, *budgets, *self._further]
        self._runs.writerow(["point", "controller", *keys, "run_index", *figures])
        levels = [f"p{p}" for p in PERCENTILES]
        self._bands.writerow(["point", "state", "k", *levels, *["target"] * self._targets])
        self._tracking.writerow(["point", "signal", "k", *levels, "mean", "reference"])

    def add(self, number: int, point: Point, indices: Array, outcome: Outcome) -> None:
        """The rows of one point."""
        labels = [number, *map(_cell, (point.controller, *point.settings.values()))]
        padding = [np.nan] * (self._budgets - len(point.scenario.constraint))
        further = np.full((len(indices), len(self._further)), np.nan)
        named = (_loss_columns(point), outcome.losses), (task_columns(point.scenario), outcome.task)
        for names, values in named:
            if values is not None:
                further[:, [self._further.index(name) for name in names]] = values
        for index, figures, more in zip(indices, outcome.figures, further.tolist(), strict=True):
            diverged, fallbacks, *rest = figures.tolist()
            rest += padding + more
            self._runs.writerow([*labels, index, int(diverged), int(fallbacks), *rest])
        if len(outcome.paths):
            self._add_bands(number, point, outcome)

    @np.errstate(all="ignore")
    def _add_bands(self, number: int, point: Point, outcome: Outcome) -> None:
        steps, bands = band_steps(point.scenario.run.steps), _percentiles(outcome.paths)
        target = np.zeros_like(bands[0])
        if outcome.followed is not None and outcome.goals is not None:
            r, x = np.hsplit(outcome.goals, [-len(point.scenario.plant.A)])
            target, mean = x[:, : target.shape[1]], outcome.followed.mean(axis=0, dtype=np.float64)
            columns = [*_percentiles(outcome.followed), mean, r[:, : mean.shape[1]]]
            _write_over_time(self._tracking, number, steps, columns)
        _write_over_time(self._bands, number, steps, bands + [target] * self._targets)


@contextmanager
def open_tables(folder: Path | None, points: Sequence[Point]) -> Iterator[Tables]:
    """Start the tables afresh. None is left half written, and without a folder none is kept."""
    paths = [folder / name if folder else Path(os.devnull) for name in (RUNS, BANDS)]
    tracked = folder / TRACKING if folder and _has_reference(points) else None
    try:
        with (
            paths[0].open("w", newline="", encoding="utf-8") as runs,
            paths[1].open("w", newline="", encoding="utf-8") as bands,
            (tracked or Path(os.devnull)).open("w", newline="", encoding="utf-8") as tracking,
        ):
            yield Tables(runs, bands, tracking, points)
    except OSError:
        for path in filter(None, [*paths, tracked]) if folder else ():
            with suppress(OSError):
                path.unlink()
        raise
