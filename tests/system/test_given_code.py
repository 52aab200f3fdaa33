"""Classes and functions given as themselves, and controller.parameters, in each way of running."""

import json
import pickle
import threading
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from support import cli_json, python, trajectory

import lossympc
from lossympc_core.wire.abilities import require_abilities

pytestmark = pytest.mark.usefixtures("forked_nodes", "no_reports")


def scalar(controller=None, limits=None, **plant):
    plant = {"A": 0.9, "B": 1, "C": 1, "Sigma_w": 0.01, "Sigma_v": 0.01} | plant
    return lossympc.make_scenario(
        plant=plant, controller=controller, limits=limits, run={"steps": 5}
    )


def constant(level):
    class Mine:
        def __init__(self, spec, scale=1):
            self.u = level * scale * spec.parameters.get("gain", 1)

        def act(self, y):
            return self.u

    return Mine


def test_objects_run_as_they_are_at_each_run_and_the_folder_replays():
    level = np.array([0.1])
    scenario = scalar({"kind": constant(level)}, dynamics=lambda x, u, dt: 3 * u, Sigma_w=0)
    first = lossympc.run(scenario, out="first")
    travelled = pickle.loads(pickle.dumps(scenario))
    level[0] = 0.2
    with lossympc.Simulation(scenario, out="second") as simulation:
        second = simulation.wait()
    assert (first.u == 0.1).all() and (first.x[1:] == 3 * 0.1).all() and (second.u == 0.2).all()
    assert first.summary["controller"] == "Mine"
    for again in ("first", travelled):
        assert trajectory(lossympc.run(again, in_process=True).folder) == trajectory("first")


def test_a_study_tells_classes_of_one_name_apart_and_sweeps_their_parameters():
    kinds = [constant(1), partial(constant(1), scale=3), "mpc"]
    scenario = scalar({"Q": 0, "discount": 0.5}, Sigma_w=0)
    sweep = {"controller.parameters.gain": [1, 2]}
    found = lossympc.study(scenario, runs=2, controllers=kinds, sweep=sweep, workers=2)
    names = [row["controller"] for row in found.summary["results"]]
    assert names == ["Mine (1)", "Mine (2)", "mpc"] * 2
    notes = [[one["code"] for one in row["findings"]] for row in found.summary["results"]]
    assert ["unused-parameters" in codes for codes in notes] == [False, False, True] * 2
    expected = np.array([1, 3, 0, 2, 6, 0]) ** 2 * sum(0.5**k for k in range(5))
    np.testing.assert_allclose(found.discounted_cost[:, 0], expected, atol=1e-12)


def test_a_refusal_comes_before_any_folder():
    scenario = scalar({"kind": constant(threading.Lock())})
    for action in (lossympc.check, lossympc.run, lossympc.study, lossympc.Controller):
        with pytest.raises(lossympc.InputError, match="Mine → __init__ → level is a lock"):
            action(scenario)
    assert not list(Path().iterdir())
    with pytest.raises(lossympc.InputError, match=r"controller\.kind: .* without calling it"):
        scalar({"kind": lossympc.Controller(scalar())})


TABLE = {"K": [[1.0, 2.0]], "k": 1, "loss": "a.py", "on": [True], "none": [], "far": -np.inf}
TABLE |= {"a b": {"kind": "x.py:Y", "rows": [{"initial": 0.1}, 2]}}


def test_parameters_and_limits_reach_the_class_unchanged():
    class Mine:
        def __init__(self, spec):
            seen = [spec.parameters, spec.u_min.tolist(), spec.u_max.tolist(), spec.K, spec.M]
            Path("seen.json").write_text(json.dumps(seen, sort_keys=True))

        def act(self, y):
            return 0.0

    settings = {f"controller.parameters.{key}": value for key, value in TABLE.items()}
    settings["controller.parameters.K"] = np.array(TABLE["K"])
    scenario = scalar({"kind": Mine}, {"u_min": -1, "u_max": 5}, u_max=2)
    scenario = lossympc.change_scenario(scenario, settings)
    for source, options in ((scenario, {"out": "run"}), ("run", {"in_process": True})):
        lossympc.run(source, **options)
        expected = json.dumps([TABLE, [-1.0], [2.0], None, None], sort_keys=True)
        assert Path("seen.json").read_text() == expected
        Path("seen.json").unlink()
    with pytest.raises(lossympc.RunError, match="does not declare parameters"):
        require_abilities("controller", ["limits"], scenario)


def test_flags_reach_parameters():
    lossympc.save_scenario(scalar({"kind": constant(1), "Q": 0}), "saved")
    cli_json("run", "saved", "--in-process", "--set", "controller.parameters.gain=2", "--out", "a")
    assert (lossympc.load_result("a").u == 2).all()
    flags = ("--runs", 1, "--workers", 1, "--sweep", "controller.parameters.gain=1,3")
    rows = cli_json("study", "saved", *flags)["results"]
    assert [row["average_cost"]["mean"] for row in rows] == pytest.approx([1, 9])


@pytest.mark.parametrize("table", [3, {"a": None}, {"a": [1j]}, {1: 2}, {"a": np.zeros(10**6)}])
def test_parameters_that_a_file_cannot_hold_are_refused(table):
    with pytest.raises(lossympc.InputError, match=r"controller\.parameters"):
        scalar({"parameters": table})


NOTEBOOK = [
    "import numpy as np, lossympc\nclass Mine:\n    def act(self, y): return 1.0",
    """%precision 3
import numpy as np
class Mine(lossympc.Controller):
    def act(self, y):
        return np.clip(super().act(y), level(), level())
""",
    "%%time\ndef level():\n    return LEVEL",
    """LEVEL = 0.25
scenario = lossympc.load_scenario("pendulum", {"controller.kind": Mine, "run.steps": 4})
lossympc.run(scenario, in_process=True, out="run", report=False)
def stop(done):
    if done:
        raise ZeroDivisionError
try:
    lossympc.study(scenario, runs=60, workers=1, out="study", report=False, progress=stop)
except ZeroDivisionError:
    pass
""",
]

LATER = """
import lossympc
assert lossympc.load_result("study").status != "done"
lossympc.run("run", in_process=True, out="again", report=False)
lossympc.resume_study("study", workers=1, report=False)
"""


def test_a_notebooks_folders_replay_and_resume_when_its_kernel_is_gone(monkeypatch):
    from jupyter_client.manager import start_new_kernel

    for name in ("IPYTHONDIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(name, str(Path.cwd()))
    kernel, client = start_new_kernel(startup_timeout=120)
    try:
        for cell in NOTEBOOK:
            reply = client.execute_interactive(cell, timeout=120)["content"]
            assert reply["status"] == "ok", reply
    finally:
        client.stop_channels()
        kernel.shutdown_kernel(now=True)
    done = python("-c", LATER)
    assert done.returncode == 0, done.stderr
    run, study = lossympc.load_result("run"), lossympc.load_result("study")
    assert (run.u == 0.25).all() and trajectory("again") == trajectory("run")
    assert study.status == "done" and np.isfinite(study.discounted_cost).sum() == 60
    assert "LEVEL = 0.25" in Path("run/inputs/controller/as_defined.py").read_text()


def test_a_spec_with_a_matrix_for_an_optional_key_reaches_the_node():
    two = dict.fromkeys("BC", np.eye(2)) | {"A": 0.5 * np.eye(2), "u_max": 9}
    scenario = scalar({"offset_free": True, "load_noise": 0.1}, **two)
    lossympc.run(scenario, out="nodes")
    assert trajectory(lossympc.run(scenario, in_process=True).folder) == trajectory("nodes")
