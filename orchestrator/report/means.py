"""A study's means against their bounds: controllers side by side, or along a sweep."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter

from lossympc_core.arrays import Array
from orchestrator.report import sheet as style
from orchestrator.report.labels import drawable, tick
from orchestrator.report.series import WIDE, finite, fit_scale
from orchestrator.report.sheet import BELOW, INK, Chart, Sheet, first_few
from orchestrator.results.estimates import SURE
from orchestrator.results.study_wording import Row

BUDGETS, CONTROLLERS = 4, 12
COLOURS = (style.BLUE, style.RED, style.GREEN, style.ORANGE, style.PINK, style.SKY, style.GREY, INK)
MARKERS = "os^Dv<>P"
# With more points than this on a curve, markers and bars give way to a line and a band.
DENSE = 30
CATEGORIES = 8


@dataclass(frozen=True)
class Measure:
    """One figure over all points: each array is (points,), with NaN where there is none."""

    name: str
    mean: Array
    error: Array
    bound: Array

    @property
    def extent(self) -> Array:
        """What an axis should show. A bar that passes zero has no say in its scale."""
        low = self.mean - self.error
        return np.concatenate([self.mean, self.mean + self.error, low[low > 0], self.bound])


def measures_of(rows: Sequence[Row], most: int | None = BUDGETS) -> list[Measure]:
    """The two costs, then the budgets."""

    def measure(name: str, figures: list[Row]) -> Measure:
        mean, error, bound = (
            finite([one.get(key, math.nan) for one in figures])
            for key in ("mean", "stderr", "bound")
        )
        return Measure(name, mean, SURE * error, bound)

    costs = ("discounted_cost", "average_cost")
    found = [measure(key.replace("_", " "), [row[key] for row in rows]) for key in costs]
    budgets = [row["constraints"] for row in rows]
    for i, budget in enumerate(max(budgets, key=len)[:most]):
        found.append(measure(budget["name"], [own[i] if i < len(own) else {} for own in budgets]))
    return found


def sweep_of(rows: Sequence[Row]) -> tuple[str, dict[str, list[int]]] | None:
    """The swept key to draw along, and the rows of each curve. None if no setting varies."""
    values = {key: [row["settings"][key] for row in rows] for key in rows[0]["settings"]}
    counts = {key: len(set(map(str, own))) for key, own in values.items()}
    keys = [key for key in values if counts[key] > 1 and key != "controller.kind"]
    if not keys:
        return None
    along = max(keys, key=lambda key: (as_numbers(values[key]) is not None, counts[key]))
    curves: dict[str, list[int]] = {}
    for i, row in enumerate(rows):
        others = (f"{key}={row['settings'][key]}" for key in keys if key != along)
        curves.setdefault(", ".join([row["controller"], *others]), []).append(i)
    return along, curves


def means_chart(rows: Sequence[Row]) -> Chart:
    """Curves if a setting was swept, and else a comparison."""
    caption = "Means over the runs, with two standard errors to either side."
    few = first_few(BUDGETS, max(len(row["constraints"]) for row in rows), "budgets")
    if not (sweep := sweep_of(rows)):
        few += first_few(CONTROLLERS, len(rows), "controllers")
        return Chart("comparison", "Costs and budgets", caption + few, partial(_compare, rows), few)
    along, curves = sweep
    few += first_few(len(COLOURS), len(curves), "curves")
    draw = partial(_sweep, rows, along, dict(list(curves.items())[: len(COLOURS)]))
    return Chart("sweep", f"Sweep of {along}", caption + few, draw, few)


def as_numbers(values: Sequence[object]) -> Array | None:
    """The values as numbers, with a percentage as a share, if all are such."""
    texts = [str(value).strip() for value in values]
    try:
        numbers = np.array([float(t[:-1]) / 100 if t.endswith("%") else float(t) for t in texts])
    except ValueError:
        return None
    return numbers if np.isfinite(numbers).all() else None


def _compare(rows: Sequence[Row], sheet: Sheet) -> None:
    rows = rows[:CONTROLLERS]
    measures, y = measures_of(rows), np.arange(len(rows))
    if len(measures) > 2:
        sheet.legend({"bound": Line2D([], [], color=INK, lw=0.9, ls="--")})
    names = [drawable(row["controller"], 18, 2) for row in rows]
    columns = 2 if len(measures) in (2, 4) else 3
    for first in range(0, len(measures), columns):
        row = sheet.row(0.3 * len(rows) + 0.3, columns, gap=0.45, left=1.4)
        sheet.skip(BELOW + 0.1)
        for axes in row[len(measures) - first :]:
            axes.set_visible(False)
        for axes, one in zip(row, measures[first:], strict=False):
            for i in range(len(rows)):
                colour, marker = COLOURS[i % len(COLOURS)], MARKERS[i % len(MARKERS)]
                if math.isnan(one.mean[i]):
                    why = "infeasible" if rows[i]["reason"] else "not run"
                    place = axes.get_yaxis_transform()
                    axes.text(0.04, i, why, transform=place, va="center", size=style.FONT)
                    continue
                bar = np.nan_to_num(one.error[i])
                axes.errorbar(one.mean[i], i, xerr=bar, c=colour, marker=marker, ms=4, capsize=2.5)
            for bound in np.unique(one.bound[np.isfinite(one.bound)]):
                axes.axvline(bound, color=INK, lw=0.9, ls="--")
            axes.set_xmargin(0.1)
            fit_scale(axes, one.extent, WIDE, "x")
            axes.set_yticks(y, names if axes is row[0] else [""] * len(rows))
            axes.set(ylim=(len(rows) - 0.4, -0.6), xlabel=drawable(one.name, 22, 2))


def _pairs(sheet: Sheet, count: int, below: float) -> Iterator[Axes]:
    for first in range(0, count, 2):
        row = sheet.row(1.6, 2)
        row[1].set_visible(first + 1 < count)
        sheet.skip(below)
        yield from row[: count - first]


def _sweep(rows: Sequence[Row], along: str, curves: dict[str, list[int]], sheet: Sheet) -> None:
    values, measures = [row["settings"][along] for row in rows], measures_of(rows)
    numbers, texts = as_numbers(values), [str(value) for value in values]
    categories = list(dict.fromkeys(texts))
    x = np.array([categories.index(text) for text in texts], float) if numbers is None else numbers
    infeasible = np.array([row["reason"] is not None for row in rows])
    shown = np.concatenate(list(curves.values()))
    key: dict[str, Artist] = {
        name: Line2D([], [], color=colour, marker=marker, ms=3.5, lw=1)
        for name, colour, marker in zip(curves, COLOURS, MARKERS, strict=False)
    }
    if len(measures) > 2:
        key["bound"] = Line2D([], [], color=INK, lw=0.9, ls="--")
    if infeasible[shown].any():
        key["infeasible"] = Line2D([], [], color=INK, marker="x", ms=4, ls="")
    sheet.legend(key)
    slanted = numbers is None and len(categories) * max(map(len, categories)) > 26
    panels = _pairs(sheet, len(measures), BELOW + 0.7 * slanted)
    for axes, one in zip(panels, measures, strict=True):
        for number, members in enumerate(curves.values()):
            at = np.array(sorted(members, key=lambda i: x[i]))
            dodge = 0.4 * ((number + 0.5) / len(curves) - 0.5) if numbers is None else 0.0
            _curve(axes, x[at] + dodge, one.mean[at], one.error[at], number, numbers is not None)
            axes.plot(x[at], one.bound[at], color=INK, lw=0.9, ls="--", zorder=1)
            marks = x[at][infeasible[at]] + dodge
            heights, place = np.full(len(marks), 0.04 + 0.05 * number), axes.get_xaxis_transform()
            axes.plot(marks, heights, "x", color=COLOURS[number], ms=4, transform=place)
        axes.update_datalim([(x.min(), 0), (x.max(), 0)], updatey=False)
        axes.set(xlabel=drawable(along, 34), ylabel=drawable(one.name, 24, 2), ymargin=0.1)
        fit_scale(axes, one.extent, WIDE)
        if numbers is None:
            every = math.ceil(len(categories) / CATEGORIES)
            labels = [drawable(text, 18) for text in categories[::every]]
            axes.set_xticks(range(0, len(categories), every), labels)
            axes.set_xlim(-0.5, len(categories) - 0.5)
            if slanted:
                for text in axes.get_xticklabels():
                    text.set(rotation=35, ha="right", rotation_mode="anchor")
                axes.xaxis.set_label_coords(0.5, -0.57)
        elif any(text.strip().endswith("%") for text in texts):
            axes.xaxis.set_major_formatter(FuncFormatter(lambda v, _: f"{tick(100 * v)}%"))
        elif len(categories) > 2 and np.median(np.unique(x)) < x.max() / 10:  # Geometric steps.
            fit_scale(axes, x, 100, "x")


def _curve(axes: Axes, x: Array, mean: Array, error: Array, number: int, joined: bool) -> None:
    colour, line = COLOURS[number], "-" if joined else ""
    if joined and len(x) > DENSE:
        axes.plot(x, mean, MARKERS[number] + line, color=colour, lw=1, ms=3.5, markevery=0.15)
        axes.fill_between(x, mean - error, mean + error, color=colour, alpha=0.25, lw=0)
    else:
        bars, look = np.nan_to_num(error), MARKERS[number] + line
        axes.errorbar(x, mean, bars, fmt=look, c=colour, ms=3.5, lw=1, elinewidth=0.6, capsize=2.5)
