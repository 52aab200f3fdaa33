"""Injection, real time and external nodes, on real processes."""

import os
import signal
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from support import COMMAND, HANG, background, cli, cli_json, freeze, in_process, trajectory

from lossympc_core.errors import RunError
from lossympc_core.wire.messages import ROLES
from orchestrator.catalogue import load_scenario
from orchestrator.report.results import RunResult
from orchestrator.running.options import RunOptions
from orchestrator.running.simulation import Simulation

pytestmark = pytest.mark.usefixtures("forked_nodes")


def assert_replays(folder):
    assert trajectory(in_process(load_scenario(folder), "replay").folder) == trajectory(folder)


def test_injected_changes_start_at_their_step_and_replay_without_the_trace():
    Path("log.txt").write_text("1\n0\n0\n1\n1\n")
    with Simulation(
        load_scenario("pendulum", {"run.steps": 80}), out="run", report=False
    ) as simulation:
        simulation.run_until(20)
        assert cli_json("inject", "run", "100%")["at"] == 20
        assert simulation.inject("gemodel 20% 30%", at=50) == 50
        simulation.run_until(30)
        assert cli_json("inject", "run", "trace", "log.txt")["at"] == 30
        with pytest.raises(RunError, match="already at step 30"):
            simulation.inject("none", at=10)
        assert "ends with step 79" in cli("inject", "run", "none", "--at", 80).stderr
        result = simulation.wait()
    Path("log.txt").unlink()
    assert not result.arrived[20:30].any()
    assert result.arrived[30:50].tolist() == [1, 0, 0, 1, 1] * 4
    assert [change["at"] for change in result.summary["loss"]["injected"]] == [20, 50, 30]
    assert any("repeats" in notice for notice in result.summary["loss"]["notices"])
    assert_replays("run")
    assert "has ended" in cli("inject", "run", "10%").stderr


def test_real_time_equals_lockstep_but_for_the_misses_that_it_records():
    settings = {"run.steps": 15, "channel.delay": 0.002, "channel.loss": "pattern 11010"}
    scenario = load_scenario("pendulum", settings)
    with Simulation(
        scenario, RunOptions(realtime=True, speed=0.1), out="run", report=False
    ) as simulation:
        result = simulation.wait()
    assert result.summary["loss"]["lost"] == 6
    assert_replays("run")
    # A loaded machine may miss a deadline. Until the first miss the run is the lockstep one.
    misses = result.scenario.run.misses
    first = min(step for _, steps in misses for step in steps) if misses else 15
    np.testing.assert_array_equal(result.u[:first], in_process(scenario).u[:first])
    # Lower bounds only: a packet takes its delay, and a loss is decided at the deadline. A sample
    # that is taken late is nearer to its deadline, so only the most punctual one shows the second.
    assert np.all(result.timing["latency"][result.arrived] >= 0.02)
    assert result.timing["latency"][~result.arrived].max() >= 0.04


@pytest.mark.parametrize("role", ["controller", "sensor_channel"])
def test_a_pause_in_real_time_is_counted_apart_from_loss_and_replays(role):
    scenario = load_scenario("pendulum", {"run.steps": 100, "channel.loss": "pattern 1110"})
    with Simulation(
        scenario, RunOptions(realtime=True, speed=0.5), out="run", report=False
    ) as simulation:
        simulation.run_until(5)
        freeze(simulation.pids[role])
        time.sleep(0.4)  # At least 20 steps. A longer pause only adds misses.
        os.kill(simulation.pids[role], signal.SIGCONT)
        result = simulation.wait()
    summary, held = result.summary, np.flatnonzero(result.timing["held"])
    assert summary["loss"]["lost"] == 25
    assert np.count_nonzero(~result.arrived) == 25 + summary["misses"]["sensor"]
    if role == "controller":
        assert summary["misses"]["input"] == len(held) > 10 and summary["misses"]["plan"] > 10
        np.testing.assert_array_equal(result.u[held[held > 0]], result.u[held[held > 0] - 1])
        assert np.isnan(result.predicted_cost).sum() == summary["misses"]["plan"]
    else:
        assert summary["misses"]["sensor"] > 5 and summary["dropped"]["stale"] > 5
    assert_replays("run")  # So no stale packet was used for a later step.
    with Simulation(load_scenario("run"), out="lockstep", report=False) as simulation:
        assert trajectory(simulation.wait().folder) == trajectory("run")


def test_a_packet_past_the_deadline_is_lost_and_counted_as_late():
    settings = {"channel.loss": "none", "channel.delay": 0.004, "channel.jitter": 0.002}
    loss = in_process(load_scenario("pendulum", settings | {"run.steps": 1000})).summary["loss"]
    assert (loss["configured"], loss["lost"], loss["assumed"]) == (0.25, 0, 0.4)
    assert loss["late"] == pytest.approx(250, abs=4 * np.sqrt(1000 * 0.25 * 0.75))


def test_all_three_nodes_can_be_started_by_hand_before_the_run():
    with ExitStack() as stack:
        nodes = [
            stack.enter_context(
                background(sys.executable, "-m", role, f"run/connection/{role}.json")
            )
            for role in ROLES
        ]
        for node in nodes:
            assert "waiting for" in node.stderr.readline()
        flags = ["--external", ",".join(ROLES), "--bind", "127.0.0.1", "--steps", 30]
        run = stack.enter_context(background(*COMMAND, "run", "--out", "run", *flags))
        told = run.communicate(timeout=HANG)[1]
        assert "python -m plant run/connection/plant.json" in told
        assert [one.wait(HANG) for one in (run, *nodes)] == [0] * 4, told
    assert RunResult("run").status == "done"
    assert_replays("run")
