"""Make long or wild series drawable, and lose no spike."""

import math
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, FuncFormatter, NullLocator
from numpy.typing import ArrayLike

from lossympc_core.arrays import Array
from orchestrator.report.labels import tick

# About one bin for each pixel or two of a report's axes.
BINS = 600
# Beyond this, the margins of an axis overflow.
HUGE = 1e250
# A series has run away once it is this large, and this many times the size of its smaller values.
RUNAWAY = 1e6
# Positive values that differ by this factor are easier to read on a logarithmic axis.
WIDE = 300.0


def finite(values: ArrayLike) -> Array:
    """NaN, which is not drawn, in the place of None and infinity."""
    array = np.asarray(values, dtype=float)
    return np.where(np.isfinite(array), array.clip(-HUGE, HUGE), np.nan)


def envelope(t: Array, low: Array, high: Array) -> tuple[Array, Array, Array]:
    """The start, the least of `low` and the greatest of `high` in each of at most BINS bins."""
    starts = np.arange(0, len(t), max(math.ceil(len(t) / BINS), 1))
    return t[starts], np.fmin.reduceat(finite(low), starts), np.fmax.reduceat(finite(high), starts)


def trace(
    axes: Axes, t: Array, values: Array, colour: str, held: bool = False, alpha: float = 1.0
) -> None:
    """A line, or for a long series the area between its least and greatest values."""
    if len(t) > 2 * BINS:
        axes.fill_between(*envelope(t, values, values), color=colour, lw=0.6, alpha=alpha)
    else:
        style, marker = "steps-post" if held else "default", "o" if len(t) == 1 else ""
        axes.plot(t, finite(values), color=colour, lw=0.9, ds=style, marker=marker, ms=3)


def fit_scale(
    axes: Axes, values: ArrayLike, log_from: float = math.inf, along: Literal["x", "y"] = "y"
) -> None:
    """Leave the axis linear unless the values span `log_from`, or have run away."""
    known = finite(values).ravel()
    known = known[~np.isnan(known)]
    sizes = np.abs(known[known != 0])
    if not len(sizes):
        return
    axis = axes.xaxis if along == "x" else axes.yaxis
    set_scale = axes.set_xscale if along == "x" else axes.set_yscale
    top, bottom = math.log10(sizes.max()), math.log10(sizes.min())
    if known.min() > 0 and top - bottom >= math.log10(log_from):
        low, high = math.floor(bottom - 0.05), math.ceil(top + 0.05)
        set_scale("log")
        axes.set(**{f"{along}lim": (10.0**low, 10.0**high)})
        ticks = 10.0 ** np.arange(low, high + 1, math.ceil((high - low) / 4))
    elif sizes.max() > RUNAWAY * max(small := float(np.percentile(sizes, 5)), 1.0):
        low, high = math.ceil(math.log10(max(small, 1.0))), math.floor(top)
        set_scale("symlog", linthresh=10.0**low, linscale=(high - low) / 8)
        ticks = np.outer([-1, 0, 1], 10.0 ** np.array([(low + high) // 2, high])).ravel()
    else:
        return
    axis.set_major_locator(FixedLocator(np.unique(ticks + 0.0).tolist()))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(tick))
