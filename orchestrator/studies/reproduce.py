"""The experiments of Yan, Cannon and Goulart (2022), beside the figures that they print."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from controller.analysis import long_run
from controller.design.mpc import design_mpc
from controller.laws.mpc import Planner
from controller.laws.one_step import first_step_spending
from lossympc_core.arrays import Array
from lossympc_core.scenario.build import Settings
from lossympc_core.scenario.specs import controller_spec
from orchestrator.catalogue import BUNDLED, load_scenario
from orchestrator.results.estimates import SURE, estimate, verdict
from orchestrator.results.study_record import COLUMNS
from orchestrator.studies.batch import Outcome, Task, pooled_tails
from orchestrator.studies.points import Point, batch_size, tasks_of
from orchestrator.studies.pool import Pool

Row = dict[str, Any]

# The paper's computed figures come from a general solver. To agree is to match four digits.
DIGITS = 1e-4
COST, AVERAGE, BUDGET = (
    COLUMNS.index("discounted_cost"),
    COLUMNS.index("average_cost"),
    len(COLUMNS),
)
# Table A as printed: the discounted cost and the constraint.
TABLE_A = {"MPC": (20545.0, 1.5175), "LQG": (893.5569, 3.9272)}
AVERAGE_B = 14.5375
TABLE_C = {0.98: 483.3557, 0.99: 472.8744, 0.999: 468.7458}
RUNS_A, RUNS_BC, RUNS_LAWS = 1000, 100, 10_000
# The constraint's discount is 0.8, so these steps carry all but 2e-6 of its weight.
STEPS_LAWS = 60
LAWS = ("mpc", "mpc-paper", "lqg")


def _planner(name: str, settings: Settings) -> Planner:
    return Planner(design_mpc(controller_spec(load_scenario(BUNDLED / f"{name}.toml", settings))))


def _computed() -> list[Row]:
    a, b, c = (_planner(f"paper-{letter}", {}) for letter in "abc")
    figures = [
        ("A: J_0", 9.0757e5, float(a.first.values[0])),
        ("B: σ", 4.2759, long_run.sigma(b.design) or math.nan),
        ("C: tr(Z_1 X̄)", 518.3913, long_run.steady_state_cost(c.design.spec, c.design.loop)),
    ]
    return [
        {"figure": name, "paper": paper, "mean": ours, "stderr": None}
        | {"agrees": abs(ours - paper) <= DIGITS * paper}
        for name, paper, ours in figures
    ]


def _sampled(name: str, paper: float, values: Array, paper_runs: int) -> Row:
    """The paper gives no error. It is taken to be ours, at the paper's number of runs."""
    ours = estimate(values)
    both = ours["stderr"] * math.sqrt(1 + len(values) / paper_runs)
    return {
        "figure": name,
        "paper": paper,
        **ours,
        "agrees": abs(ours["mean"] - paper) <= SURE * both,
    }


def _one_step() -> list[Row]:
    rows = []
    for title, name in (("paper-a", "paper-a"), ("paper-c, discount 0.8", "paper-c")):
        row: Row = {"scenario": title}
        for kind in LAWS[:2]:
            planner = _planner(name, {"controller.discount": 0.8, "controller.kind": kind})
            row["bound"] = float(planner.first.limits[0])
            row[kind] = float(first_step_spending(planner)[0])
        rows.append(row)
    return rows


class Reproduction:
    """The runs that the paper's tables need. `quick` makes a tenth as many, of the same length."""

    def __init__(self, seed: int, quick: bool) -> None:
        self._seed, self._divisor = seed, 10 if quick else 1
        self._points: dict[tuple[object, ...], Point] = {}
        # The long runs come first, so that the short ones fill the workers' gaps at the end.
        for discount in TABLE_C:
            self._add(("C", discount), "paper-c", {"controller.discount": discount}, RUNS_BC)
        self._add(("B",), "paper-b", {}, RUNS_BC)
        spread = {"plant.x0_covariance": self._points["B",].scenario.prior.covariance}
        for reading, start, lqg in (("literal", {}, "lqg-paper"), ("other", spread, "lqg")):
            for law, kind in (("MPC", "mpc-paper"), ("LQG", lqg)):
                self._add((reading, law), "paper-a", {"controller.kind": kind, **start}, RUNS_A)
        for name in ("paper-c", "pendulum", "paper-a"):
            for kind in LAWS:
                settings = {"controller.kind": kind, "plant.x0": None, "run.steps": STEPS_LAWS}
                self._add((name, kind), name, settings, RUNS_LAWS)
        self.total = sum(one.runs * one.scenario.run.steps for one in self._points.values())
        """How many steps there are, over all runs."""

    def _add(self, key: tuple[object, ...], name: str, settings: Settings, runs: int) -> None:
        scenario = load_scenario(BUNDLED / f"{name}.toml", {**settings, "run.seed": self._seed})
        self._points[key] = Point(scenario, {}, runs // self._divisor)

    def run(self, pool: Pool, progress: Callable[[int], None]) -> Row:
        """Run everything, and return the three tables."""
        points, steps_done = list(self._points.values()), 0
        figures = [np.empty((point.runs, BUDGET + 1)) for point in points]
        outcomes: list[list[Outcome]] = [[] for _ in points]

        def done(task: Task, outcome: Outcome) -> None:
            nonlocal steps_done
            figures[task.point - 1][task.runs] = outcome.figures
            outcomes[task.point - 1].append(outcome)
            steps_done += len(task.runs) * task.scenario.run.steps
            progress(steps_done)

        tasks = [
            task
            for number, point in enumerate(points, 1)
            for task in tasks_of(number, point, batch_size(point, 1 + len(TABLE_C), pool.size()))
        ]
        progress(0)
        pool.run(tasks, done)
        found = dict(zip(self._points, figures, strict=True))
        laws = self._laws(found, dict(zip(self._points, outcomes, strict=True)))
        return {"figures": self._figures(found), "one_step": _one_step(), "laws": laws}

    def _figures(self, found: dict[tuple[object, ...], Array]) -> list[Row]:
        rows = _computed()
        for reading, words in (("literal", "read literally"), ("other", "other reading")):
            for law, printed in TABLE_A.items():
                for what, paper, column in zip(
                    ("cost", "constraint"), printed, (COST, BUDGET), strict=True
                ):
                    values = found[reading, law][:, column]
                    rows.append(_sampled(f"A, {words}: {law} {what}", paper, values, RUNS_A))
        rows.append(_sampled("B: average cost", AVERAGE_B, found["B",][:, AVERAGE], RUNS_BC))
        for discount, paper in TABLE_C.items():
            values = found["C", discount][:, AVERAGE]
            rows.append(_sampled(f"C: average cost, β1 = {discount}", paper, values, RUNS_BC))
        return rows

    def _laws(
        self,
        found: dict[tuple[object, ...], Array],
        outcomes: dict[tuple[object, ...], list[Outcome]],
    ) -> list[Row]:
        rows = []
        for name in ("paper-c", "pendulum", "paper-a"):
            (budget,) = controller_spec(self._points[name, "mpc"].scenario).budgets
            row: Row = {"scenario": name, "bound": budget.bound}
            for kind in LAWS:
                values, diverged = found[name, kind][:, BUDGET], found[name, kind][:, 0].any()
                (tail,) = pooled_tails(self._points[name, kind].scenario, outcomes[name, kind])
                row[kind] = estimate(values) | {
                    "verdict": verdict(values, budget, tail.size, bool(diverged))
                }
            rows.append(row)
        return rows
