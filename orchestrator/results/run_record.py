"""One run's folder, read back as named arrays."""

import warnings
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import NDArray

from lossympc_core.arrays import Array, Mask
from lossympc_core.errors import InputError
from lossympc_core.scenario.files import FILE_NAME, read_scenario
from lossympc_core.scenario.model import Scenario
from lossympc_core.showing import card, frame
from orchestrator.advice import in_python
from orchestrator.results.folder import Record, own_folder
from orchestrator.results.recorder import TIMING, TRAJECTORY
from orchestrator.results.run_wording import run_caveat, run_facts, run_verdict

if TYPE_CHECKING:
    from pandas import DataFrame

RESTORE = "Run the folder's scenario.toml again to restore it"


def read_columns(path: Path) -> dict[str, Array]:
    """A CSV file of numbers by column name. A last row that was cut short is left out."""
    try:
        with path.open(encoding="utf-8-sig") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # A file with no rows is fine.
            names = file.readline().strip().split(",")
            whole = (line for line in file if line.endswith("\n"))
            table = np.loadtxt(whole, delimiter=",", ndmin=2).reshape(-1, len(names))
    except (OSError, ValueError) as error:
        raise InputError(str(path), f"cannot read it ({error})", RESTORE) from None
    return dict(zip(names, table.T, strict=True))


class RunRecord(Record):
    """A run's summary and tables. Each table is read when it is first needed."""

    _LAZY = ("scenario", "timing", "_columns")

    def __repr__(self) -> str:
        steps, status = self.summary["steps_done"], self.status
        status += ", diverged" * bool(self.summary.get("diverged"))
        return f"<{type(self).__name__} {status}, {steps} steps, in {self.folder}>"

    def _repr_html_(self) -> str:
        summary = self.summary
        rows = run_facts(summary) if summary["steps_done"] else []
        notes = [("", run_caveat(summary))]
        notes += [(one["level"], one["message"]) for one in summary["findings"]]
        return card(
            summary["name"],
            in_python(run_verdict(summary)),
            [*rows, ("Folder", str(self.folder))],
            notes=[(level, in_python(text)) for level, text in notes if text],
        )

    def to_pandas(self, table: Literal["trajectory", "timing"] = "trajectory") -> "DataFrame":
        """The columns of trajectory.csv or timing.csv, with a row for each step `k`."""
        if table not in ("trajectory", "timing"):
            cause = f"a run has no table {table!r}"
            raise InputError("table", cause, "Use one of: trajectory, timing")
        columns = self.timing if table == "timing" else self._columns
        kinds = {"k": np.int64, "arrived": bool, "delivered": bool, "held": bool}
        typed = {
            name: one.astype(kinds.get(name.rstrip("0123456789"), float))
            for name, one in columns.items()
        }
        return frame(typed, "k")

    @cached_property
    def scenario(self) -> Scenario:
        """The scenario that repeats this run, injected changes included."""
        return read_scenario(own_folder(self) / FILE_NAME)

    @cached_property
    def timing(self) -> dict[str, Array]:
        """The columns of timing.csv, in seconds."""
        return read_columns(own_folder(self) / TIMING)

    @cached_property
    def _columns(self) -> dict[str, Array]:
        columns, expected = read_columns(own_folder(self) / TRAJECTORY), self.summary["steps_done"]
        if (rows := len(columns.get("k", ()))) < expected:
            cause = f"it has {rows:,} of the {expected:,} rows that the summary counts"
            raise InputError(str(self.folder / TRAJECTORY), cause, RESTORE)
        return columns

    def _group(self, prefix: str) -> Array:
        names = [name for name in self._columns if name.rstrip("0123456789") == prefix]
        return np.array([self._columns[name] for name in names]).reshape(len(names), len(self.t)).T

    @property
    def k(self) -> NDArray[np.int64]:
        """(steps,) the step numbers."""
        return self._columns["k"].astype(np.int64)

    @property
    def t(self) -> Array:
        """(steps,) k·dt."""
        return self._columns["t"]

    @property
    def x(self) -> Array:
        """(steps, nx) the true state."""
        return self._group("x")

    @property
    def y(self) -> Array:
        """(steps, ny) the measurement, also where it was lost."""
        return self._group("y")

    @property
    def arrived(self) -> Mask:
        """(steps,) γ_k: whether the controller got a measurement, on any link."""
        return self._columns["arrived"].astype(bool)

    @cached_property
    def arrivals(self) -> Mask:
        """(steps, sensor links) the same for each link. With a lag of d, row k is about y_{k−d}."""
        each = self._group("arrived")  # The first column is `arrived` itself.
        return (each[:, 1:] if each.shape[1] > 1 else each).astype(bool)

    @cached_property
    def command(self) -> Array:
        """(steps, 1 + buffer, nu) what the controller sent. NaN without a lossy actuator link."""
        sent, (steps, nu) = self._group("command"), self.u.shape
        if not sent.shape[1]:
            return np.full((steps, 1, nu), np.nan)
        return sent.reshape(steps, sent.shape[1] // nu, nu)

    @cached_property
    def delivered(self) -> Mask:
        """(steps,) whether the command reached the actuator in time."""
        if "delivered" in self._columns:
            return self._columns["delivered"].astype(bool)
        return ~self.timing["held"][: len(self.t)].astype(bool)

    @property
    def u(self) -> Array:
        """(steps, nu) the input that was really applied."""
        return self._group("u")

    @property
    def xhat(self) -> Array:
        """(steps, nx) the controller's estimate before z_k."""
        return self._group("xhat")

    @property
    def error_rms(self) -> Array:
        """(steps, nx) the root mean square of x − xhat, as the controller believes it."""
        return self._group("error_rms")

    @property
    def budgets(self) -> Array:
        """(steps, budgets) μ_k. NaN under a law that has no budgets."""
        return self._group("budget")

    @property
    def predicted_cost(self) -> Array:
        """(steps,) J_k. NaN under a law that predicts none."""
        return self._columns["predicted_cost"]

    def _if_recorded(self, prefix: str) -> Array | None:
        return self._group(prefix) if f"{prefix}1" in self._columns else None

    @cached_property
    def reference(self) -> Array | None:
        """(steps, rows of H) what H x was to follow. None without a [reference]."""
        return self._if_recorded("r")

    @cached_property
    def target(self) -> Array | None:
        """(steps, nx) the state's target. None without a [reference]."""
        return self._if_recorded("target")

    @cached_property
    def input_target(self) -> Array | None:
        """(steps, nu) the input's target, less the load under offset_free. None if it has none."""
        return self._if_recorded("input_target")

    @cached_property
    def load(self) -> Array | None:
        """(steps, nu) the true load. None without a plant.load."""
        return self._if_recorded("load")
