"""What the page draws of a run's latest rows: a stack of panels that share their time axis."""

from collections.abc import Iterator, Sized
from dataclasses import dataclass, field

import numpy as np

from lossympc_core.arrays import Array
from lossympc_core.scenario.links import all_links
from lossympc_core.scenario.model import Scenario
from lossympc_core.scenario.specs import controller_spec
from orchestrator.report.labels import signal_names
from orchestrator.report.task_marks import FAR, followed, sides
from orchestrator.results.miss_log import KINDS, MissReader
from orchestrator.results.recorder import numbered
from orchestrator.words import number, percent

# More panels would make the page slow. It says what it leaves out.
MOST = {"references": 4, "states": 8, "inputs": 4, "links": 8, "budgets": 4}


@dataclass
class Panel:
    """`series` pairs the name of a look in page.js with a value for each step, or NaN."""

    title: str
    note: str
    series: list[tuple[str, Array]] = field(default_factory=list)
    strip: bool = False
    """Whether it marks events, and so has no scale."""


class Panels:
    """Made once for each version of a scenario."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._links = scenario, all_links(scenario)
        self._budgets, self._followed = controller_spec(scenario).budgets, followed(scenario)
        self._states = signal_names(scenario.plant, "state")
        self._inputs = signal_names(scenario.plant, "input")
        self._limits = {letter: sides(scenario, letter) for letter in "xu"}
        self._apart = [
            (i, row, label)
            for i, (row, state, label) in enumerate(self._followed)
            if state is None or state >= MOST["states"]
        ]
        things: list[Sized] = [self._apart, self._states, self._inputs, self._links, self._budgets]
        self.left_out = " ".join(
            f"The first {most} of {len(some)} {what} are shown."
            for (what, most), some in zip(MOST.items(), things, strict=True)
            if len(some) > most
        )

    @np.errstate(all="ignore")
    def of(self, rows: dict[str, Array], misses: MissReader | None) -> list[Panel]:
        """The panels for these rows of trajectory.csv. Without `misses`, there are no deadlines."""
        return [
            *self._signals(rows),
            *self._commands(rows),
            *self._arrivals(rows),
            *([_missed(kind, rows["k"], misses) for kind in KINDS] if misses else []),
            *self._spending(rows),
        ]

    def _signals(self, rows: dict[str, Array]) -> Iterator[Panel]:
        x = _group(rows, "x", len(self._states))
        for i, row, label in self._apart[: MOST["references"]]:
            values = x @ row
            series = [("reference", rows[f"r{i + 1}"]), ("true state", values)]
            yield Panel(_title(*label), number(values[-1]), series)
        for i, label in enumerate(self._states[: MOST["states"]]):
            panel = Panel(_title(*label), number(x[-1, i]))
            for j, (_, state, _) in enumerate(self._followed):
                if state == i:
                    panel.series.append(("reference", rows[f"r{j + 1}"]))
            panel.series += [("estimate", rows[f"xhat{i + 1}"]), ("true state", x[:, i])]
            yield _limited(panel, self._limits["x"][:, i])

    def _commands(self, rows: dict[str, Array]) -> Iterator[Panel]:
        plant = self._scenario.plant
        for i, label in enumerate(self._inputs[: MOST["inputs"]]):
            u = rows[f"u{i + 1}"]
            panel = Panel(_title(*label), number(u[-1]))
            if self._scenario.actuator:
                panel.series.append(("command", rows[f"command{i + 1}"]))
            panel.series.append(("applied", u))
            stops = [side[i] for side in (plant.u_min, plant.u_max) if side is not None]
            yield _limited(panel, np.append(self._limits["u"][:, i], stops))

    def _arrivals(self, rows: dict[str, Array]) -> Iterator[Panel]:
        k = rows["k"]
        for link in self._links[: MOST["links"]]:
            column = "delivered" if link.place == "actuator" else f"arrived{link.number + 1}"
            arrived, due = rows.get(column, rows["arrived"]) > 0, k >= link.lag
            lost, schedule = due & ~arrived, link.schedule
            now = schedule[max(at for at in schedule if at <= k[-1])]
            share = percent(round(lost.sum() / due.sum(), 3) if due.any() else None)
            changed = np.isin(k, [at for at in schedule if at])
            events = {"arrived": arrived, "lost": lost, "loss changes": changed}
            series = [(look, np.where(marked, 1.0, np.nan)) for look, marked in events.items()]
            note = f"{share} lost; set to {now.text}"
            yield Panel(f"link: {link.name}", note, series, strip=True)

    def _spending(self, rows: dict[str, Array]) -> Iterator[Panel]:
        nx, nu = len(self._states), len(self._inputs)
        x, u = _group(rows, "x", nx), _group(rows, "u", nu)
        x = x - _group(rows, "target", nx) if "target1" in rows else x
        u = u - _group(rows, "input_target", nu) if "input_target1" in rows else u
        for i, budget in enumerate(self._budgets[: MOST["budgets"]]):
            allowed = rows[f"budget{i + 1}"]
            note = f"μ = {number(allowed[-1])}; " if np.isfinite(allowed[-1]) else ""
            note += f"the mean discounted sum is to stay within {budget.bound:g}"
            series = [("budget μ", allowed), ("spent in the step", budget.stage(x, u))]
            yield Panel(f"budget: {budget.name}", note, series)


def _group(rows: dict[str, Array], prefix: str, count: int) -> Array:
    return np.column_stack([rows[name] for name in numbered(prefix, count)])


def _title(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def _limited(panel: Panel, levels: Array) -> Panel:
    """Name each limit, and draw it unless it is so far away that the signal would be flat."""
    values = np.array([one for _, one in panel.series])
    known = values[np.isfinite(values)]
    levels = np.unique(levels[np.isfinite(levels)])
    for level in levels:
        near = len(known) and np.abs(known - level).min() <= FAR * (np.ptp(known) or np.inf)
        panel.series.append(("limit", np.full(values.shape[1], level if near else np.nan)))
    if len(levels):
        panel.note += f"; limited at {', '.join(f'{level:g}' for level in levels)}"
    return panel


def _missed(kind: str, k: Array, misses: MissReader) -> Panel:
    marks = np.where(np.isin(k, misses.latest[kind]), 1.0, np.nan)
    note = f"{misses.counts[kind]:,} missed so far"
    return Panel(f"deadline: {kind}", note, [("missed", marks)], strip=True)
