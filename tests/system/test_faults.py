"""Break real processes on purpose. No run may hang, leave an orphan or lose its rows."""

import asyncio
import json
import os
import resource
import signal
import sys
from pathlib import Path

import psutil
import pytest
from forking import Forked
from support import (
    COMMAND,
    HANG,
    background,
    cli,
    freeze,
    gone,
    in_process,
    rows_in,
    trajectory,
    until,
    wait_for,
)

from lossympc_core.errors import RunError
from lossympc_core.wire.messages import ROLES
from orchestrator.catalogue import load_scenario
from orchestrator.report.results import RunResult
from orchestrator.running.children import reap
from orchestrator.running.crew import LONGEST_LOOK
from orchestrator.running.options import RunOptions
from orchestrator.running.simulation import AsyncSimulation, Simulation

pytestmark = pytest.mark.usefixtures("forked_nodes")

ENDLESS = [*COMMAND, "run", "--steps", 10**7, "--out", "run"]


def assert_failed(role, step):
    result = RunResult("run")
    error = result.summary["error"]
    assert (result.status, error["node"], error["step"]) == ("failed", role, step)
    assert result.summary["steps_done"] == len(result.k) == len(result.timing["k"]) == (step or 0)
    assert not Path("run/connection").exists()


async def lose_patience(simulation, options, role):
    """Let the timeouts expire once the others have outlasted `role`, however long that takes."""
    supervisor = simulation._running
    crew, victim = supervisor.crew, supervisor.crew.members[role]
    others = [one for one in crew.members.values() if one is not victim]
    await until(lambda: all(one.heard_at > victim.heard_at + LONGEST_LOOK for one in others))
    name = "timeout" if supervisor.ready else "start_timeout"
    object.__setattr__(options, name, crew.clock - victim.heard_at)


@pytest.mark.parametrize("role", ROLES)
@pytest.mark.parametrize("step", [None, 20], ids=["starting", "running"])
@pytest.mark.parametrize("fault", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "frozen"])
async def test_a_dead_or_frozen_node_is_named_with_its_step(role, step, fault):
    frozen = fault == signal.SIGSTOP
    options = RunOptions(timeout=HANG, start_timeout=HANG)
    async with AsyncSimulation(
        load_scenario("pendulum"), options, out="run", report=False
    ) as simulation:
        pids = simulation.pids
        if step:
            await simulation.run_until(step)
        if frozen:
            freeze(pids[role])
            await lose_patience(simulation, options, role)
        else:
            os.kill(pids[role], fault)
        when = "at step 20" if step else "during start-up"
        with pytest.raises(RunError, match=f"{role} failed {when}") as caught:
            await simulation.wait()
    assert ("timeout" if frozen else "SIGKILL") in str(caught.value)
    assert_failed(role, step)
    assert all(map(gone, pids.values()))


def test_a_channel_that_freezes_in_real_time_does_not_pass_for_packet_loss():
    scenario = load_scenario("pendulum", {"run.steps": 20})
    with Simulation(
        scenario, RunOptions(realtime=True, timeout=2), out="run", report=False
    ) as simulation:
        simulation.run_until(0)  # Ready. Once the clock runs, the end would not wait for us.
        freeze(simulation.pids["sensor_channel"])
        with pytest.raises(RunError, match="sensor_channel failed"):
            simulation.wait()
    assert RunResult("run").status == "failed"


RAISING = """
import sys, importlib
role, step = sys.argv.pop(1), int(sys.argv.pop(1))
module, name, method = {
    "plant": ("plant.core", "Plant", "measure"),
    "sensor_channel": ("sensor_channel.core", "Channel", "transmit"),
    "controller": ("controller.laws.mpc", "Mpc", "plan"),
}[role]
core = getattr(importlib.import_module(module), name)
method = method if step >= 0 else "__init__"
original, calls = getattr(core, method), iter(range(10**9))
def failing(*args, **kwargs):
    if next(calls) >= step:
        raise ZeroDivisionError("on purpose")
    return original(*args, **kwargs)
setattr(core, method, failing)
importlib.import_module("runpy").run_module(role, run_name="__main__")
"""


@pytest.mark.parametrize("role", ROLES)
@pytest.mark.parametrize("step", [-1, 7], ids=["starting", "running"])
def test_a_node_that_raises_is_named_with_its_step_and_cause(role, step):
    with (
        Simulation(
            load_scenario("pendulum"), RunOptions(external=[role]), out="run", report=False
        ) as simulation,
        Forked(["-c", RAISING, role, step, f"run/connection/{role}.json"]) as node,
    ):
        with pytest.raises(RunError, match="ZeroDivisionError: on purpose"):
            simulation.wait()
        assert node.wait(HANG) == 1
    assert_failed(role, step if step >= 0 else None)


def test_a_death_ends_the_command_with_status_1():
    with background(*ENDLESS) as run:
        wait_for(lambda: rows_in("run") > 10)
        nodes = run.children()
        next(node for node in nodes if "controller" in node.cmdline()).kill()
        _, errors = run.communicate(timeout=HANG)
    assert run.returncode == 1 and "Traceback" not in errors
    assert f"controller failed at step {rows_in('run')}" in errors
    assert all(gone(node.pid) for node in nodes)


@pytest.mark.parametrize(
    ("number", "flags"),
    [(signal.SIGINT, []), (signal.SIGTERM, []), (signal.SIGINT, ["--in-process"])],
)
def test_an_interrupt_stops_cleanly_and_keeps_the_rows(number, flags):
    with background(*ENDLESS, "--json", *flags, start_new_session=True) as run:
        wait_for(lambda: rows_in("run") > 10)
        nodes = run.children()
        os.killpg(run.pid, number)  # As a terminal does it.
        output, errors = run.communicate(timeout=HANG)
    summary = json.loads(output)
    assert run.returncode == 130 and "Traceback" not in errors
    assert (summary["status"], summary["steps_done"]) == ("interrupted", rows_in("run"))
    assert all(gone(node.pid) for node in nodes)
    whole = in_process(load_scenario("pendulum", {"run.steps": summary["steps_done"]}))
    assert trajectory("run") == trajectory(whole.folder)


@pytest.mark.parametrize("moment", ["starting", "running"])
def test_the_nodes_leave_when_the_orchestrator_is_killed(moment):
    with background(*ENDLESS, "--external", "plant") as run:
        nodes = wait_for(lambda: len(run.children()) == 2 and run.children())
        with Forked(["-m", "plant", "run/connection/plant.json"]) as plant:
            if moment == "running":
                wait_for(lambda: rows_in("run") > 10)
                nodes.append(plant)
            run.kill()
            wait_for(lambda: all(gone(node.pid) for node in nodes))
    result = RunResult("run")
    assert result.status == "running" and len(result.k) == rows_in("run")


def test_the_death_of_an_external_node_is_noticed():
    options = RunOptions(external=["controller"], timeout=HANG)
    with (
        Simulation(load_scenario("pendulum"), options, out="run", report=False) as simulation,
        Forked(["-m", "controller", "run/connection/controller.json"]) as node,
    ):
        simulation.run_until(5)
        node.kill()
        with pytest.raises(RunError, match="connection was lost"):
            simulation.wait()
    assert_failed("controller", 5)


def test_a_full_disk_gives_a_clear_error_and_whole_rows():
    def limit():  # The write fails as on a full disk, which a test cannot make without root.
        resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))

    with background(*ENDLESS, preexec_fn=limit) as run:
        _, errors = run.communicate(timeout=HANG)
    result = RunResult("run")
    assert run.returncode == 1 and "cannot write to run" in errors and "Traceback" not in errors
    assert result.status == "failed" and trajectory("run").endswith(b"\n")
    assert 0 < result.summary["steps_done"] == len(result.k) == len(result.timing["k"])


def test_an_unwritable_folder_is_refused():
    Path("file").write_text("")
    refused = cli("run", "--out", "file/run")
    assert refused.exit_code == 2 and "cannot write results" in refused.stderr


async def test_leaving_the_block_by_an_exception_ends_the_processes():
    with pytest.raises(KeyError):
        async with AsyncSimulation(
            load_scenario("pendulum"), out="run", report=False
        ) as simulation:
            await simulation.run_until(3)
            raise KeyError
    assert all(map(gone, simulation.pids.values()))
    assert (RunResult("run").status, rows_in("run")) == ("interrupted", 3)


async def test_a_child_that_ignores_sigterm_is_killed():
    code = (
        "import signal, time; signal.signal(15, signal.SIG_IGN); print(flush=True); time.sleep(99)"
    )
    with background(sys.executable, "-c", code) as child:
        child.stdout.readline()
        await reap([child])
        assert not psutil.pid_exists(child.pid)


async def test_eight_simulations_at_once_do_not_collide():
    scenarios = [load_scenario("paper-a", {"run.steps": 20, "run.seed": seed}) for seed in range(8)]

    async def run(scenario):
        async with AsyncSimulation(
            scenario, RunOptions(start_timeout=HANG), report=False
        ) as simulation:
            return await simulation.wait()

    results = await asyncio.gather(*map(run, scenarios))
    for seed, (scenario, result) in enumerate(zip(scenarios, results, strict=True)):
        assert trajectory(result.folder) == trajectory(in_process(scenario, str(seed)).folder)
