"""Measure every speed side by side: `python benchmarks/speed.py`, on an idle machine.

A machine's speed drifts, so the things compared take turns, and each figure is the median round.
A plan includes the estimator's update, the moments, the renewed budget and the solve: all the
controller's work in a step except acting on z_k.
"""

import itertools
import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import psutil
from batches import cold, faster, studies
from plans import limits, links, plan_and_act, ready

from controller.laws.choice import design_law
from controller.online.first_plan import least_bounds
from lossympc_core.scenario.build import build_scenario
from lossympc_core.scenario.specs import controller_spec
from orchestrator.catalogue import load_scenario
from orchestrator.loop.prepare import prepare
from orchestrator.running.simulation import Simulation

clock = time.perf_counter


def timed(work, repeats):
    times = []
    for _ in range(repeats):
        began = clock()
        work()
        times.append(clock() - began)
    return float(np.median(times))


def large():
    """Set-up and plan times and peak memory for a random plant. It runs in a process of its own."""
    rng = np.random.default_rng(0)
    A = rng.standard_normal((40, 40))
    plant = {"A": 1.02 * A / np.abs(np.linalg.eigvals(A)).max(), "Sigma_w": 0.1, "Sigma_v": 0.1}
    plant |= {"B": rng.standard_normal((40, 10)), "C": rng.standard_normal((10, 40))}
    budget = {"H": rng.standard_normal((5, 40)), "bound": 1e9}
    tables = {"plant": plant, "controller": {"horizon": 20, "arrival": 0.7}, "constraint": [budget]}
    tables |= {"channel": {"loss": 0.3}, "run": {"steps": 50}}
    free = design_law(controller_spec(build_scenario(tables, Path())))
    least = least_bounds(free.design)[0]
    budget["bound"] = (least + free.first.values[1]) / 2  # So that it binds.
    del free
    began = clock()
    prepared = prepare(build_scenario(tables, Path()))
    set_up, (plan, _) = clock() - began, plan_and_act(prepared)
    print(json.dumps([set_up, plan, psutil.Process().memory_info().rss / 1e6]))


def step_in_processes(scratch):
    scenario = load_scenario("paper-a", {"run.steps": 3000})
    with Simulation(scenario, out=scratch / "steps", overwrite=True, report=False) as simulation:
        return float(np.median(np.diff(simulation.wait().timing["applied_at"])))


def command(scratch, *words):
    line = [sys.executable, "-m", "orchestrator", *words, "--out", scratch / "out", "--overwrite"]
    return lambda: subprocess.run(line, check=True, capture_output=True)


def row(measure, figures):
    print(f"| {measure} | {figures} |", flush=True)


def main(scratch):
    from baselines import cvxpy_forms, ring

    cpuinfo = Path("/proc/cpuinfo").read_text() if sys.platform == "linux" else ""
    cpu = cpuinfo.partition("model name")[2].partition("\n")[0].strip("\t :") or platform.machine()
    print(
        f"{cpu}, {os.cpu_count()} cores, Python {platform.python_version()}, NumPy {np.__version__}"
    )
    print("\n| measure | figures |\n|---|---|")
    plain, longer = ready("paper-a"), ready("paper-a", {"controller.horizon": 50})
    planner, forms = plain.planner, cvxpy_forms(plain.planner)
    for name, solve in forms.items():
        if not np.isclose(solve(), planner.first.values[0], rtol=1e-4):
            sys.exit(f"CVXPY, {name}, has another optimum: {solve()}")
    rounds = [
        (
            *plan_and_act(plain, 10),
            plan_and_act(longer, 2)[0],
            *(timed(solve, 10) for solve in forms.values()),
        )
        for _ in range(7)
    ]
    plan, act, long, *theirs = np.median(rounds, axis=0)
    for name, solve in zip(forms, theirs, strict=True):
        row(f"a plan, against CVXPY {name}", faster(plan, solve))
    row("acting, against a plan", f"{1e6 * act:.2g} µs: {act / plan:.2f}")
    for measure in itertools.chain(
        studies("paper-a", 10_000, "CVXPY built anew", lambda: timed(forms["built anew"], 50)),
        studies(
            "tank", 2000, "OSQP", lambda: cold("tank", 25, False, {"controller.solver": "osqp"})
        ),
        links(),
        limits(),
    ):
        row(*measure)

    trios = [(plan_and_act(plain, 10)[0], ring(), step_in_processes(scratch)) for _ in range(5)]
    alone, lap, step = sorted(trios, key=lambda trio: trio[2] / (trio[0] + trio[1]))[2]
    figures = f"{1e6 * step:.0f} µs, against {1e6 * alone:.0f} µs and {1e6 * lap:.0f} µs"
    figures += f": {step / (alone + lap):.2f} times"
    row("a step in processes, against a plan and a ring", figures)

    study = ("study", "paper-a", "--runs", "16000", "--workers")
    one, two = (timed(command(scratch, *study, workers), 1) for workers in "12")
    figures = f"{one:.1f} s and {two:.1f} s: {one / two:.2f} times"
    row("two workers against one, whole command", figures)

    figures = f"{1e6 * long:.0f} µs: {long / plan:.1f} times"
    row("a plan at N = 50, against N = 5", figures)

    output = subprocess.check_output([sys.executable, __file__, "large"])
    set_up, large_plan, megabytes = json.loads(output)
    row(
        "40 states, 10 inputs, 10 outputs, N = 20",
        f"set-up {set_up:.2f} s, a plan {1e3 * large_plan:.1f} ms, {megabytes:.0f} MB",
    )
    whole = timed(command(scratch, "run", "paper-a"), 5)
    row("`lossympc run paper-a`, start to exit", f"{whole:.2f} s")


if __name__ == "__main__":
    if sys.argv[1:] == ["large"]:
        large()
    else:
        with tempfile.TemporaryDirectory() as folder:
            main(Path(folder))
