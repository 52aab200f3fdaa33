"""What the three nodes share: the protocol joined to its transport, as calls that block."""

import gc
import math
from collections.abc import Callable

from lossympc_core.errors import RunError
from lossympc_core.wire import messages as m
from lossympc_core.wire.abilities import abilities_of
from lossympc_core.wire.connection import Connection
from lossympc_core.wire.journal import BATCH, Journal
from lossympc_core.wire.priority import Priority
from lossympc_core.wire.protocol import Protocol
from lossympc_core.wire.transport import CONTROL, Transport, now

__all__ = ["Node", "StopRequested", "now"]

# When a link closes, its peer has usually died. This gives the orchestrator time to say so.
CLOSED_LINK_PATIENCE = 2.0
# Seconds between batches of rows, so that the folder and a live view stay current.
LONGEST_BATCH = 0.02


class StopRequested(Exception):
    """The orchestrator has asked this node to leave, and has had its answer."""


class Node:
    """One role in a run. Every call that waits answers the orchestrator meanwhile."""

    def __init__(self, connection: Connection, heartbeat: bool) -> None:
        self.role = connection.role
        self.on_control: Callable[[m.Message], None] = lambda message: None
        """Called with each message of the orchestrator, before the node's own answer."""
        self._protocol = Protocol(self.role, connection.run, m.LINKS)
        self._transport = Transport(connection, heartbeat, self._serve)
        self.reach, self.close = self._transport.reach_orchestrator, self._transport.close
        self.first_ready, self.poll_for = self._transport.first_ready, self._transport.poll_for
        self.priority = Priority()
        self.journal: Journal | None = None
        self._rows: list[bytes] = []
        self._flushed_at = 0.0

    @property
    def k(self) -> int:
        """The step that this node is working on."""
        return self._protocol.k

    @k.setter
    def k(self, k: int) -> None:
        self._protocol.k = k
        self.priority.at_step(k)

    def join(self, host: str | None) -> m.Configure:
        """After `reach`: bind this role's links, say hello, and wait for the configuration."""
        protocol, transport = self._protocol, self._transport
        bound = {link: transport.bind(link, peer, host) for link, peer in protocol.binds.items()}
        self.tell(m.Hello(k=0, endpoints=bound, abilities=abilities_of(self.role)))
        while protocol.config is None:
            transport.wait()
        for link, peer in protocol.connects.items():
            transport.connect(link, peer, protocol.config.endpoints[link])
        return protocol.config

    def start(self) -> None:
        """Greet on every link, report ready, and wait for the run to start."""
        for link in self._protocol.peers:
            self.send(link, m.Greet(k=0))
        for link in self._protocol.peers:
            self.expect(link, m.Greet, 0)
        gc.freeze()  # A full collection of all that was imported would outlast a fast step.
        self.tell(m.Ready(k=0))
        self.wait_for_turn()
        self.priority.claim()

    def allowed(self, k: int) -> bool:
        """Whether the orchestrator has allowed step k."""
        return k < self._protocol.until

    def wait_for_turn(self) -> None:
        """Wait until the orchestrator allows step `k`."""
        while not self.allowed(self.k):
            self.flush()
            self._protocol.waiting_for = "the orchestrator"
            self._transport.wait()

    def tell(self, message: m.Message) -> None:
        """Send to the orchestrator. If that is gone, the watchdog ends this process."""
        self.flush()
        self._transport.offer(CONTROL, self._protocol.codec.encode(message))

    def record(self, row: m.Played) -> None:
        """Like `tell`, but a row that is safe in the journal may wait for others."""
        if self.journal is None:
            return self.tell(row)
        self._rows.append(data := self._protocol.codec.encode(row))
        safe = self.journal.keep(row.k, data)
        if not safe or len(self._rows) == BATCH or now() > self._flushed_at + LONGEST_BATCH:
            self.flush()

    def flush(self) -> None:
        """Send the rows that wait."""
        if self._rows:
            rows, self._rows, self._flushed_at = self._rows, [], now()
            self.tell(m.Batch(k=self.k, rows=rows))

    def send(self, link: str, message: m.Message) -> None:
        """Send on a data link. Once the run has started, a closed link is a failure."""
        data, since = self._protocol.codec.encode(message), now()
        while not self._transport.offer(link, data):
            peer = self._protocol.peers[link]
            if self._protocol.until and now() - since > CLOSED_LINK_PATIENCE:
                raise RunError(f"its {link} link to the {peer} has closed", self.role, self.k)
            connecting = not self._protocol.until and link in self._protocol.connects
            if connecting and self._transport.turned_away(link):
                self.sleep_until(now() + CLOSED_LINK_PATIENCE)
                raise RunError(f"the {peer} refused its keys on the {link} link", self.role)
            self._protocol.waiting_for = f"the {peer} on the {link} link"
            self._transport.wait(now() + 0.005)

    def expect(self, link: str, kind: type[m.M], k: int) -> m.M:
        """The message of this kind and step. Any other is dropped and counted."""
        message = self.expect_by(link, kind, k, math.inf)
        assert message is not None
        return message

    def expect_by(
        self, link: str, kind: type[m.M], k: int, by: float, ahead: int = 0
    ) -> m.M | None:
        """Like `expect`, but None after `by`, or once one up to `ahead` steps later has come."""
        while (message := self._protocol.take(link, kind, k, ahead)) is None:
            if link in self._protocol.unread or (data := self._transport.receive(link, by)) is None:
                break
            self._protocol.receive(link, data)
        return message

    def expect_any(self, link: str, kind: type[m.M], steps: range, by: float) -> m.M | None:
        """The next message of this kind for one of `steps`, or None after `by`."""
        message = self.expect_by(link, kind, steps.start, by, len(steps) - 1)
        later = message or self._protocol.unread.pop(link, None)
        return later if isinstance(later, kind) else None

    def sleep_until(self, moment: float) -> None:
        """Wait until the clock reaches `moment`."""
        while now() < moment:
            self._transport.wait(moment)

    def _serve(self, data: bytes) -> None:
        message = self._protocol.read_control(data)
        self.on_control(message)
        if answer := self._protocol.obey(message, self._transport.sockets.refused):
            self.tell(answer)
        if isinstance(answer, m.Stopped):
            raise StopRequested
