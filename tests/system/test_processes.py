"""The loop in three real processes."""

import asyncio
import json
import stat
import subprocess
import sys
from pathlib import Path

import msgpack
import numpy as np
import pytest
import zmq
from support import COMMAND, HANG, ROOT, background, cli, gone, in_process, rows_in, trajectory

from lossympc_core.errors import DivergedError
from orchestrator.catalogue import load_scenario
from orchestrator.running.options import RunOptions
from orchestrator.running.simulation import AsyncSimulation, Simulation

sys.path.append(str(ROOT / "examples"))
import bare_controller

pytestmark = pytest.mark.usefixtures("forked_nodes", "no_reports")

OWN_GAINS = ROOT / "examples" / "own_gains.toml"
EXTERNAL = RunOptions(external=["controller"])


@pytest.mark.parametrize(
    ("name", "kind"), [("pendulum", "mpc"), ("paper-a", "mpc-paper"), ("paper-b", "lqg")]
)
async def test_processes_give_the_bytes_of_the_in_process_loop(name, kind):
    settings = {"run.steps": 60, "run.seed": 5, "run.index": 3, "controller.kind": kind}
    scenario = load_scenario(name, settings)
    async with AsyncSimulation(scenario, out="apart", report=False) as simulation:
        pids = simulation.pids
        result = await simulation.wait()
    assert len(set(pids.values())) == 3 and all(map(gone, pids.values()))
    assert result.status == "done" and 0 < result.arrived.sum() < 60
    assert trajectory("apart") == trajectory(in_process(scenario).folder)
    assert trajectory("apart") == trajectory(in_process(load_scenario("apart"), "again").folder)
    timing = result.timing
    assert np.all(timing["planned_at"] <= timing["received_at"])
    assert np.all(timing["received_at"] <= timing["applied_at"])
    assert np.all(timing["applied_at"][:-1] <= timing["planned_at"][1:])
    assert not Path("apart/connection").exists()


class Tapped(bare_controller.Node):
    """The example controller, noting all that reaches it and whether a slot came unasked."""

    def __init__(self, path):
        super().__init__(path)
        self.heard, self.early = [], []

    def send(self, socket, kind, **fields):
        if kind == "planned" and self.k < 5:
            self.early.append(bool(socket.poll(100, zmq.POLLIN)))
        super().send(socket, kind, **fields)


def numbers(value):
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list):
        return {number for item in value for number in numbers(item)}
    return {value} if isinstance(value, int | float) else set()


async def test_the_controller_hears_nothing_it_must_not_and_no_slot_before_it_plans(monkeypatch):
    seed = 987654321
    scenario = load_scenario(OWN_GAINS, {"run.seed": seed, "plant.x0": [0.1234, -0.4321]})

    def play(node):
        with pytest.raises(SystemExit, match="0"):
            bare_controller.main(node)

    async with AsyncSimulation(scenario, EXTERNAL, out="run", report=False) as simulation:
        path = Path("run/connection/controller.json")
        assert stat.S_IMODE(path.stat().st_mode) == 0o600
        node = Tapped(path)

        class Tap:
            packb = msgpack.packb

            @staticmethod
            def unpackb(data):
                node.heard.append(msgpack.unpackb(data))
                return node.heard[-1]

        monkeypatch.setattr(bare_controller, "msgpack", Tap)
        result, _ = await asyncio.gather(simulation.wait(), asyncio.to_thread(play, node))
    heard = numbers(node.heard) | numbers(node.connection)
    assert node.early == [False] * 5
    assert set(result.y[result.arrived].ravel()) <= heard
    assert not heard & {seed, *result.x.ravel(), *result.y[~result.arrived].ravel()}
    assert 0 < result.arrived.sum() < len(result.k)


async def test_the_example_written_from_the_protocol_page_controls_the_plant():
    scenario = load_scenario(OWN_GAINS)
    example = ROOT / "examples" / "bare_controller.py"
    async with AsyncSimulation(scenario, EXTERNAL, out="run", report=False) as simulation:
        with background(sys.executable, example, "run/connection/controller.json") as node:
            result = await simulation.wait()
            assert node.wait(HANG) == 0
    law, C = scenario.controller, scenario.plant.C
    filtered = result.xhat + (result.y - result.xhat @ C.T) @ law.M.T * result.arrived[:, None]
    np.testing.assert_allclose(result.u, filtered @ law.K.T, atol=1e-12)
    assert np.abs(result.x[100:, 0]).max() < 0.2 and result.summary["dropped"] == {}


def test_the_command_works_beside_a_users_own_plant_and_controller():
    for name in ("plant.py", "controller.py"):
        Path(name).write_text("raise SystemExit('the wrong module')")
    command = [*COMMAND, "run", "--steps", "20", "--json", "--out", "run"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=HANG, check=True)
    assert json.loads(done.stdout) == json.loads(Path("run/summary.json").read_text())
    assert json.loads(done.stdout)["steps_done"] == 20


def test_the_folder_of_a_live_run_is_refused_even_with_overwrite():
    scenario = load_scenario("pendulum", {"run.steps": 10})
    with Simulation(scenario, out="run", report=False) as simulation:
        refused = cli("run", "--in-process", "--out", "run", "--overwrite")
        assert refused.exit_code == 2 and "another run is using it" in refused.stderr
        assert simulation.wait().status == "done"


def test_an_overflow_stops_the_run_and_keeps_its_rows_in_both_modes():
    Path("wild.toml").write_text(
        "[plant]\nA = 3\nB = 1\nC = 1\nSigma_w = 1\nSigma_v = 1\n[run]\nsteps = 1000"
    )
    failed = cli("run", "wild.toml", "--loss", "100%", "--in-process", "--out", "alone")
    summary = json.loads(Path("alone/summary.json").read_text())
    assert failed.exit_code == 1 and "diverged" in failed.stderr
    assert summary["status"] == "failed" and 200 < summary["steps_done"] == rows_in("alone") < 220
    with (
        Simulation(load_scenario("alone"), out="apart", report=False) as simulation,
        pytest.raises(DivergedError, match=f"step {summary['steps_done']}"),
    ):
        simulation.wait()
    assert trajectory("apart") == trajectory("alone")
