"""References, targets and limits, as the charts of runs and studies draw them."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from lossympc_core.arrays import Array
from lossympc_core.scenario.model import Scenario
from lossympc_core.scenario.tasks import limits_of, reference_of
from orchestrator.report.labels import signal_names
from orchestrator.report.series import envelope, finite
from orchestrator.report.sheet import DOTS, GREY, LONG_DASH, PINK, RED

# A limit that is further from a signal than this many times its range would flatten it.
FAR = 10.0
FAR_LIMITS = " A limit far beyond its signal's range is not drawn."
LOOKS: dict[str, dict[str, Any]] = {
    "reference": {"color": GREY, "ls": "-.", "lw": 0.9},
    "target": {"color": PINK, "ls": DOTS, "lw": 1.2},
    "limit": {"color": RED, "ls": LONG_DASH, "lw": 0.7},
}


def key(**shown: object) -> dict[str, Artist]:
    """Legend entries for those of "reference", "target" and "limit" that are shown."""
    return {name: Line2D([], [], **look) for name, look in LOOKS.items() if shown.get(name)}


def aim(axes: Axes, t: Array, values: Array, what: str) -> None:
    """A "reference" or a "target". A long one goes through the extremes of each bin."""
    starts, low, high = envelope(t, values, values)
    if len(starts) < len(t):
        t, values = starts.repeat(2), np.column_stack([low, high]).ravel()
    axes.plot(t, finite(values), label=what, zorder=1.9, **LOOKS[what])


def sides(scenario: Scenario, letter: str) -> Array:
    """(2, signals) the limits on "x" or "u", with NaN for none."""
    limits, size = limits_of(scenario), scenario.plant.B.shape[letter == "u"]
    if limits is None:
        return np.full((2, size), np.nan)
    return finite([getattr(limits, f"{letter}_{side}") for side in ("min", "max")])


def limit_lines(axes: Axes, levels: Array, values: ArrayLike) -> None:
    """A line at each level that is within reach of `values`."""
    known = finite(values)
    if not len(known := known[np.isfinite(known)]):
        return
    reach = FAR * (np.ptp(known) or np.inf)
    for level in levels[(levels >= known.min() - reach) & (levels <= known.max() + reach)]:
        axes.axhline(level, label="limit", zorder=1.8, **LOOKS["limit"])
        axes.autoscale(axis="y")  # Or a line just inside the view may lie on its edge.


def followed(scenario: Scenario) -> list[tuple[Array, int | None, tuple[str, str]]]:
    """For each row of H: itself, the state that it picks if it is just one, and its label."""
    if not (scenario.reference and (reference := reference_of(scenario))):
        return []
    states, outputs = (signal_names(scenario.plant, what) for what in ("state", "output"))
    found = []
    for i, row in enumerate(reference.H):
        state = int(row.argmax()) if np.count_nonzero(row) == 1 == row.max() else None
        label = outputs[i] if scenario.reference.H is None else (f"row {i + 1} of H x", "")
        found.append((row, state, label if state is None else states[state]))
    return found
