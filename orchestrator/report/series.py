"""Make long or wild series drawable, and lose no spike."""

import math
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, FuncFormatter, NullLocator
from numpy.typing import ArrayLike

from lossympc_core.arrays import Array
from orchestrator.report.labels import tick

# A bin is two or three pixels wide in a report. A series longer than LONG is drawn in bins.
BINS, LONG = 400, 800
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
    """The start, the least of `low` and the greatest of `high` in each of the bins."""
    starts = np.arange(0, len(t), math.ceil(len(t) / BINS) if len(t) > LONG else 1)
    return t[starts], np.fmin.reduceat(finite(low), starts), np.fmax.reduceat(finite(high), starts)


def area(axes: Axes, t: Array, low: Array, high: Array, **look: Any) -> None:
    """Fill between two series. Sharp-edged bins take a fraction of the bytes of smooth ones."""
    starts, low, high = envelope(t, low, high)
    if len(t) > LONG:
        ends = (np.append(starts, t[-1]), np.append(low, low[-1]), np.append(high, high[-1]))
        axes.fill_between(*ends, step="post", antialiased=False, **look)
    else:
        axes.fill_between(starts, low, high, **look)


def trace(
    axes: Axes,
    t: Array,
    values: Array,
    colour: str,
    held: bool = False,
    alpha: float = 1.0,
    dashes: Any = "-",
) -> None:
    """A line, or for a long series the area between its least and greatest values."""
    if len(t) > LONG:
        area(axes, t, values, values, color=colour, lw=0.6, alpha=alpha)
    else:
        style, marker = "steps-post" if held else "default", "o" if len(t) == 1 else ""
        axes.plot(t, finite(values), color=colour, lw=0.9, ls=dashes, ds=style, marker=marker, ms=3)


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
        axes.autoscale(axis=along)
        ticks = np.outer([-1, 0, 1], 10.0 ** np.array([(low + high) // 2, high])).ravel()
    else:
        return
    axis.set_major_locator(FixedLocator(np.unique(ticks + 0.0).tolist()))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(tick))
