"""A study's folder, read back as named arrays."""

import csv
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray

from lossympc_core.arrays import Array
from lossympc_core.errors import InputError
from lossympc_core.showing import card, frame
from orchestrator.advice import in_python
from orchestrator.results import study_wording as wording
from orchestrator.results.folder import Record, own_folder
from orchestrator.results.run_record import read_columns

if TYPE_CHECKING:
    from pandas import DataFrame

RUNS, BANDS, TRACKING = "runs.csv", "bands.csv", "tracking.csv"
COLUMNS = ("diverged", "fallbacks", "loss", "average_cost", "discounted_cost")
"""The figures of a run. The discounted sum of each budget follows them."""
PERCENTILES = (5, 25, 50, 75, 95)
# Percentile bands come from a sample of fixed size, so that memory does not grow with the study.
BAND_RUNS, BAND_STEPS, BAND_STATES = 500, 200, 6
# What a notebook shows at most.
POINTS, REMARKS = 24, 6
_AGAIN = "Run the study again"


def point_folder(folder: Path, number: int) -> Path:
    """Where a point keeps the scenario that replays its runs."""
    return folder / "points" / str(number)


def _typed(cells: list[str]) -> NDArray[Any]:
    for kind in (np.int64, np.float64):
        try:
            return np.array(cells, dtype=kind)
        except (ValueError, OverflowError):
            continue
    return np.array(cells)


def _point_row(row: dict[str, Any]) -> dict[str, Any]:
    """A point's figures, under the names of runs.csv. One that does not exist is NaN."""
    cells = {"point": row["point"], "controller": row["controller"], **row["settings"]}
    cells |= {key: row.get(key) for key in ("runs", "diverged", "fallbacks")}
    means = {key: row.get(key, {}) for key in ("discounted_cost", "average_cost", "loss")}
    means |= {f"constraint{i}": one for i, one in enumerate(row["constraints"], 1)}
    for i, one in enumerate(row.get("tracking", []), 1):
        means[f"rms_error{i}"] = one["rms_error"]
    for name, one in means.items():
        cells |= {name: one.get("mean"), f"{name}_stderr": one.get("stderr")}
        cells |= {f"{name}_{key}": one[key] for key in ("bound", "verdict") if key in one}
    cells["reason"] = row["reason"] and in_python(row["reason"])
    return {key: np.nan if value is None else value for key, value in cells.items()}


class StudyRecord(Record):
    """A study's summary and tables. Each table is read when it is first needed."""

    _LAZY = ("runs", "bands", "tracking")

    def __repr__(self) -> str:
        runs = sum(row["runs"] for row in self.results)
        size = f"{runs} runs at {len(self.results)} points"
        return f"<{type(self).__name__} {self.status}, {size}, in {self.folder}>"

    def _repr_html_(self) -> str:
        summary = self.summary
        header, rows = wording.study_table(summary)
        remarks = [summary["error"]["message"]] if summary["error"] else []
        remarks += [f"to_pandas() has all {len(rows):,} points."] * (len(rows) > POINTS)
        every = wording.study_remarks(summary)
        remarks += [wording.TABLE_KEY, *every[:REMARKS]]
        remarks += [f"The report has {len(every) - REMARKS:,} more."] * (len(every) > REMARKS)
        notes = [*(("", text) for text in remarks), *wording.study_findings(summary)]
        return card(
            summary["name"],
            in_python(wording.study_verdict(summary)),
            [[str(point), *cells] for point, cells in enumerate(rows[:POINTS], 1)],
            ["point", *header],
            [(level, in_python(text)) for level, text in notes],
        )

    def to_pandas(self, table: Literal["points", "runs", "bands"] = "points") -> "DataFrame":
        """A table with a row for each point, or the rows of runs.csv or bands.csv."""
        if table == "points":
            return frame([_point_row(row) for row in self.results], "point")
        if table not in ("runs", "bands"):
            cause = f"a study has no table {table!r}"
            raise InputError("table", cause, "Use one of: points, runs, bands")
        columns: dict[str, Any] = dict(self.runs if table == "runs" else self.bands)
        for name in {"point", "state", "k"} & columns.keys():
            columns[name] = columns[name].astype(np.int64)
        # From the summary, since the file guards text that a spreadsheet would take for a formula.
        labels = [{"controller": row["controller"], **row["settings"]} for row in self.results]
        about = {key: [labels[point - 1][key] for point in columns["point"]] for key in labels[0]}
        return frame({"point": columns["point"]} | about | columns | about)

    @property
    def results(self) -> list[dict[str, Any]]:
        """For each point: its controller, settings, means, standard errors and verdicts."""
        return list(self.summary["results"])

    @property
    def _tabled(self) -> bool:
        # The tables are written last, so those of a killed study may be missing or cut short.
        no_room = self.status == "failed" and not (self.folder / RUNS).exists()
        return any(row["runs"] for row in self.results) and not no_room

    @cached_property
    def runs(self) -> dict[str, NDArray[Any]]:
        """The columns of runs.csv, which has a row for each finished run."""
        if not self._tabled:
            return {name: _typed([]) for name in ("point", "controller", "run_index", *COLUMNS)}
        try:
            with (own_folder(self) / RUNS).open(newline="", encoding="utf-8-sig") as file:
                columns = zip(*csv.reader(file), strict=True)
                table = {name: _typed(cells) for name, *cells in columns}
        except (OSError, ValueError, csv.Error) as error:
            cause = f"cannot read it ({error})"
            raise InputError(str(self.folder / RUNS), cause, _AGAIN) from None
        return self._whole(table, RUNS)

    def _whole(self, table: dict[str, NDArray[Any]], file: str) -> dict[str, NDArray[Any]]:
        if "point" not in table:
            raise InputError(str(self.folder / file), "its header is missing", _AGAIN)
        return table

    @cached_property
    def bands(self) -> dict[str, Array]:
        """The columns of bands.csv: point, state, k, and the percentiles p5 to p95."""
        if not self._tabled:
            names = ("point", "state", "k", *(f"p{p}" for p in PERCENTILES))
            return {name: np.empty(0) for name in names}
        return self._whole(read_columns(own_folder(self) / BANDS), BANDS)

    @cached_property
    def tracking(self) -> dict[str, Array] | None:
        """The columns of tracking.csv, which has H x over time. None without a [reference]."""
        if not (self._tabled and (own_folder(self) / TRACKING).exists()):
            return None
        return self._whole(read_columns(self.folder / TRACKING), TRACKING)

    def _by_point(self, column: str) -> Array:
        table = np.full((len(self.results), self.summary["runs"]), np.nan)
        table[self.runs["point"] - 1, self.runs["run_index"]] = self.runs.get(column, np.nan)
        return table

    @property
    def discounted_cost(self) -> Array:
        """(points, runs) each run's discounted cost. NaN where it was not run."""
        return self._by_point("discounted_cost")

    @property
    def average_cost(self) -> Array:
        """(points, runs) each run's mean cost of a step. NaN where it was not run."""
        return self._by_point("average_cost")

    @property
    def constraints(self) -> Array:
        """(points, runs, budgets) each budget's discounted sum. NaN where it was not run."""
        count = max(len(row["constraints"]) for row in self.results)
        sums = np.empty((len(self.results), self.summary["runs"], count))
        for i in range(count):
            sums[..., i] = self._by_point(f"constraint{i + 1}")
        return sums
