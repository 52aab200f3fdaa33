"""What the page is told about a folder."""

import base64
import fcntl
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, in_process, wait_for

from lossympc_core.errors import RunError
from orchestrator.catalogue import load_scenario
from orchestrator.live import follower, tail
from orchestrator.live.follower import Follower
from orchestrator.loop.prepare import prepare
from orchestrator.results import folder as folders
from orchestrator.results.miss_log import MISS_LOG
from orchestrator.running.in_process import run_in_process
from orchestrator.running.options import RunOptions
from orchestrator.running.simulation import Simulation, open_recorder


def panel(picture, title):
    return next(one for one in picture["panels"] if one["title"] == title)


def series(picture, title, look):
    found = [text for name, text in panel(picture, title)["series"] if name == look]
    return np.squeeze([np.frombuffer(base64.b64decode(text), "<f8") for text in found])


@pytest.mark.parametrize("block", [1, 7, 64, 2**17])
def test_the_tail_has_the_last_whole_rows_wherever_the_file_is_cut(block, monkeypatch):
    monkeypatch.setattr(tail, "BLOCK", block)
    text, path = "k,v\n" + "".join(f"{k},{k / 8}\n" for k in range(12)), Path("rows.csv")
    for cut in range(len(text) + 1):
        path.write_text(text[:cut])
        whole = list(range(text[:cut].count("\n") - 1))[-5:]
        rows = {name: list(values) for name, values in tail.last_rows(path, 5).items()}
        assert rows == ({"k": whole, "v": [k / 8 for k in whole]} if whole else {})


def test_joining_late_does_not_read_the_start_of_the_file():
    Path("rows.csv").write_bytes(b"k\n\xff no number\n" + b"1\n" * tail.BLOCK)
    assert list(tail.last_rows(Path("rows.csv"), 3)["k"]) == [1, 1, 1]


def test_the_panels_hold_the_last_steps_of_the_run(monkeypatch):
    monkeypatch.setattr(follower, "WINDOW", 25)
    task = {"reference.H": [[1, 0, 0.5, 0]], "reference.value": 0.2, "plant.u_max": 1e6}
    phase = {"channel.sensor.2.phase": [{"at": 30, "loss": "50%"}, {"at": 99, "loss": "none"}]}
    run = in_process(load_scenario("wireless", {"run.steps": 40} | task | phase))
    picture, pushed = Follower(run.folder).picture(), "acceleration (m/s²)"
    expected = {
        ("row 1 of H x", "true state"): run.x[:, 0] + 0.5 * run.x[:, 2],
        ("row 1 of H x", "reference"): np.full(40, 0.2),
        ("angle (rad)", "true state"): run.x[:, 2],
        ("angle (rad)", "estimate"): run.xhat[:, 2],
        (pushed, "applied"): run.u[:, 0],
        (pushed, "command"): run.command[:, 0, 0],
        (pushed, "limit"): np.full(40, np.nan),
        ("link: camera", "lost"): np.where(run.arrivals[:, 0], np.nan, 1),
        ("link: encoder", "arrived"): np.where(run.arrivals[:, 1], 1, np.nan),
        ("link: encoder", "loss changes"): np.where(run.k == 30, 1, np.nan),
        ("link: actuator", "lost"): np.where(run.delivered, np.nan, 1),
        ("budget: tilt", "budget μ"): run.budgets[:, 0],
        ("budget: tilt", "spent in the step"): (run.x - run.target)[:, 2] ** 2,
    }
    for key, values in expected.items():
        np.testing.assert_allclose(series(picture, *key), values[15:], 1e-12, err_msg=str(key))
    lost = 100 * (~run.arrivals[15:, 1]).mean()
    assert panel(picture, "link: encoder")["note"] == f"{lost:.3g}% lost; set to 50%"
    assert "limited at 1e+06" in panel(picture, pushed)["note"]
    assert picture["span"] == pytest.approx([0.3, 0.8]) and "last 25 steps" in picture["notes"]


def test_a_packet_that_is_not_yet_due_is_not_lost():
    run = in_process(load_scenario("wireless", {"run.steps": 1}))
    picture = Follower(run.folder).picture()
    assert not run.arrivals[0, 1] and np.isnan(series(picture, "link: encoder", "lost"))


def test_misses_are_shown_while_the_run_lasts_and_afterwards(forked_nodes):
    quiet = {"channel.loss": "none", "run.steps": 40}
    misses = {"run.misses": {"sensor": [3, 9, 30], "input": [5], "plan": [7, 8]}}
    expected = {"sensor": [3, 9], "input": [5], "plan": [7, 8]}

    def shown():
        picture = view.picture()
        marks = {kind: series(picture, f"deadline: {kind}", "missed") for kind in expected}
        found = {kind: np.flatnonzero(one == 1).tolist() for kind, one in marks.items()}
        return found, panel(picture, "deadline: sensor")["note"]

    with Simulation(load_scenario("pendulum", quiet | misses), out="run", report=False) as running:
        view = Follower(running.folder)
        running.run_until(20)
        wait_for(lambda: shown() == (expected, "2 missed so far"))
        assert running.stop().summary["misses"] == {"sensor": 2, "input": 1, "plan": 2}
    assert shown() == (expected, "2 missed so far") and not Path("run", MISS_LOG).exists()


def test_each_state_of_a_folder_is_named_with_why_changes_are_off(monkeypatch):
    view, prepared = Follower(Path("run")), prepare(load_scenario("pendulum", {"run.steps": 5}))

    def says(headline, off):
        picture = view.picture()
        return picture["headline"].startswith(headline) and off in picture["off"]

    assert says("Waiting for a run to start in run", "no run")
    recorder = open_recorder(prepared, "run", False, None)
    assert says("Running (in-process): 0 of 5", "in-process")
    run_in_process(prepared, recorder, lambda steps: None)
    assert says("Done: 5 steps", "has ended") and view.picture()["panels"]
    recorder = open_recorder(prepared, "run", True, RunOptions())
    assert says("Running (lockstep)", "") and not view.picture()["off"]
    assert not view.picture()["panels"]
    monkeypatch.setattr(follower, "LAST_WORDS", 0)
    fcntl.flock(folders._claims[Path("run").resolve()], fcntl.LOCK_UN)  # As if it were killed.
    wait_for(lambda: says("Killed after 0 of 5", "has ended"))
    recorder.finish(RunError("it broke", "plant", 0))
    assert says("Failed after 0 of 5 steps: plant failed at step 0: it broke", "has ended")
    with Path("run/trajectory.csv").open("a") as file:
        file.write("not,a,row\n")
    assert says("Cannot read the run in run", "no run")


def test_the_runs_of_earlier_releases_are_shown():
    old = [path.parent for path in (ROOT / "tests" / "release").rglob("trajectory.csv")]
    assert old
    for i, folder in enumerate(old):
        picture = Follower(shutil.copytree(folder, Path(str(i)))).picture()
        assert picture["panels"], (folder, picture["headline"])
