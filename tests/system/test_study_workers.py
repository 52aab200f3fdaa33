"""A study's workers, and what survives an interruption or a death."""

import json
import os
import signal
from pathlib import Path

import numpy as np
import pytest
from support import (
    COMMAND,
    HANG,
    background,
    cli,
    cli_json,
    freeze,
    gone,
    in_process,
    run_figures,
    run_study,
    wait_for,
)

from orchestrator.catalogue import load_scenario
from orchestrator.studies.pool import Pool
from orchestrator.studies.study import Study

pytestmark = pytest.mark.usefixtures("no_reports")


def test_results_do_not_depend_on_workers_or_batches():
    scenario = load_scenario("pendulum", {"run.steps": 30, "channel.loss": "gemodel 20% 30%"})
    run_study(scenario, "one", Pool(1))
    run_study(scenario, "two", Pool(2), batch=5)
    np.testing.assert_allclose(run_figures("two"), run_figures("one"), rtol=1e-8)
    bands = [np.loadtxt(f"{name}/bands.csv", delimiter=",", skiprows=1) for name in ("one", "two")]
    np.testing.assert_allclose(*bands, rtol=1e-4)
    third = in_process(load_scenario("one/scenario.toml", {"run.index": 3}))
    assert third.summary["discounted_cost"] == pytest.approx(run_figures("one")[3, 3], rel=1e-8)


def test_an_interrupted_study_keeps_its_batches_and_resumes_to_the_same_result():
    size = ("--runs", 600, "--steps", 100, "--batch", 20)
    flags = ("paper-a", *size, "--workers", 2, "--json", "--out", "cut")
    with background(*COMMAND, "study", *flags, start_new_session=True) as study:
        wait_for(lambda: len(list(Path("cut/batches").glob("*.npz"))) >= 2)
        workers = study.children()
        freeze(study.pid)  # So that it cannot finish meanwhile.
        assert "another run is using it" in cli("study", "cut", "--resume").stderr
        os.killpg(study.pid, signal.SIGINT)
        study.resume()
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
    run_study(load_scenario("paper-a", {"run.steps": 100}), "whole", Pool(1), runs=600)
    np.testing.assert_allclose(run_figures("cut"), run_figures("whole"), rtol=1e-6)


@pytest.mark.parametrize("victim", ["worker", "parent"])
def test_a_killed_study_leaves_no_process_behind(victim):
    size = ("--runs", 10**5, "--steps", 50, "--batch", 10)
    flags = ("paper-a", *size, "--workers", 2, "--out", "cut")
    with background(*COMMAND, "study", *flags) as study:
        wait_for(lambda: list(Path("cut/batches").glob("*.npz")))
        children = study.children()
        worker = next(one for one in children if "popen_loky" in " ".join(one.cmdline()))
        # A terminal sends Ctrl-C to the workers too, which must leave it to their parent.
        worker.send_signal(signal.SIGINT)
        enough = len(list(Path("cut/batches").iterdir())) + 6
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
    limited = load_scenario("wireless", {"run.steps": 10, "limits.u_min": -1, "limits.u_max": 1})
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=2, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        pids = list(client.run(os.getpid).values())
        run_study(limited, "limited-dask", Pool(scheduler=cluster.scheduler_address), 8, 4)

        def kill_one(runs):
            if runs and not killed:
                killed.append(runs)
                os.kill(pids[0], signal.SIGKILL)

        run_study(scenario, "dask", Pool(scheduler=cluster.scheduler_address), 200, 5, kill_one)
    run_study(scenario, "local", Pool(1), 200)
    assert killed[0] < 200
    np.testing.assert_allclose(run_figures("dask"), run_figures("local"), rtol=1e-7)
    assert run_study(limited, "limited", Pool(1), 8, 4)["results"][0]["limited"]
    np.testing.assert_array_equal(run_figures("limited-dask"), run_figures("limited"))
