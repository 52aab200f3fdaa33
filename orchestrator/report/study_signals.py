"""The means and the bands of a study that the user names."""

from collections.abc import Sequence
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from lossympc_core.arrays import Array
from lossympc_core.errors import InputError
from lossympc_core.scenario.files import FILE_NAME, read_scenario
from lossympc_core.scenario.model import Scenario
from orchestrator.report import panels
from orchestrator.report import task_marks as marks
from orchestrator.report.labels import drawable, signal_names, tick, time_label
from orchestrator.report.means import MARKERS, Measure, as_numbers, measures_of, sweep_of
from orchestrator.report.series import WIDE, finite, fit_scale
from orchestrator.results.folder import own_folder
from orchestrator.results.study_record import StudyRecord, point_folder
from orchestrator.results.study_wording import Row, label

_CATEGORIES: WeakKeyDictionary[Axes, list[str]] = WeakKeyDictionary()


@dataclass(frozen=True)
class Band:
    """A "state", or a "signal" that has a reference, by its number in the table."""

    of: str
    number: int
    name: str
    unit: str


def _scenario(study: StudyRecord, point: int) -> Scenario:
    return read_scenario(point_folder(own_folder(study), point) / FILE_NAME)


def _rows(study: StudyRecord, points: int | Sequence[int] | None) -> list[Row]:
    rows = study.results
    if not any(row["runs"] for row in rows):
        raise InputError(str(study.folder), "the study has no run to draw", "Read its summary")
    if points is None:
        return rows
    numbers = np.ravel(points).tolist()
    if not numbers or any(one not in range(1, len(rows) + 1) for one in numbers):
        remedy = f"Give numbers from 1 to {len(rows)}, as in the column point of its table"
        raise InputError("points", f"{points!r} does not name points of this study", remedy)
    return [rows[int(one) - 1] for one in numbers]


def _catalogue(
    study: StudyRecord, rows: list[Row]
) -> tuple[dict[str, list[Measure | Band]], list[str]]:
    means = measures_of(rows, most=None)
    columns: dict[str, Measure | Band] = {"discounted_cost": means[0], "average_cost": means[1]}
    columns |= {f"constraint{i}": one for i, one in enumerate(means[2:], 1)}
    groups: dict[str, list[Measure | Band]] = {"costs": [*means[:2]], "budgets": [*means[2:]]}
    if len(study.bands["point"]):
        first = _scenario(study, int(study.bands["point"][0]))
        states = signal_names(first.plant, "state")[: int(study.bands["state"].max())]
        bands = {f"x{i}": Band("state", i, *name) for i, name in enumerate(states, 1)}
        if study.tracking is not None:
            kept = marks.followed(first)[: int(study.tracking["signal"].max())]
            for i, (_, state, name) in enumerate(kept, 1):
                # A state that has a reference is drawn with it, and not with its target.
                bands[f"Hx{i}" if state is None else f"x{state + 1}"] = Band("signal", i, *name)
        columns |= bands
        if len(states) == len(first.plant.A):  # Or the name would hide that some were not kept.
            groups["states"] = [bands[f"x{i + 1}"] for i in range(len(states))]
    listed = [s.name if s.name == key else f"{s.name} ({key})" for key, s in columns.items()]
    known = groups | {key: [one] for key, one in columns.items()}
    known |= {one.name: [one] for one in reversed(columns.values())}
    return known, [name for name in groups if groups[name]] + listed


def plot_signals(
    study: StudyRecord, request: panels.Request, points: int | Sequence[int] | None
) -> Figure:
    """The chosen means and bands, or else the discounted cost and the budgets."""
    rows = _rows(study, points)
    known, listed = _catalogue(study, rows)
    default = ["discounted_cost", *["budgets"] * bool(known["budgets"])]
    chosen = panels.choose(default if request.signals is None else request.signals, known, listed)
    if any(isinstance(one, Band) for own in chosen for one in own):
        _need_bands(study, rows)
    placed = panels.place(request, chosen, [1] * len(chosen))
    means = [axes for axes, own in placed if any(isinstance(one, Measure) for one in own)]
    bands = [axes for axes, own in placed if any(isinstance(one, Band) for one in own)]
    if set(means) & set(bands):
        cause = "a mean is drawn against the points, and a state against time"
        raise InputError("signals", cause, "Give each an axes of its own")
    panels.across(means, drawable(sweep[0] if (sweep := sweep_of(rows)) else "controller", 34))
    if bands:
        panels.across(bands, time_label(_scenario(study, rows[0]["point"]).plant))
    for axes, own in placed:
        for one in own:
            if isinstance(one, Measure):
                _means(axes, rows, one, request)
            else:
                _bands(axes, study, rows, one, request)
    return panels.finish([axes for axes, _ in placed])


def _need_bands(study: StudyRecord, rows: list[Row]) -> None:
    kept = np.unique(study.bands["point"]).astype(int).tolist()
    if missing := [row["point"] for row in rows if row["point"] not in kept]:
        cause = f"the study kept no states of point {missing[0]}"
        raise InputError("points", cause, f"Choose among points={kept}")


def _places(axes: Axes, texts: list[str]) -> Array:
    """Where these categories lie, after those that an earlier study put on the axes."""
    known = _CATEGORIES[axes] = list(dict.fromkeys([*_CATEGORIES.get(axes, ()), *texts]))
    axes.set_xticks(
        range(len(known)), [drawable(text, max(40 // len(known), 6), 3) for text in known]
    )
    return np.array([known.index(text) for text in texts], dtype=float)


def _means(axes: Axes, rows: list[Row], measure: Measure, request: panels.Request) -> None:
    along, curves = sweep_of(rows) or ("", {"": list(range(len(rows)))})
    texts = [str(row["settings"][along] if along else row["controller"]) for row in rows]
    numbers = as_numbers(texts) if along else None
    x = _places(axes, texts) if numbers is None else numbers
    for name, members in curves.items():
        at = members if numbers is None else sorted(members, key=lambda i: x[i])
        own = {"marker": MARKERS[panels.drawn(axes) % len(MARKERS)], "markersize": 3.5}
        look = panels.look(axes, request, **own, **({"linestyle": ""} if numbers is None else {}))
        (line,) = axes.plot(x[at], measure.mean[at], **look)
        bars = np.nan_to_num(measure.error[at])
        axes.errorbar(x[at], measure.mean[at], bars, fmt="none", c=line.get_color(), lw=0.6)
        panels.note(line, measure.name, "", request.label, drawable(name, 40) * (len(curves) > 1))
        if len(bounds := np.unique(measure.bound[at][np.isfinite(measure.bound[at])])) == 1:
            axes.axhline(bounds[0], label="bound", **marks.LOOKS["limit"])
        elif len(bounds):
            axes.plot(x[at], measure.bound[at], label="bound", **marks.LOOKS["limit"])
        if refused := [i for i in at if rows[i]["reason"]]:
            place, low = axes.get_xaxis_transform(), np.full(len(refused), 0.05)
            where = x[refused]
            axes.plot(where, low, "x", c=line.get_color(), transform=place, label="infeasible")
            axes.update_datalim(np.column_stack([where, low]), updatey=False)
    axes.margins(0.05 if numbers is not None else 0.25, 0.1)
    axes.autoscale()
    fit_scale(axes, measure.extent, WIDE if panels.drawn(axes) == len(curves) else np.inf)
    if numbers is not None and any(text.strip().endswith("%") for text in texts):
        axes.xaxis.set_major_formatter(FuncFormatter(lambda v, _: f"{tick(100 * v)}%"))


def _curves(rows: list[Row], levels: list[Array]) -> dict[int, str]:
    """A short name for each point to draw. Points of one controller that are all alike are one."""
    keys = [key for key in rows[0]["settings"] if len({str(r["settings"][key]) for r in rows}) > 1]
    ends = [key.rpartition(".")[2] for key in keys]
    names = dict(zip(keys, ends if len(set(ends)) == len(ends) else keys, strict=True))
    curves = {}
    for i, row in enumerate(rows):
        own = [j for j, other in enumerate(rows) if other["controller"] == row["controller"]]
        alike = all(np.array_equal(levels[i], levels[j], equal_nan=True) for j in own)
        if own == [i] or not alike:
            settings = {name: row["settings"][key] for key, name in names.items()}
            curves[i] = label(row | {"settings": settings})
        elif i == own[0]:
            curves[i] = row["controller"]
    return curves


def _bands(
    axes: Axes, study: StudyRecord, rows: list[Row], band: Band, request: panels.Request
) -> None:
    table = study.tracking if band.of == "signal" and study.tracking else study.bands
    owns = [(table["point"] == row["point"]) & (table[band.of] == band.number) for row in rows]
    every = [finite([table[p][own] for p in ("p5", "p50", "p95")]) for own in owns]
    for i, text in _curves(rows, every).items():
        scenario, own = _scenario(study, rows[i]["point"]), owns[i]
        t = table["k"][own] * (scenario.plant.dt or 1.0)
        low, median, high = levels = every[i]
        (line,) = axes.plot(t, median, **panels.look(axes, request))
        axes.fill_between(t, low, high, color=line.get_color(), alpha=0.15, lw=0)
        # The edges carry the curve's dashes, which tell the bands apart in grey.
        axes.plot(t, levels[::2].T, color=line.get_color(), ls=line.get_linestyle(), lw=0.35)
        name = drawable(text, 40) * (len(rows) > 1)
        panels.note(line, band.name, band.unit, request.label, name)
        for aim in {"reference", "target"} & set(table):
            marks.aim(axes, t, table[aim][own], aim)
        state = band.number - 1
        picked = state if band.of == "state" else marks.followed(scenario)[state][1]
        if picked is not None:
            marks.limit_lines(axes, marks.sides(scenario, "x")[:, picked], levels)
    axes.set_xmargin(0)
    here = np.isin(table["point"], [row["point"] for row in rows]) & (table[band.of] == band.number)
    fit_scale(axes, [table["p5"][here], table["p95"][here]])
