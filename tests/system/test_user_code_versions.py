"""The user's code that ran is the code that was meant, and it cannot derail a run."""

import importlib
import json
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from support import HANG, cli, in_process, python, run_figures, run_study

import lossympc
from lossympc_core.usercode.calls import UserCode
from lossympc_core.usercode.patience import Patience
from lossympc_core.usercode.snapshot import Snapshot
from orchestrator.studies.pool import Pool

pytestmark = pytest.mark.usefixtures("forked_nodes", "no_reports")


def project(folder, body="import helper; u = helper.U", u=1, top="", files=()):
    """A scenario whose controller runs `body`, on line 5, to find its input."""
    mine = f"{top}\nclass Mine:\n    def __init__(self, spec): pass\n    def act(self, y):\n"
    mine += f"        {body}\n        return [u, 0]\n"
    helper = f"U = {u}\nclass Gain:\n    u = U\n"
    for name, text in {"mine.py": mine, "helper.py": helper, **dict(files)}.items():
        Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
        Path(folder, name).write_text(text)
    settings = {"controller.kind": f"{folder}/mine.py:Mine", "run.steps": 3}
    return lossympc.load_scenario("pendulum", settings)


def first_input(scenario):
    return lossympc.Controller(scenario).act(None)[0]


@pytest.mark.parametrize(
    "body",
    [
        "import helper; u = helper.U",
        "from helper import U as u",
        "import pack.inner; u = pack.inner.U",
        "from pack import inner; u = inner.U",
        "from bare.deep import U as u",
        "from plant import U as u",
        "import sys; sys.path.insert(0, __file__[:-8] + '/lib'); from tool import U as u",
        "import importlib; u = importlib.import_module('hel' + 'per').U",
        "import pickle, helper; u = pickle.loads(b'chelper\\nGain\\n.').u",
    ],
)
def test_imports_are_private_to_a_folder_and_see_an_edit(body, monkeypatch):
    again = "from helper import U"
    files = {"pack/__init__.py": "", "pack/inner.py": "from .last import U", "pack/last.py": again}
    files |= {"bare/deep.py": again, "plant.py": again, "lib/tool.py": again}
    a, b = project("a", body, 1, files=files), project("b", body, 2, files=files)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setitem(sys.modules, "helper", notebooks := type(sys)("helper"))
    assert [first_input(a), first_input(b), first_input(a)] == [1, 2, 1]
    assert first_input(project("a", body, 3)) == 3
    assert sys.modules["helper"] is notebooks and "pack" not in sys.modules
    assert importlib.import_module("plant.core").Plant


def test_a_pickle_from_one_run_loads_in_the_next():
    top = "import helper, pathlib, pickle; kept = pathlib.Path('kept')"
    first_input(project("a", "u = kept.write_bytes(pickle.dumps(helper.Gain()))", 1, top))
    assert first_input(project("a", "u = pickle.loads(kept.read_bytes()).u", 2, top)) == 2


def test_a_run_uses_its_snapshot_and_its_folder_replays_alone():
    body = "import helper; u = helper.U + int((HERE / 'data' / 'n.txt').read_text())"
    top = "import pathlib; HERE = pathlib.Path(__file__).parent"
    scenario = project("a", body, 1, top, {"data/n.txt": "10"})
    simulation = lossympc.Simulation(scenario, out="run", report=False)
    project("a", body, 2, top)
    with simulation:
        assert simulation.wait().u[0, 0] == 11
    Path("a/data/n.txt").write_text("20")
    assert first_input("run") == 11
    shutil.rmtree("a")
    assert first_input("run") == 11


def test_data_with_a_computed_name_is_found_beside_the_original():
    body = "u = int(open(__file__[:-2] + 'txt').read())"
    scenario = project("a", body, files={"mine.txt": "7"})
    assert lossympc.run(scenario, out="run", report=False).u[0, 0] == 7 == first_input("run")


def test_a_snapshot_runs_where_its_files_are_not():
    body = "import helper; u = helper.U + int(open(os.path.dirname(__file__) + '/' + 'n').read())"
    project("a", body, 1, "import os", {"n": "10"})
    snapshot = Snapshot.take("a/mine.py:Mine")
    shutil.rmtree("a")
    code = UserCode(snapshot, "controller")
    assert code.call(0, code.target(None).act, None) == [11, 0]


def test_a_study_keeps_one_version_through_an_edit_and_a_resume():
    scenario = project("a")
    run_study(scenario, "whole", Pool(1), runs=6, batch=2)

    def meddle(runs):
        project("a", u=5)
        if runs == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_study(scenario, "cut", Pool(1), runs=6, batch=2, progress=meddle)
    for name in ("again", "edited", "alone"):
        shutil.copytree("cut", name)
    flags = ("pendulum", "--set", "controller.kind=a/mine.py:Mine", "--steps", 3, "--runs", 6)
    for words in (("cut",), (*flags, "--out", "again")):
        told = cli("study", *words, "--resume").stderr
        assert "helper.py changed after this study began" in told and "without --resume" in told
    Path("edited/points/1/inputs/controller/helper.py").write_text("U = 5")
    with pytest.raises(lossympc.InputError, match="cannot mix two versions"):
        lossympc.resume_study("edited")
    shutil.rmtree("a")
    lossympc.resume_study("alone", report=False)
    for name in ("cut", "again", "alone"):
        np.testing.assert_array_equal(run_figures(name), run_figures("whole"))


def test_a_folder_with_the_file_alone_resumes():
    def stop(runs):
        if runs:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_study(project("a", "u = 1"), "cut", Pool(1), runs=4, batch=2, progress=stop)
    Path("cut/points/1/inputs/controller/mine.py.origin.json").unlink()
    assert lossympc.resume_study("cut", report=False).summary["results"][0]["runs"] == 4


def test_a_chdir_holds_for_their_code_alone():
    top = "import os; os.chdir(os.path.dirname(__file__))"
    scenario, here = (
        project("a", "u = int(open('n').read())", top=top, files={"n": "4"}),
        Path.cwd(),
    )
    assert in_process(scenario, "out").u[:, 0].tolist() == [4, 4, 4]
    assert Path.cwd() == here and not Path("a/out").exists()


@pytest.mark.parametrize("words", [("run", "--in-process"), ("study", "--runs", 2)])
def test_descriptor_1_stays_out_of_json(words):
    body = "u = os.write(1, b'raw'); ctypes.CDLL(None).puts(b'buffered'); 1 / 0"
    project("a", body, top="import atexit, ctypes, os; atexit.register(print, 'late')")
    done = python("-m", "orchestrator", *words, "--controller", "a/mine.py:Mine", "--json")
    assert json.loads(done.stdout)["status"] == "failed"
    assert all(word in done.stderr for word in ("raw", "buffered", "late"))


HUNG = r"failed at step 0: your code did not return within 0.2 s \(.*mine.py, line 5"
SPIN = "while True: u = 1"


@pytest.mark.parametrize("body", [SPIN, f"import time; time.sleep({HANG}); u = 1"])
def test_a_call_that_hangs_in_process_is_ended(body):
    with pytest.raises(lossympc.RunError, match=HUNG) as caught:
        options = lossympc.RunOptions(timeout=0.2)
        lossympc.run(project("a", body), options, in_process=True, report=False)
    assert lossympc.load_result(caught.value.folder).status == "failed"


@pytest.mark.parametrize("workers", [1, 2])
def test_a_call_that_hangs_in_a_study_is_ended_off_the_main_thread_and_on_workers(workers):
    arguments = {"runs": 2, "workers": workers, "timeout": 0.2, "report": False}
    with ThreadPoolExecutor() as thread, pytest.raises(lossympc.RunError, match=HUNG):
        thread.submit(lossympc.study, project("a", SPIN), **arguments).result(HANG)


def test_only_a_given_timeout_is_short_in_process():
    assert lossympc.RunOptions().patience == Patience(600, 3600)
    assert lossympc.RunOptions(timeout=10.0).patience == Patience(10, 30)
