"""Monte Carlo studies: their figures, their workers, and what survives an interruption."""

import csv
import json
import os
import shlex
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
from oracles import random_spec, with_bounds
from support import COMMAND, HANG, background, cli, cli_json, gone, in_process, wait_for

from lossympc_core.errors import DivergedError
from orchestrator.catalogue import BUNDLED, load_scenario
from orchestrator.cli.study import split_values
from orchestrator.results.estimates import estimate, verdict
from orchestrator.studies.points import grid
from orchestrator.studies.pool import Pool
from orchestrator.studies.study import Study

SMALL = ("study", "paper-a", "--runs", 24, "--steps", 40, "--controller", "mpc,lqg")


def runs_table(folder):
    with (Path(folder) / "runs.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def figures(folder):
    names = ("run_index", "loss", "average_cost", "discounted_cost", "constraint1")
    return np.array([[float(row[name]) for name in names] for row in runs_table(folder)])


def run_study(scenario, out, pool, runs=24, batch=None, progress=lambda runs: None):
    study = Study.create(scenario, grid(scenario, [], {}, runs), pool, out, False, batch)
    study.run(pool, progress)
    return study.summary


def test_the_summary_is_that_of_the_table_and_the_worst_run_replays_in_processes():
    mpc, lqg = cli_json(*SMALL, "--out", "study")["results"]
    ours, theirs = np.split(figures("study"), 2)
    assert (mpc["controller"], mpc["settings"], mpc["runs"]) == ("mpc", {}, 24)
    assert mpc["discounted_cost"]["mean"] == pytest.approx(ours[:, 3].mean())
    assert lqg["constraints"][0]["stderr"] == pytest.approx(theirs[:, 4].std(ddof=1) / np.sqrt(24))
    assert lqg["cost_difference"]["mean"] == pytest.approx((theirs - ours)[:, 3].mean())
    np.testing.assert_array_equal(ours[:, 1], theirs[:, 1])  # The same losses, run by run.
    worst = ours[ours[:, 3].argmax()]
    assert mpc["worst"]["run_index"] == worst[0]
    replay = cli_json(*shlex.split(mpc["worst"]["replay"])[1:], "--out", "replay")
    assert replay["mode"] == "lockstep"
    found = [replay["loss"]["seen"], replay["average_cost"], replay["discounted_cost"]]
    assert [*found, replay["constraints"][0]["value"]] == pytest.approx(worst[1:], rel=1e-7)


def test_results_do_not_depend_on_workers_or_batches():
    scenario = load_scenario("pendulum", {"run.steps": 30, "channel.loss": "gemodel 20% 30%"})
    run_study(scenario, "one", Pool(1))
    run_study(scenario, "two", Pool(2), batch=5)
    np.testing.assert_allclose(figures("two"), figures("one"), rtol=1e-8)
    bands = [np.loadtxt(f"{name}/bands.csv", delimiter=",", skiprows=1) for name in ("one", "two")]
    np.testing.assert_allclose(*bands, rtol=1e-4)
    third = in_process(load_scenario("one/scenario.toml", {"run.index": 3}))
    assert third.summary["discounted_cost"] == pytest.approx(figures("one")[3, 3], rel=1e-8)


def test_a_sweep_makes_a_grid_in_which_an_infeasible_point_is_a_row():
    sweeps = ("--sweep", "constraint.bound=1.5,3", "--sweep", "channel.loss=20%,pattern 10")
    rows = cli_json("study", "paper-a", "--runs", 8, "--steps", 20, *sweeps)["results"]
    assert [list(row["settings"].values()) for row in rows] == [
        [1.5, "20%"],
        [1.5, "pattern 10"],
        [3, "20%"],
        [3, "pattern 10"],
    ]
    assert [row["runs"] for row in rows] == [0, 0, 8, 8] and "1.98379" in rows[0]["reason"]
    assert rows[3]["loss"]["mean"] == 0.5
    assert rows[2]["cost_bound"] == rows[3]["cost_bound"], "the controller's λ stays as it was"
    assert "too-few-steps" in [finding["code"] for finding in rows[2]["findings"]]


def test_values_are_split_at_commas_outside_brackets_and_quotes():
    assert split_values('1, [2, 3],"a,b", 40%,') == [1, [2, 3], "a,b", "40%"]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--runs", 0], "--runs"),
        (["--runs", 10**9], "10,000,000"),
        (["--sweep", "controller.horizn=1,2"], "'horizon'"),
        (["--sweep", "controller.horizon=5,0"], "controller.horizon"),
        (["--sweep", "controller.horizon="], "no values"),
        (["--sweep", "run.seed=" + ",".join(map(str, range(1001)))], "1,000"),
        (["--set", "constraint.bound=1"], "infeasible"),
        (["--workers", 0], "--workers"),
    ],
)
def test_a_bad_study_is_refused_at_once(flags, words):
    assert words in cli_json("study", "--out", "study", *flags, status=2)["error"]["message"]
    assert not Path("study").exists()


def test_diverged_runs_are_counted_and_kept_and_leave_the_others_alone():
    Path("wild.toml").write_text(
        "[plant]\nA = 30\nB = 1\nC = 1\nSigma_w = 1\nSigma_v = 1\n[run]\nsteps = 200\n"
        "[[constraint]]\nH = 1\nbound = 1e5\ndiscount = 0.5"
    )
    # About two runs in five fall into an outage without end.
    summary = run_study(
        load_scenario("wild.toml", {"channel.loss": "gemodel 0.25% 0%"}), "s", Pool(1)
    )
    (row,), table = summary["results"], runs_table("s")
    assert row["runs"] == 24 and row["constraints"][0]["verdict"] == "violated"
    assert 0 < row["diverged"] == sum(one["diverged"] == "1" for one in table) < 24
    assert np.isfinite(figures("s")).all() and row["worst"]["diverged"]
    with pytest.raises(DivergedError):  # So the batch did hold a run that overflowed.
        in_process(load_scenario("s", {"run.index": row["worst"]["run_index"]}), "worst")
    healthy = next(one for one in table if one["diverged"] == "0")
    alone = in_process(load_scenario("s/scenario.toml", {"run.index": int(healthy["run_index"])}))
    assert alone.summary["average_cost"] == pytest.approx(float(healthy["average_cost"]))


@pytest.mark.parametrize(
    ("bound", "steps", "diverged", "expected"),
    [
        (2.3, 500, False, "met"),
        (2.1, 500, False, "undecided"),
        (1.9, 500, False, "undecided"),
        (1.7, 500, False, "violated"),
        (2.3, 500, True, "undecided"),
        (2.3, 5, False, "undecided"),
    ],
)
def test_a_verdict_needs_two_standard_errors_and_enough_steps(bound, steps, diverged, expected):
    values = np.tile([1.0, 3.0], 50)
    assert estimate(values) == pytest.approx({"mean": 2, "stderr": 0.1005}, abs=1e-4)
    assert (
        verdict(values, with_bounds(random_spec(0), bound).budgets[0], steps, diverged) == expected
    )


def test_an_interrupted_study_keeps_its_batches_and_resumes_to_the_same_result():
    flags = ("paper-a", "--runs", 600, "--batch", 20, "--workers", 2, "--json", "--out", "cut")
    with background(*COMMAND, "study", *flags, start_new_session=True) as study:
        wait_for(lambda: len(list(Path("cut/batches").glob("*.npz"))) >= 2)
        workers = study.children()
        study.suspend()  # So that it cannot finish meanwhile.
        assert "another run is using it" in cli("study", "cut", "--resume").stderr
        study.resume()
        os.killpg(study.pid, signal.SIGINT)
        output, errors = study.communicate(timeout=HANG)
    summary = json.loads(output)
    assert study.returncode == 130 and "--resume" in errors and "Traceback" not in errors
    assert summary["status"] == "interrupted" and 40 <= summary["results"][0]["runs"] < 600
    wait_for(lambda: all(gone(worker.pid) for worker in workers))
    assert "other settings" in cli("study", *flags, "--resume", "--seed", 1).stderr
    progress = []
    Study.reopen(Path("cut")).run(Pool(1), progress.append)
    assert progress[0] == summary["results"][0]["runs"] and progress[-1] == 600
    assert cli_json("study", "cut", "--resume")["status"] == "done"
    run_study(load_scenario("paper-a"), "whole", Pool(1), runs=600)
    np.testing.assert_allclose(figures("cut"), figures("whole"), rtol=1e-6)


@pytest.mark.parametrize("victim", ["worker", "parent"])
def test_a_killed_study_leaves_no_process_behind(victim):
    flags = ("paper-a", "--runs", 10**5, "--batch", 10, "--workers", 2, "--out", "cut")
    with background(*COMMAND, "study", *flags) as study:
        wait_for(lambda: list(Path("cut/batches").glob("*.npz")))
        children = study.children()
        worker = next(one for one in children if "popen_loky" in " ".join(one.cmdline()))
        # A terminal sends Ctrl-C to the workers too, which must leave it to their parent.
        enough = len(list(Path("cut/batches").iterdir())) + 6
        worker.send_signal(signal.SIGINT)
        wait_for(
            lambda: study.poll() is not None or Path(f"cut/batches/1-{10 * enough}.npz").exists()
        )
        assert study.poll() is None
        (worker if victim == "worker" else study).kill()
        _, errors = study.communicate(timeout=HANG)
    wait_for(lambda: all(gone(child.pid) for child in children))
    assert victim == "parent" or (study.returncode == 1 and "a worker failed" in errors)
    assert Study.reopen(Path("cut")).total == 10**5


def test_a_dask_cluster_gives_the_same_result_also_when_a_worker_is_killed():
    from distributed import Client, LocalCluster

    scenario, killed = load_scenario("paper-a", {"run.steps": 60}), []
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=2, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        pids = list(client.run(os.getpid).values())

        def kill_one(runs):
            if runs and not killed:
                killed.append(runs)
                os.kill(pids[0], signal.SIGKILL)

        run_study(scenario, "dask", Pool(scheduler=cluster.scheduler_address), 200, 5, kill_one)
    run_study(scenario, "local", Pool(1), 200)
    assert killed[0] < 200
    np.testing.assert_allclose(figures("dask"), figures("local"), rtol=1e-7)


def test_users_text_in_the_table_is_no_formula():
    cli_json(
        "study", "paper-a", "--runs", 1, "--steps", 2, "--sweep", "name==1+1,plain", "--out", "s"
    )
    assert [row["name"] for row in runs_table("s")] == ["'=1+1", "plain"]


def test_reproduce_sets_each_published_figure_beside_ours(monkeypatch):
    # Table C is most of the work, and nothing below rests on the length of its runs.
    shorter = shutil.copytree(BUNDLED, Path("scenarios").resolve()) / "paper-c.toml"
    text = shorter.read_text(encoding="utf-8")
    shorter.write_text(text.replace("steps = 10000", "steps = 500"), encoding="utf-8")
    monkeypatch.setattr("orchestrator.studies.reproduce.BUNDLED", shorter.parent)
    document = cli_json("reproduce", "--quick", "--workers", 1)
    rows = {row["figure"]: row for row in document["figures"]}
    assert len(rows) == 15
    assert all(rows[name]["agrees"] for name in ("A: J_0", "B: σ", "C: tr(Z_1 X̄)"))
    assert not rows["A, read literally: LQG constraint"]["agrees"], "a difference shows as one"
    average = rows["B: average cost"]
    assert average["mean"] == pytest.approx(14.509, abs=4 * np.hypot(average["stderr"], 0.008))
    assert [row["mpc-paper"] for row in document["one_step"]] == pytest.approx([2.465586, 4.228761])
    for row in document["laws"]:
        assert row["mpc"]["mean"] < row["mpc-paper"]["mean"] and row["mpc"]["verdict"] != "violated"
    pendulum = next(row for row in document["laws"] if row["scenario"] == "pendulum")
    assert pendulum["mpc-paper"]["verdict"] == "violated", "the published law breaks the bound"
