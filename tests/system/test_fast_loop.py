"""What makes a loop in processes quick must change no result, and lose no row."""

import os
import sys
import time
from pathlib import Path

import pytest
from support import in_process, trajectory

from lossympc_core.errors import DesignError, RunError
from lossympc_core.wire import journal
from lossympc_core.wire.priority import BEHIND, Priority
from orchestrator.catalogue import load_scenario
from orchestrator.loop.prepare import prepare
from orchestrator.report.results import RunResult
from orchestrator.running.configure import configuration
from orchestrator.running.options import RunOptions
from orchestrator.running.simulation import Simulation

pytestmark = pytest.mark.usefixtures("forked_nodes", "no_reports")

FATAL = """
import itertools, os, signal
calls = itertools.count()
def step(x, u, dt):
    if os.getpid() != {parent} and next(calls) == 300:
        os.kill(os.getpid(), signal.{fault})
    return 0.5 * x
"""


@pytest.mark.parametrize("fault", ["SIGKILL", "SIGSTOP"])
def test_a_plant_that_dies_with_rows_unsent_loses_none(fault):
    Path("fatal.py").write_text(FATAL.format(parent=os.getpid(), fault=fault))
    scenario = load_scenario("pendulum", {"plant.dynamics": "fatal.py:step", "run.steps": 310})
    options = RunOptions(timeout=2 if fault == "SIGSTOP" else 60)
    with (
        Simulation(scenario, options, out="run", report=False) as simulation,
        pytest.raises(RunError, match="plant failed at step 300"),
    ):
        simulation.wait()
    assert len(RunResult("run").k) == 300 and not Path("run/connection").exists()
    assert trajectory(in_process(scenario).folder).startswith(trajectory("run"))


def test_the_journal_keeps_the_latest_rows_and_says_when_it_cannot():
    sizes, path = {"x": 2}, Path("plant.journal")
    kept = journal.Journal(path, sizes)
    assert journal.kept_row(path, sizes, 0) == b""
    assert all(kept.keep(k, b"row %d" % k) for k in range(journal.SLOTS + 2))
    assert journal.kept_row(path, sizes, 2) == b"row 2"
    assert journal.kept_row(path, sizes, journal.SLOTS + 1) == b"row %d" % (journal.SLOTS + 1)
    assert not journal.Journal(Path("no/such/folder"), sizes).keep(0, b"row")


@pytest.mark.parametrize(
    ("settings", "options", "implied"),
    [
        ({}, {}, True),
        ({"plant.u_max": 5}, {}, False),
        ({"limits.du_max": 5}, {}, False),
        ({"actuator.loss": "10%"}, {}, False),
        ({"reference.value": 0, "reference.H": [[1, 0, 0, 0]]}, {}, False),
        ({"run.misses.input": [3]}, {}, False),
        ({}, {"realtime": True}, False),
        ({}, {"external": ["plant"]}, False),
    ],
)
def test_applied_is_left_out_only_where_it_is_known(settings, options, implied):
    given = (prepare(load_scenario("pendulum", settings)), RunOptions(**options))
    endpoints = dict.fromkeys(("sensor", "delivery", "actuator"), "")
    for role in ("plant", "controller"):
        assert (
            "implied_applied" in configuration(role, *given, endpoints, True).settings
        ) == implied
        assert "implied_applied" not in configuration(role, *given, endpoints, False).settings


@pytest.mark.xdist_group("compiled")
def test_a_1_khz_run_names_the_compiled_solver_and_replays():
    scenario = load_scenario("pendulum", {"run.steps": 200})
    options = RunOptions(realtime=True, speed=10)
    with Simulation(scenario, options, out="run", report=False) as simulation:
        assert simulation.wait().scenario.controller.solver == "compiled"
    assert trajectory(in_process(load_scenario("run")).folder) == trajectory("run")


def test_the_compiled_solver_is_refused_where_it_does_not_serve():
    with pytest.raises(DesignError, match="no bursts on the actuator's link"):
        prepare(load_scenario("wireless", {"controller.solver": "compiled"}))


def may_have_priority():
    pid = os.posix_spawn("/bin/sleep", ["sleep", "60"], {})
    try:
        os.sched_setscheduler(pid, os.SCHED_FIFO, os.sched_param(1))
    except OSError:
        return False
    finally:
        os.kill(pid, 9)
        os.waitpid(pid, 0)
    return len(os.sched_getaffinity(0)) > 1


@pytest.mark.skipif(sys.platform != "linux", reason="priority is claimed on Linux alone")
def test_a_node_that_falls_behind_gives_up_its_priority():
    if not may_have_priority():
        pytest.skip("this user may not have real-time priority")

    def real_time():
        return os.sched_getscheduler(0) & ~os.SCHED_RESET_ON_FORK == os.SCHED_FIFO

    priority = Priority()
    priority.claim()
    assert not real_time(), "lockstep, and a node with a user's code, have no period"
    priority.period = 0.001
    priority.claim()
    try:
        priority.at_step(10**9)
        assert real_time()
    finally:
        time.sleep(BEHIND + 0.01)
        priority.at_step(0)
    assert not real_time()
