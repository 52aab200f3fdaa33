"""A study's files: each batch as it finishes, and the tables at the end."""

import csv
import json
import os
import shutil
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from lossympc_core.arrays import Array
from lossympc_core.scenario.links import sensor_links
from orchestrator.results.recorder import numbered
from orchestrator.results.study_record import BANDS, COLUMNS, PERCENTILES, RUNS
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
            return Outcome(
                saved["figures"], saved["paths"], saved.get("trend"), saved.get("losses")
            )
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


class Tables:
    """Writes runs.csv and bands.csv, a point at a time."""

    def __init__(self, runs: Any, bands: Any, points: Sequence[Point]) -> None:
        self._runs, self._bands = csv.writer(runs), csv.writer(bands)
        self._budgets = max(len(point.scenario.constraint) for point in points)
        keys = map(_cell, points[0].settings)
        budgets = numbered("constraint", self._budgets)
        self._links = list(dict.fromkeys(name for one in points for name in _loss_columns(one)))
        figures = [*COLUMNS, *budgets, *self._links]
        self._runs.writerow(["point", "controller", *keys, "run_index", *figures])
        self._bands.writerow(["point", "state", "k", *(f"p{p}" for p in PERCENTILES)])

    def add(self, number: int, point: Point, indices: Array, outcome: Outcome) -> None:
        """The rows of one point."""
        labels = [number, *map(_cell, (point.controller, *point.settings.values()))]
        padding = [np.nan] * (self._budgets - len(point.scenario.constraint))
        losses = np.full((len(indices), len(self._links)), np.nan)
        if outcome.losses is not None:
            losses[:, [self._links.index(name) for name in _loss_columns(point)]] = outcome.losses
        for index, figures, lost in zip(indices, outcome.figures, losses.tolist(), strict=True):
            diverged, fallbacks, *rest = figures.tolist()
            rest += padding + lost
            self._runs.writerow([*labels, index, int(diverged), int(fallbacks), *rest])
        if len(outcome.paths):
            # A diverged run counts as far out; "nearest" keeps infinity out of the arithmetic.
            paths = np.where(np.isnan(outcome.paths), np.inf, outcome.paths)
            bands = np.percentile(paths, PERCENTILES, axis=0, method="nearest")
            for state, band in enumerate(bands.T, 1):
                for k, row in zip(band_steps(point.scenario.run.steps), band, strict=True):
                    self._bands.writerow([number, state, k, *(f"{value:.6g}" for value in row)])


@contextmanager
def open_tables(folder: Path | None, points: Sequence[Point]) -> Iterator[Tables]:
    """Start both tables afresh. None is left half written, and without a folder none is kept."""
    paths = [folder / name if folder else Path(os.devnull) for name in (RUNS, BANDS)]
    try:
        with (
            paths[0].open("w", newline="", encoding="utf-8") as runs,
            paths[1].open("w", newline="", encoding="utf-8") as bands,
        ):
            yield Tables(runs, bands, points)
    except OSError:
        for path in paths if folder else ():
            with suppress(OSError):
                path.unlink()
        raise
