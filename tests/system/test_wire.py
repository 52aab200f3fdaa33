"""What bad messages and wrong keys do to a real run."""

import asyncio
import math
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest
import zmq
from support import HANG, ROOT, in_process, trajectory, until

from lossympc_core.errors import RunError
from lossympc_core.loss.syntax import parse_loss
from lossympc_core.wire import messages as m
from lossympc_core.wire.codec import STEP_BYTES, Codec
from lossympc_core.wire.connection import Connection
from orchestrator.catalogue import load_scenario
from orchestrator.running import injection
from orchestrator.running.options import RunOptions
from orchestrator.running.simulation import AsyncSimulation

sys.path.append(str(ROOT / "examples"))
import bare_controller

pytestmark = pytest.mark.usefixtures("forked_nodes")


SCENARIO = load_scenario(ROOT / "examples" / "own_gains.toml", {"run.steps": 10})


async def run_with(node_class, out, stalls=False):
    def play():
        with pytest.raises(SystemExit):
            bare_controller.main(node_class(f"{out}/connection/controller.json"))

    options = RunOptions(external=["controller"], timeout=HANG)
    async with AsyncSimulation(SCENARIO, options, out=out, report=False) as simulation:
        player = asyncio.create_task(asyncio.to_thread(play))
        try:
            waiting = asyncio.create_task(simulation.wait())
            if stalls:  # Skip the rest of the timeout, once the plant has told of what it dropped.
                supervisor = simulation._running
                await until(lambda: supervisor.crew.members["plant"].status.last_drop)
                supervisor._moved_at -= 2 * HANG
            return await waiting
        finally:
            await player


async def test_bad_messages_are_dropped_counted_and_never_move_the_plant():
    class Noisy(bare_controller.Node):
        def send(self, socket, kind, **fields):
            if kind == "input" and self.k == 4:
                socket.send(b"\xc1 not msgpack")
                for change in (
                    {"padding": bytes(STEP_BYTES)},
                    {"v": 2},
                    {"run": "another"},
                    {"u": [1.0, 2.0]},
                    {"u": [math.nan]},
                    {"k": 3},
                    {"k": 5},
                ):
                    super().send(socket, kind, **fields | {"u": [1e6]} | change)
            super().send(socket, kind, **fields)

    noisy, _ = await asyncio.gather(
        run_with(Noisy, "noisy"), run_with(bare_controller.Node, "clean")
    )
    assert trajectory("noisy") == trajectory("clean")
    reasons = (
        "malformed oversized wrong-version wrong-run wrong-shape non-finite stale out-of-order"
    )
    assert noisy.summary["dropped"] == dict.fromkeys(reasons.split(), 1)


@pytest.mark.parametrize(
    ("kind", "change", "words"),
    [
        ("input", {"u": [math.inf]}, "controller failed at step 0: the plant dropped.*non-finite"),
        ("hello", {"v": 2}, "controller failed during start-up.*wrong-version"),
    ],
)
async def test_a_node_that_only_sends_bad_messages_gets_a_named_error(kind, change, words):
    class Wrong(bare_controller.Node):
        def send(self, socket, sent, **fields):
            super().send(socket, sent, **fields | (change if sent == kind else {}))

    with pytest.raises(RunError, match=words):
        await run_with(Wrong, "run", stalls=kind == "input")


async def test_a_peer_without_the_keys_cannot_join_read_or_inject(monkeypatch):
    scenario = load_scenario("pendulum", {"run.steps": 40})
    monkeypatch.setattr(injection, "CONNECT_SECONDS", 0.5)
    async with AsyncSimulation(scenario, out="run", report=False) as simulation:
        await simulation.run_until(10)
        real = Connection.read(Path("run/connection/inject.json"), "inject")
        forged = real.model_copy(update={"secret_key": zmq.curve_keypair()[1].decode()})
        Path("forged/connection").mkdir(parents=True)
        forged.write(Path("forged/connection/inject.json"))
        with pytest.raises(RunError, match="does not answer"):
            await asyncio.to_thread(injection.inject_into, Path("forged"), parse_loss("100%"))

        # Every port of the run, tried with no key, and with a new key and the server's public one.
        ports = {
            (link.laddr.port, role)
            for role, pid in simulation.pids.items()
            for link in psutil.Process(pid).net_connections()
            if link.status == psutil.CONN_LISTEN and link.laddr.ip == "127.0.0.1"
        }
        for role in m.ROLES:
            endpoint = Connection.read(Path(f"run/connection/{role}.json"), role).endpoint
            ports.add((int(endpoint.rpartition(":")[2]), "orchestrator"))
        assert len(ports) == 6
        with zmq.Context() as context:
            strangers = []
            for port, server in ports:
                for with_key in (False, True):
                    socket = context.socket(zmq.DEALER)
                    socket.linger = 0
                    if with_key:
                        socket.curve_publickey, socket.curve_secretkey = zmq.curve_keypair()
                        socket.curve_serverkey = real.public_keys[server].encode()
                    socket.connect(f"tcp://127.0.0.1:{port}")
                    socket.send(Codec(real.run).encode(m.Failed(k=10, cause="a stranger")))
                    strangers.append(socket)
            # One refusal for the forged key, and one for the new key at each port.
            await until(lambda: simulation._running.crew.dropped().get("refused-peer", 0) >= 7)
            result = await simulation.wait()
            assert not any(socket.poll(0) for socket in strangers)
            context.destroy()
    assert set(result.summary["dropped"]) == {"refused-peer"}
    np.testing.assert_array_equal(result.x, in_process(scenario).x)
