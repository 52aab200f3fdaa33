"""The public names of `lossympc`, and the examples that use them."""

import inspect
from pathlib import Path

import control
import numpy as np
import pytest
from scipy import signal
from support import ROOT, cli, in_process

import lossympc
from lossympc_core.scenario.specs import linear_model

A, B, C = [[0, 1], [9.8, 0]], [[0], [1]], [[1, 0]]
NOISE = {"Sigma_w": 1e-3, "Sigma_v": 1e-3}
EXAMPLES = ROOT / "examples"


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
    for bad in ([1, 2, 3], [np.inf, 0], "lost"):
        with pytest.raises(lossympc.InputError, match="None for a lost one"):
            controller.act(bad)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: lossympc.study(controllers=[{}]), "class or function itself"),
        (lambda: lossympc.study(runs=1e1), "whole number"),
        (lambda: lossympc.study(sweep={"run.index": [1, 2]}), "sets it"),
        (lambda: lossympc.run("pendulum", {"channel.loss": "60%"}), "load_scenario"),
        (lambda: lossympc.save_scenario(lossympc.load_scenario(), "x.toml"), "folder"),
    ],
)
def test_a_natural_mistake_gets_a_remedy(call, words):
    with pytest.raises(lossympc.InputError, match=words):
        call()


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
