"""`lossympc run` and `lossympc init`, and the folder that a run leaves."""

from pathlib import Path

import numpy as np
import pytest
from support import cli, cli_json, in_process, rows_in, trajectory

from lossympc_core.scenario.specs import controller_spec
from orchestrator.catalogue import bundled_names, load_scenario
from orchestrator.report.results import RunResult
from orchestrator.results.folder import claim_folder

pytestmark = pytest.mark.usefixtures("no_reports")


def test_the_summary_agrees_with_the_rows():
    summary = cli_json("run", "--in-process", "--steps", 600, "--seed", 2, "--out", "run")
    result, scenario = RunResult("run"), load_scenario("pendulum")
    Q, R, H = scenario.controller.Q, scenario.controller.R, scenario.constraint[0].H
    stage = ((result.x @ Q) * result.x).sum(1) + ((result.u @ R) * result.u).sum(1)
    spent = 0.8**result.k @ np.square(result.x @ H.T).sum(1)
    assert (summary["status"], summary["seed"], summary["steps_done"]) == ("done", 2, 600)
    assert summary["discounted_cost"] == pytest.approx(0.99**result.k @ stage)
    assert summary["average_cost"] == pytest.approx(stage.mean())
    assert summary["constraints"][0]["value"] == pytest.approx(spent)
    assert summary["loss"]["seen"] == pytest.approx(1 - result.arrived.mean())
    assert summary["cost_bound"] == result.predicted_cost[0] and result.budgets[0, 0] == 2
    header = "k,t,x1,x2,x3,x4,y1,y2,arrived,u1,u2,xhat1,xhat2,xhat3,xhat4,budget1,predicted_cost"
    assert trajectory("run").decode().startswith(header)


def test_a_longer_run_extends_a_shorter_one_and_all_controllers_meet_the_same_noise():
    short = in_process(load_scenario("pendulum", {"run.steps": 100}), "short")
    long = in_process(load_scenario("pendulum", {"run.steps": 200}), "long")
    other = in_process(load_scenario("pendulum", {"run.steps": 200, "controller.kind": "lqg"}))
    reseeded = in_process(load_scenario("pendulum", {"run.steps": 100, "run.seed": 1}), "seed")
    assert trajectory("long").startswith(trajectory("short"))
    assert not np.any(short.x == reseeded.x)
    model = controller_spec(long.scenario).model

    def noise(run):
        w = run.x[1:] - run.x[:-1] @ model.A.T - run.u[:-1] @ model.B.T
        return np.column_stack([w, (run.y - run.x @ model.C.T)[1:], run.arrived[1:]])

    np.testing.assert_allclose(noise(long), noise(other), atol=1e-10)
    assert not np.allclose(long.u, other.u)


@pytest.mark.parametrize("name", bundled_names())
def test_every_bundled_scenario_runs(name):
    result = in_process(load_scenario(name, {"run.steps": 10}))
    assert result.status == "done" and np.isfinite(result.u).all()


def test_a_scenario_without_a_constraint_or_with_a_long_horizon_runs():
    free = in_process(load_scenario("pendulum", {"constraint": [], "run.steps": 10}), "free")
    long = in_process(load_scenario("pendulum", {"controller.horizon": 50, "run.steps": 10}))
    assert free.budgets.shape == (10, 0) and np.isfinite(free.predicted_cost).all()
    assert long.predicted_cost[0] < free.predicted_cost[0]


def test_results_are_never_overwritten_unasked():
    in_process(load_scenario("pendulum", {"run.steps": 5}), "run")
    Path("run/notes.txt").write_text("mine")
    before = trajectory("run")
    refused = cli("run", "--in-process", "--out", "run")
    assert refused.exit_code == 2 and "--overwrite" in refused.stderr
    assert trajectory("run") == before
    assert cli("run", "--in-process", "--steps", 7, "--out", "run", "--overwrite").exit_code == 0
    assert rows_in("run") == 7 and Path("run/notes.txt").read_text() == "mine"


def test_a_folder_that_has_lost_rows_says_so():
    in_process(load_scenario("pendulum"), "run")
    Path("run/trajectory.csv").write_bytes(trajectory("run")[:5000])
    assert "of the 300 rows" in cli("report", "run").stderr


def test_a_folder_of_other_files_is_refused_even_with_overwrite():
    Path("scenario.toml").write_text("mine")
    assert cli("run", "--out", ".", "--overwrite").exit_code == 2
    assert Path("scenario.toml").read_text() == "mine"


def test_runs_without_out_get_folders_of_their_own():
    scenario = load_scenario("pendulum", {"run.steps": 1, "name": "../up"})
    folders = {claim_folder(None, scenario.name) for _ in range(3)}
    assert len(folders) == 3 and {folder.parent for folder in folders} == {Path("results")}


def test_a_run_that_diverges_without_overflow_says_so():
    fallen = cli("run", "--in-process", "--loss", "100%", "--steps", 400, "--out", "fallen")
    assert "pendulum: Diverged" in fallen.stdout and RunResult("fallen").summary["diverged"]
    assert not in_process(load_scenario("pendulum")).summary["diverged"]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--set", "constraint.bound=1.9"], "1.98379"),
        (["--set", "controller.arrival=0.05"], "0.109"),
        (["--set", "plant.B=[[0,0],[0,0],[0,0],[0,0]]"], "not stabilisable"),
        (["--set", "plant.C=[[0,0,0,0],[0,0,0,0]]"], "not detectable"),
        (["--set", "controller.horizn=3"], "'horizon'"),
        (["--set", "horizon"], "KEY=VALUE"),
        (["--steps", "0"], "run.steps"),
        (["--controller", "mcp"], "'mpc'"),
        (["--loss", "140%"], "--loss"),
        (["--external", "plnt"], "'plant'"),
        (["--bind", "0.0.0.0"], "--bind"),
        (["--speed", "2"], "--realtime"),
        (["--in-process", "--realtime"], "separate processes"),
    ],
)
def test_bad_input_is_refused_before_anything_starts(flags, words):
    document = cli_json("run", "paper-a", "--out", "run", *flags, status=2)
    assert words in document["error"]["message"] and not Path("run").exists()


def test_init_writes_a_scenario_that_runs_and_keeps_an_existing_file():
    assert cli("init").exit_code == 0
    assert in_process(load_scenario("scenario.toml")).status == "done"
    Path("scenario.toml").write_text("mine")
    assert cli("init").exit_code == 2 and Path("scenario.toml").read_text() == "mine"


@pytest.mark.parametrize(
    ("words", "named"), [(("run", "--stpes", 5), "--steps"), (("study", "--runs", "x"), "--runs")]
)
def test_a_mistyped_flag_still_gives_a_json_document(words, named):
    document = cli_json(*words, status=2)
    assert document["status"] == "refused" and named in document["error"]["message"]
    assert cli(*words).stdout == ""
