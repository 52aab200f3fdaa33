"""What the benchmarks compare. Nothing here is timed."""

import runpy
from pathlib import Path

import pytest

from orchestrator.catalogue import load_scenario
from orchestrator.loop.prepare import prepare

SCRIPT = Path(__file__).parents[1] / "benchmarks" / "traces.py"


def test_each_design_meets_the_half_that_it_has_not_seen(tmp_path):
    trace = tmp_path / "log.txt"
    trace.write_text("\n".join("1" * 60 + "1" * 20 + "0" * 30 + "1" * 10))
    script = runpy.run_path(str(SCRIPT))
    script["DOUBLE_INTEGRATOR"]["run"]["steps"] = 10
    rows = list(script["compare"](str(trace), 2, tmp_path))
    assert [row[1:4] for row in rows] == [
        ["1 → 2", "0% → 50%", "independent"],
        ["1 → 2", "0% → 50%", "chain of 1"],
        ["2 → 1", "50% → 0%", "independent"],
        ["2 → 1", "50% → 0%", "chain of 2"],
    ]
    assert rows[0][4:] == rows[1][4:]
    assert float(rows[0][5]) < float(rows[2][5]) < float(rows[3][5])  # The cost bounds.


def test_every_cvxpy_baseline_solves_the_same_problem():
    planner = prepare(load_scenario("paper-a")).planner
    forms = runpy.run_path(str(SCRIPT.with_name("baselines.py")))["cvxpy_forms"](planner)
    costs = [solve() for solve in forms.values()]
    assert costs == pytest.approx([planner.first.values[0]] * 3, rel=1e-4)
