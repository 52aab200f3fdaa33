"""Axes for chosen signals: the user's or ours, with looks and a key that survive an overlay."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from matplotlib import pyplot
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator

from lossympc_core.errors import InputError
from orchestrator.report.display import ResultFigure
from orchestrator.report.labels import drawable, tick
from orchestrator.report.sheet import CURVES, FONT, LETTER, WIDTH

T = TypeVar("T")
WIDTHS, NARROWEST, WIDEST = {"column": 3.5, "two-column": WIDTH}, 2.0, 40.0
MOST_PANELS, MOST_LISTED = 24, 60
KEY_LINE = 1.5 * FONT / 72


@dataclass(frozen=True)
class Request:
    """The arguments of `plot`."""

    signals: Any
    ax: Any
    label: str | None
    width: str | float | None
    style: Mapping[str, Any]


# What each of our curves shows: its signal's name and unit, and the label of its run or point.
_CURVES: WeakKeyDictionary[Artist, tuple[str, str, str]] = WeakKeyDictionary()
# The vertical label that we gave to an axes. Any other is the user's, and stays.
_TITLES: WeakKeyDictionary[Axes, str] = WeakKeyDictionary()
_KEY_ROOM: WeakKeyDictionary[Figure, float] = WeakKeyDictionary()


def choose(signals: Any, known: Mapping[str, Sequence[T]], listed: Sequence[str]) -> list[list[T]]:
    """What each panel shows. A name may stand for several signals; an inner list shares a panel."""

    def find(name: object) -> Sequence[T]:
        if isinstance(name, str) and known.get(name):
            return known[name]
        more = f", and {len(listed) - MOST_LISTED:,} more" * (len(listed) > MOST_LISTED)
        choices = f"Use one of: {', '.join(listed[:MOST_LISTED])}{more}"
        raise InputError("signals", f"this result has no signal {name!r}", choices)

    panels: list[list[T]] = []
    for entry in signals if np.iterable(signals) and not isinstance(signals, str) else [signals]:
        if isinstance(entry, list | tuple) and entry:
            panels.append([one for name in entry for one in find(name)])
        else:
            panels += [[one] for one in find(entry)]
    return panels or [list(find(signals))]


def _inches(width: object) -> float:
    if isinstance(width, str) and width in WIDTHS:
        return WIDTHS[width]
    if isinstance(width, Real) and NARROWEST <= float(width) <= WIDEST:
        return float(width)
    remedy = f'Use "column", "two-column", or inches from {NARROWEST:g} to {WIDEST:g}'
    raise InputError("width", f"{width!r} is not a width", remedy)


def _new_axes(heights: Sequence[float], width: float) -> list[Axes]:
    if len(heights) > MOST_PANELS:
        cause = f"{len(heights)} panels are more than the {MOST_PANELS} that a figure holds"
        raise InputError("signals", cause, "Choose fewer, or put some in an inner list")
    tall = (0.55 + 0.15 * width) * (1.5 if len(heights) == 1 else 1)
    size = (width, 0.6 + tall * sum(heights))
    figure = pyplot.figure(FigureClass=ResultFigure, figsize=size, layout="constrained")
    stack = list(figure.subplots(len(heights), squeeze=False, height_ratios=heights).flat)
    for axes in stack:
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=FONT, length=2.5, pad=2)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], min_n_ticks=3))
            axis.set_major_formatter(FuncFormatter(tick))
            axis.label.set_fontsize(FONT)
    return stack


def place(
    request: Request, panels: list[list[T]], heights: Sequence[float]
) -> list[tuple[Axes, list[T]]]:
    """Each panel with its axes. One axes of the user's takes all the signals."""
    try:
        Line2D([], [], **request.style)
    except (AttributeError, TypeError, ValueError) as error:
        remedy = "Beside signals, ax, label and width, use a line's properties, such as color"
        raise InputError("plot", str(error).rstrip("."), remedy) from None
    if (ax := request.ax) is None:
        width = WIDTH if request.width is None else _inches(request.width)
        return list(zip(_new_axes(heights, width), panels, strict=True))
    if request.width is not None:
        raise InputError("width", "the figure of ax has its size already", "Give ax or width")
    stack = ax.axes if isinstance(ax, Figure) else list(np.ravel(np.array(ax, dtype=object)))
    if not stack or not all(isinstance(axes, Axes) for axes in stack):
        remedy = "Give Matplotlib axes, a list of them, or a figure that has some"
        raise InputError("ax", f"this {type(ax).__name__} holds no axes", remedy)
    if len(stack) == 1:
        return [(stack[0], [one for panel in panels for one in panel])]
    if len(stack) != len(panels):
        cause = f"it has {len(stack)} axes, and the signals need {len(panels)}"
        remedy = "Give one axes, or one for each. To overlay, name the same signals in both calls"
        raise InputError("ax", cause, remedy)
    return list(zip(stack, panels, strict=True))


def drawn(axes: Axes) -> int:
    """How many of our curves it has."""
    return sum(line in _CURVES for line in axes.lines)


def look(axes: Axes, request: Request, **own: Any) -> dict[str, Any]:
    """The next curve's colour and dashes, unless the user chose them."""
    colour, dashes = CURVES[drawn(axes) % len(CURVES)]
    ours = {"color": colour, "linestyle": dashes, "linewidth": 1.0}
    return ours | own | normalize_kwargs(dict(request.style), Line2D)


def note(line: Artist, name: str, unit: str, *labels: str | None) -> None:
    """Remember what a curve shows, for the key. The labels are ready for Matplotlib."""
    _CURVES[line] = (name, unit, ", ".join(str(one) for one in labels if one not in (None, "")))


def across(stack: Sequence[Axes], label: str) -> None:
    """Name the horizontal axis that these share. In a figure of ours, only the last shows it."""
    for axes in stack:
        if {label, axes.get_xlabel()} == {"step", "time (s)"}:
            cause = "one result counts time in seconds, and the other in steps"
            raise InputError("ax", cause, "Give both a plant.dt, or draw them apart")
    for axes in stack:
        if axes is not stack[-1] and isinstance(axes.figure, ResultFigure) and not drawn(axes):
            axes.sharex(stack[-1])
            axes.tick_params(labelbottom=False)
        elif not axes.get_xlabel() and axes.xaxis.get_tick_params().get("labelbottom", True):
            axes.set_xlabel(label)


def _name_curves(axes: Axes) -> None:
    curves = {line: _CURVES[line] for line in axes.lines if line in _CURVES}
    names, units = ({about[i] for about in curves.values()} for i in (0, 1))
    for line, (name, _, label) in curves.items():
        text = ", ".join(filter(None, [drawable(name, 40) * (len(names) > 1), label]))
        if text and line.get_marker() != "|":
            # Matplotlib hides a label that starts with "_".
            line.set_label(" " * text.startswith("_") + text)
    if curves and axes.get_ylabel() in ("", _TITLES.get(axes)):
        name, unit = (own.pop() if len(own) == 1 else "" for own in (names, units))
        parts = [drawable(name, 18, 2), f"({drawable(unit, 16)})" if unit else ""]
        _TITLES[axes] = ("\n" if len(name + unit) > 14 else " ").join(filter(None, parts))
        axes.set_ylabel(_TITLES[axes])


def _key(axes: Axes) -> dict[str, Line2D]:
    """Our curves first, then references, limits and the user's own lines."""
    lines = sorted(axes.lines, key=lambda line: line not in _CURVES)
    return {text: line for line in lines if not (text := str(line.get_label())).startswith("_")}


def _keep_one_of_each_mark(axes: Axes) -> None:
    for mark in ("reference", "target", "limit", "bound", "infeasible"):
        for line in [line for line in axes.lines if line.get_label() == mark][:-1]:
            line.set_label(f"_{mark}")


def _make_room(figure: Figure, lines: int) -> None:
    """A key of more than two lines makes the figure taller, and not the panels flatter."""
    more = KEY_LINE * max(lines - 2, 0)
    figure.set_figheight(figure.get_figheight() + more - _KEY_ROOM.get(figure, 0.0))
    _KEY_ROOM[figure] = more


def finish(stack: Sequence[Axes]) -> Figure:
    """Label the axes, and make the key anew: one for a figure of ours, if its panels agree."""
    for axes in stack:
        _name_curves(axes)
    figure = stack[0].figure.figure
    assert isinstance(figure, Figure)
    if not (isinstance(figure, ResultFigure) and figure.get_layout_engine()):
        for axes in stack:
            _keep_one_of_each_mark(axes)
            if _key(axes):
                axes.legend()
        return figure
    keys = {axes: _key(axes) for axes in figure.axes}
    shared: dict[str, Line2D] = {}
    for axes, key in keys.items():
        if len({_CURVES[line][0] for line in axes.lines if line in _CURVES}) > 1:
            _keep_one_of_each_mark(axes)
            axes.legend(fontsize=FONT, handlelength=2.6, labelspacing=0.2, framealpha=0.7)
        else:
            shared |= key
    figure.legends.clear()
    if shared:
        shared = dict(sorted(shared.items(), key=lambda entry: entry[1] not in _CURVES))
        room = figure.get_figwidth() / (LETTER * 0.85 * max(map(len, shared)) + 0.5)
        columns = max(int(room), 1)
        _make_room(figure, -(-len(shared) // columns))
        figure.legend(
            list(shared.values()),
            list(shared),
            loc="outside upper center",
            ncols=columns,
            fontsize=FONT,
            frameon=False,
            handlelength=2.6,
            handletextpad=0.4,
            columnspacing=1.0,
        )
    figure.align_ylabels()
    return figure
