"""Refused keys, dropped control messages and old connection files, with real nodes."""

import asyncio
import math
import socket
import sys
from pathlib import Path

import pytest
import zmq
from forking import Forked
from support import HANG, background, freeze, until

from lossympc_core.errors import RunError
from lossympc_core.wire.connection import Connection
from orchestrator.catalogue import load_scenario
from orchestrator.report.results import RunResult
from orchestrator.running.options import RunOptions
from orchestrator.running.simulation import AsyncSimulation

pytestmark = pytest.mark.usefixtures("forked_nodes")

SCENARIO = load_scenario("paper-a", {"run.steps": 10})
FILE = Path("run/connection/controller.json")


def simulate(role):
    options = RunOptions(external=[role], timeout=HANG, start_timeout=HANG)
    return AsyncSimulation(SCENARIO, options, out="run", overwrite=True, report=False)


def with_new_key(owner):
    real, (public, secret) = Connection.read(FILE, "controller"), zmq.curve_keypair()
    change = {"public_keys": real.public_keys | {owner: public.decode()}}
    change = {"secret_key": secret.decode()} if owner == "controller" else change
    real.model_copy(update=change).write(Path("wrong.json"))
    return ["-m", "controller", "wrong.json"]


async def test_refused_keys_are_reported_on_both_sides_and_the_run_waits_on(caplog):
    async with simulate("controller") as simulation:
        for count, owner in enumerate(("controller", "orchestrator"), 1):
            with background(sys.executable, *with_new_key(owner)) as node:
                _, errors = await asyncio.to_thread(node.communicate, timeout=HANG)
            assert node.returncode == 1 and "refused this node's keys" in errors
            assert "refused a connection as the controller" in caplog.text
            assert simulation._running.crew.dropped()["refused-peer"] >= count
        with Forked(["-m", "controller", FILE]):
            assert (await simulation.wait()).status == "done"


async def test_a_node_whose_data_link_is_refused_fails_the_run():
    async with simulate("controller") as simulation:
        with (
            Forked(with_new_key("plant")),
            pytest.raises(RunError, match="the plant refused its keys on the actuator link"),
        ):
            await simulation.wait()


SPOILING = """
import runpy, sys
from math import nan
from lossympc_core.wire.node import Node
role, kind, change = sys.argv.pop(1), sys.argv.pop(1), eval(sys.argv.pop(1))
tell = Node.tell
def spoil(node, message):
    tell(node, message.model_copy(update=change) if type(message).__name__ == kind else message)
Node.tell = spoil
runpy.run_module(role, run_name="__main__")
"""


@pytest.mark.parametrize(
    ("role", "kind", "change", "words"),
    [
        ("plant", "Row", {"held": 0}, "malformed (row.held"),
        ("plant", "Row", {"y": [0.0] * 7}, "wrong-shape (row.y has 7"),
        ("plant", "Row", {"latency": math.nan}, "non-finite (row.latency"),
        ("plant", "Row", {"k": 99}, "out-of-order (row(99)"),
        ("sensor_channel", "Fates", {"fates": "?"}, "malformed (fates.fates"),
    ],
)
async def test_a_dropped_control_message_is_named(role, kind, change, words):
    async with simulate(role) as simulation:
        supervisor = simulation._running
        with Forked(["-c", SPOILING, role, kind, change, f"run/connection/{role}.json"]):
            await simulation.run_until(0)
            waiting = asyncio.create_task(simulation.wait())
            await until(lambda: supervisor.crew.drops_from(role))
            if kind == "Row":  # Skip the rest of the timeout.
                supervisor._moved_at -= 2 * HANG
            with pytest.raises(RunError) as caught:
                await waiting
    summary = RunResult("run").summary
    assert caught.value.node == role and words in str(caught.value)
    assert words in summary["error"]["message"] and words in summary["first_drops"][0]


async def test_a_node_leaves_the_file_of_a_dead_run_for_that_of_the_next():
    async with simulate("controller"):
        old = Connection.read(FILE, "controller")
    FILE.parent.mkdir()
    with socket.socket() as deaf:  # Keeps the port from anyone else, and does not listen.
        deaf.bind(("127.0.0.1", 0))
        old.model_copy(update={"endpoint": f"tcp://127.0.0.1:{deaf.getsockname()[1]}"}).write(FILE)
        with background(sys.executable, "-m", "controller", FILE, "--wait", HANG) as node:
            assert "has ended, or cannot be reached" in node.stderr.readline()
            async with simulate("controller") as simulation:
                assert (await simulation.wait()).status == "done"
            assert node.wait(HANG) == 0 and "joining the new run" in node.stderr.read()


async def test_an_external_node_that_misses_the_heartbeats_is_lost_before_the_timeout():
    async with simulate("controller") as simulation:
        with Forked(["-m", "controller", FILE]) as node:
            await simulation.run_until(5)
            freeze(node.pid)
            with pytest.raises(RunError, match="connection was lost"):
                await simulation.wait()
