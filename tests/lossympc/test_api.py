"""`import lossympc`, in scripts, in a notebook and with the user's own code."""

import inspect
import os
import subprocess
import sys
from pathlib import Path

import control
import numpy as np
import pytest
from scipy import signal
from support import HANG, ROOT, cli, cli_json, in_process, trajectory

import lossympc
from lossympc_core.scenario.specs import linear_model

A, B, C = [[0, 1], [9.8, 0]], [[0], [1]], [[1, 0]]
NOISE = {"Sigma_w": 1e-3, "Sigma_v": 1e-3}
EXAMPLES = ROOT / "examples"


def python(*arguments):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=HANG)


def test_every_public_name_is_documented():
    for name in set(lossympc.__all__) - {"__version__"}:
        assert inspect.getdoc(getattr(lossympc, name)), name
        assert name in (ROOT / "docs" / "python.md").read_text(encoding="utf-8"), name


def test_every_way_to_give_a_system_gives_the_same_model():
    held = control.ss(A, B, C, 0).sample(0.02)
    systems = [
        (None, {"A": np.array(A), "B": B, "C": C, "time": "continuous", "dt": 0.02}),
        (control.ss(A, B, C, 0), {"dt": 0.02}),
        (signal.StateSpace(A, B, C, 0), {"dt": 0.02}),
        (held, {}),
        (control.ss(held.A, held.B, C, 0, True), {"dt": 0.02}),
        (signal.StateSpace(held.A, held.B, C, 0, dt=0.02), {}),
    ]
    for system, plant in systems:
        model = linear_model(lossympc.make_scenario(system, plant=plant | NOISE).plant)
        np.testing.assert_allclose(np.hstack([model.A, model.B]), np.hstack([held.A, held.B]))
        assert model.dt == 0.02


@pytest.mark.parametrize(
    ("system", "plant", "words"),
    [
        (control.tf([1], [1, 1]), {}, "control.ss"),
        (control.ss(A, B, C, 0), {}, "plant.dt"),
        (control.ss(A, B, C, 1), {"dt": 0.1}, "feedthrough"),
        (control.ss(A, B, C, 0, 0.1), {"dt": 0.2}, "already gives it"),
        (control.ss(A, B, C, 0, None), {"dt": 0.2}, "could be either"),
    ],
)
def test_an_unfit_system_is_refused(system, plant, words):
    with pytest.raises(lossympc.InputError, match=words):
        lossympc.make_scenario(system, plant=plant | NOISE)


def test_a_saved_scenario_runs_the_same_and_its_result_loads(caplog):
    system = control.ss(A, B, C, 0, states=["angle", "rate"])
    scenario = lossympc.make_scenario(system, plant={"dt": 0.02, "u_max": 3, **NOISE})
    assert scenario.plant.state_names == ("angle", "rate") and scenario.plant.input_names is None
    result = lossympc.run(scenario, in_process=True, report=False)
    assert "actuator's limits" in caplog.text
    again = in_process(lossympc.load_scenario(lossympc.save_scenario(scenario, "saved")))
    np.testing.assert_array_equal(lossympc.load_result(result.folder).x, again.x)


def test_the_controller_alone_gives_the_inputs_of_a_run():
    scenario = lossympc.load_scenario("pendulum", {"plant.u_max": 100, "run.steps": 40})
    run, controller = in_process(scenario), lossympc.Controller(scenario)
    for k in run.k:
        if k % 2:
            controller.plan()
            controller.plan()
        u = np.minimum(controller.act(run.y[k] if run.arrived[k] else None), 100)
        controller.applied(u)
        np.testing.assert_allclose(u, run.u[k], rtol=1e-9)
        assert controller.predicted_cost == pytest.approx(run.predicted_cost[k])
    for bad in ([1, 2, 3], [np.nan, 0], "lost"):
        with pytest.raises(lossympc.InputError, match="None for a lost one"):
            controller.act(bad)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: lossympc.study(controllers=[dict]), "FILE.py:Class"),
        (lambda: lossympc.study(runs=1e1), "whole number"),
        (lambda: lossympc.study(sweep={"run.index": [1, 2]}), "sets it"),
        (lambda: lossympc.run("pendulum", {"channel.loss": "60%"}), "load_scenario"),
        (lambda: lossympc.save_scenario(lossympc.load_scenario(), "x.toml"), "folder"),
    ],
)
def test_a_natural_mistake_gets_a_remedy(call, words):
    with pytest.raises(lossympc.InputError, match=words):
        call()


def test_no_import_is_left_running_beside_the_users_code():
    # Two threads that import Matplotlib at once can each find the other's modules half made.
    Path("script.py").write_text(
        "import sys, lossympc\n"
        "with lossympc.Simulation('pendulum', out='run'):\n"
        "    print(hasattr(sys.modules.get('matplotlib.figure'), 'Figure'))\n"
    )
    done = python("script.py")
    assert (done.stdout, done.returncode) == ("True\n", 0), done.stderr


def test_a_script_needs_no_main_guard():
    Path("script.py").write_text(
        "import lossympc\n"
        "scenario = lossympc.load_scenario('paper-a', {'run.steps': 10})\n"
        "print(len(lossympc.run(scenario, report=False).x))\n"
        "print(lossympc.study(scenario, runs=6, workers=2, report=False).discounted_cost.shape)\n"
    )
    assert python("script.py").stdout == "10\n(1, 6)\n"


@pytest.mark.parametrize("name", ["plant", "controller"])
def test_importing_beside_a_file_with_one_of_our_names_names_the_clash(name):
    Path(f"{name}.py").write_text("raise SystemExit('it was run')")
    assert f"{name}.py clashes" in python("-c", "import lossympc").stderr


def test_it_works_inside_a_real_kernel():
    from jupyter_client.manager import start_new_kernel

    cell = (
        "import asyncio, lossympc\n"
        "asyncio.get_running_loop()\n"
        "scenario = lossympc.load_scenario('pendulum', {'run.steps': 10})\n"
        "lossympc.study(scenario, runs=4, workers=2, report=False)\n"
        "async with lossympc.AsyncSimulation(scenario, report=False) as simulation:\n"
        "    await simulation.wait()\n"
        "lossympc.run(scenario, report=False).plot()"
    )
    environment = {key: value for key, value in os.environ.items() if key != "MPLBACKEND"}
    manager, client = start_new_kernel(startup_timeout=HANG, env=environment)
    try:
        shown = []
        reply = client.execute_interactive(cell, timeout=HANG, output_hook=shown.append)
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
    assert reply["content"]["status"] == "ok", reply["content"]
    assert sum("image/png" in one["content"].get("data", {}) for one in shown) == 1


WRAPPER = """
import lossympc
class Mine:
    def __init__(self, spec):
        print("chatter")
        self.inner = lossympc.Controller(spec)
        self.plan, self.act, self.applied = self.inner.plan, self.inner.act, self.inner.applied
    @property
    def estimate(self):
        return self.inner.estimate
"""


def test_a_custom_controller_meets_the_same_noise_in_processes_and_in_studies():
    Path("controller.py").write_text(WRAPPER)
    flags = ("pendulum", "--steps", 20, "--controller")
    summary = cli_json("run", *flags, "controller.py:Mine", "--out", "run")
    ours, theirs = cli_json("study", *flags, "mpc,controller.py:Mine", "--runs", 3)["results"]
    assert summary["controller"] == theirs["controller"] == "controller.py:Mine"
    assert theirs["discounted_cost"] == pytest.approx(ours["discounted_cost"])
    mine, built_in = (
        lossympc.load_result("run"),
        in_process(lossympc.load_scenario("pendulum", {"run.steps": 20})),
    )
    np.testing.assert_array_equal(
        np.hstack([mine.u, mine.xhat]), np.hstack([built_in.u, built_in.xhat])
    )
    Path("controller.py").unlink()
    assert trajectory(in_process(lossympc.load_scenario("run"), "again").folder) == trajectory(
        "run"
    )


FAULTY = """
class Mine:
    def __init__(self, spec):
        self.k = -1
    def act(self, y):
        self.k += 1
        return [1 / (4 - self.k), 0]
class Short(Mine):
    def act(self, y):
        return 0
def step(x, u, dt):
    return x[7]
class Blank(Mine):
    def act(self, y):
        return [float("nan"), 0]
"""


@pytest.mark.parametrize(
    ("key", "name", "words"),
    [
        ("controller.kind", "Mine", "controller failed at step 4: ZeroDivision.*mine.py, line 7"),
        ("controller.kind", "Short", "act must give a real vector of length 2"),
        ("controller.kind", "Blank", "act returned NaN"),
        ("plant.dynamics", "step", "plant failed at step 0: IndexError.*mine.py, line 12"),
    ],
)
def test_a_fault_in_the_users_code_shows_their_file_and_line(key, name, words):
    Path("mine.py").write_text(FAULTY)
    scenario = lossympc.load_scenario("pendulum", {key: f"mine.py:{name}"})
    for alone in (True, False):
        with pytest.raises(lossympc.RunError, match=words) as caught:
            lossympc.run(scenario, in_process=alone, report=False)
        assert len(lossympc.load_result(caught.value.folder).k) == caught.value.step
    with pytest.raises(lossympc.RunError, match=words):
        lossympc.study(scenario, runs=2, workers=2 if name == "Mine" else 1, report=False)


@pytest.mark.parametrize(
    ("source", "reference", "words"),
    [
        ("class Mine: pass", "mine.py:Mien", "Did you mean 'Mine'"),
        ("\nclass Mine(:", "mine.py:Mine", "line 2"),
        ("", "other.py:Mine", "no file"),
        ("", "mine.py", "mine.py:MyClass"),
    ],
)
def test_code_that_cannot_load_is_refused_before_anything_starts(source, reference, words):
    Path("mine.py").write_text(source)
    refused = cli("run", "--controller", reference)
    assert refused.exit_code == 2 and words in refused.stderr and not Path("results").exists()


def test_example_the_linear_controller_balances_the_nonlinear_pendulum():
    result = lossympc.run(EXAMPLES / "nonlinear_pendulum.toml", report=False)
    linear = in_process(lossympc.change_scenario(result.scenario, {"plant.dynamics": None}))
    assert result.x[0, 0] > 0.8 and np.abs(result.x[-50:, 0]).max() < 0.15
    # The first step differs by what the sine takes off gravity.
    angle = result.x[0, 0]
    gap = 0.02 * 9.8 * (np.sin(angle) - angle)
    assert result.x[1, 1] - linear.x[1, 1] == pytest.approx(gap, rel=0.05)


def test_example_custom_controllers():
    kinds = [f"{EXAMPLES}/custom_controller.py:{name}" for name in ("HoldLast", "Gentle")]
    scenario = lossympc.load_scenario(EXAMPLES / "own_gains.toml")
    found = lossympc.study(scenario, runs=5, controllers=["lqg", kinds[0]], workers=1, report=False)
    assert (
        np.all(found.average_cost[0] < found.average_cost[1]) and found.results[1]["diverged"] == 0
    )
    gentle = in_process(lossympc.change_scenario(scenario, {"controller.kind": kinds[1]}))
    assert np.abs(np.diff(gentle.u[:, 0])).max() == pytest.approx(2)


def test_example_the_tank_keeps_two_budgets_that_lqg_breaks():
    scenario = lossympc.load_scenario("tank", {"run.steps": 90})
    assert lossympc.check(scenario).active == [True, True]
    mpc, lqg = lossympc.study(
        scenario, runs=30, controllers=["mpc", "lqg"], workers=1, report=False
    ).results
    assert mpc["fallbacks"] == 0
    assert "violated" not in [one["verdict"] for one in mpc["constraints"]]
    assert [one["verdict"] for one in lqg["constraints"]] == ["violated"] * 2


def test_example_integration_tests_pass_as_a_users_own():
    Path("test_outage.py").write_bytes((EXAMPLES / "test_outage.py").read_bytes())
    done = python("-m", "pytest", "-q", "-p", "no:cacheprovider", "test_outage.py")
    assert done.returncode == 0 and "2 passed" in done.stdout, done.stdout
