"""What the three nodes share: the handshake, and receiving while answering the orchestrator."""

import math
import os
import time
from collections import Counter
from collections.abc import Callable
from typing import TypeVar

import zmq

from lossympc_core.errors import RunError
from lossympc_core.wire import messages as m
from lossympc_core.wire.codec import CONTROL_BYTES, STEP_BYTES, BadMessage, Codec
from lossympc_core.wire.connection import Connection
from lossympc_core.wire.sockets import Socket, Sockets, local_address
from lossympc_core.wire.watchdog import watch_link

M = TypeVar("M", bound=m.Message)

now = time.perf_counter

# A core that has gone idle can take milliseconds to wake, above all in a virtual machine. So for
# this long after a message a node polls without sleeping, and yields the core in between.
AWAKE = 0.02
# When a link closes, its peer has usually died. This gives the orchestrator time to say so.
CLOSED_LINK_PATIENCE = 2.0


class StopRequested(Exception):
    """The orchestrator has asked this node to leave."""


class Node:
    """One role's side of the protocol, with a synchronous interface."""

    def __init__(self, connection: Connection, heartbeat: bool) -> None:
        self.role, self._connection = connection.role, connection
        self.k = 0
        """The step that this node is working on."""
        self.until = 0
        """The steps before this one may run."""
        self.on_control: Callable[[m.Message], None] = lambda message: None
        """Called with each message of the orchestrator, before the node's own answer."""
        self._codec = Codec(connection.run)
        self._sockets = Sockets(connection.secret_key)
        self._control = self._sockets.client(connection.public_keys["orchestrator"], heartbeat)
        watch_link(self.role, self._control)
        self._control.connect(connection.endpoint)
        self._links: dict[str, Socket] = {}
        self._early: dict[str, m.Message] = {}
        self._config: m.Configure | None = None
        self._waiting_for = ""
        self._awake_until = 0.0
        self._dropped: Counter[str] = Counter()
        self._last_drop = ("", "")

    def join(self, host: str | None, patience: float) -> m.Configure:
        """Bind this role's links, say hello, and wait for the configuration."""
        keys, endpoint, endpoints = self._connection.public_keys, self._connection.endpoint, {}
        if not self._control.poll(int(1000 * patience), zmq.POLLOUT):
            raise RunError(f"no orchestrator answered at {endpoint} within {patience:g} s")
        for link, (binder, peer) in m.LINKS.items():
            if binder == self.role:
                address = host or local_address(endpoint)
                self._links[link], endpoints[link] = self._sockets.bind(address, keys[peer])
        self.tell(m.Hello(k=0, endpoints=endpoints))
        while self._config is None:
            self._wait(None, math.inf)
        self._codec.sizes = self._config.sizes
        for link, (binder, peer) in m.LINKS.items():
            if peer == self.role:
                self._links[link] = self._sockets.client(keys[binder])
                self._links[link].connect(self._config.endpoints[link])
        return self._config

    def start(self) -> None:
        """Greet on every link, report ready, and wait for the run to start."""
        for link in self._links:
            self.send(link, m.Greet(k=0))
        for link in self._links:
            self.expect(link, m.Greet, 0)
        self.tell(m.Ready(k=0))
        self.wait_for_turn()

    def wait_for_turn(self) -> None:
        """Wait until the orchestrator allows step `k`."""
        while self.k >= self.until:
            self._waiting_for = "the orchestrator"
            self._wait(None, math.inf)

    def tell(self, message: m.Message) -> None:
        """Send to the orchestrator. If that is gone, the watchdog ends this process."""
        try:  # noqa: SIM105 (this runs in every step, and suppress is slower)
            self._control.send(self._codec.encode(message), zmq.NOBLOCK)
        except zmq.Again:
            pass

    def send(self, link: str, message: m.Message) -> None:
        """Send on a data link. Once the run has started, a closed link is a failure."""
        data, since = self._codec.encode(message), now()
        while True:
            try:
                self._links[link].send(data, zmq.NOBLOCK)
                return
            except zmq.Again:
                if self.until and now() - since > CLOSED_LINK_PATIENCE:
                    cause = f"its {link} link to the {self._peer(link)} has closed"
                    raise RunError(cause, self.role, self.k) from None
                self._waiting_for = f"the {self._peer(link)} on the {link} link"
                self._wait(None, now() + 0.005)

    def expect(self, link: str, kind: type[M], k: int) -> M:
        """The message of this kind and step. Any other is dropped and counted."""
        message = self.expect_by(link, kind, k, math.inf)
        assert message is not None
        return message

    def expect_by(self, link: str, kind: type[M], k: int, by: float, ahead: int = 0) -> M | None:
        """Like `expect`, but None once the clock passes `by`.

        A message up to `ahead` steps later shows that step k's will never come, and is kept.
        """
        self._waiting_for = f"{kind.__name__.lower()}({k}) from the {self._peer(link)}"
        while (message := self._early.pop(link, None) or self._receive(link, by)) is not None:
            if isinstance(message, kind) and message.k == k:
                return message
            if isinstance(message, kind) and k < message.k <= k + ahead:
                self._early[link] = message
                return None
            reason = "stale" if message.k < k else "out-of-order"
            detail = f"{type(message).__name__.lower()}({message.k}) came in step {k}"
            self._drop(self._peer(link), BadMessage(reason, detail))
        return None

    def sleep_until(self, moment: float) -> None:
        """Answer the orchestrator until the clock reaches `moment`."""
        while now() < moment:
            self._wait(None, moment)

    def status(self, kind: type[m.Alive] = m.Alive) -> m.Alive:
        """This node's answer to a probe or to a stop."""
        dropped = +(self._dropped + Counter({"refused-peer": self._sockets.refused}))
        return kind(
            k=self.k,
            waiting_for=self._waiting_for,
            dropped=dict(dropped),
            last_drop=self._last_drop[1],
            last_drop_from=self._last_drop[0],
        )

    def close(self) -> None:
        """Release the sockets. Only messages to the orchestrator are still delivered."""
        for link in self._links.values():
            link.linger = 0
        self._sockets.close()

    def _peer(self, link: str) -> str:
        binder, peer = m.LINKS[link]
        return peer if binder == self.role else binder

    def _drop(self, sender: str, bad: BadMessage) -> None:
        self._dropped[bad.reason] += 1
        self._last_drop = (sender, str(bad))

    def _receive(self, link: str, by: float) -> m.Message | None:
        socket = self._links[link]
        while True:
            overdue = now() >= by  # Even then, take what has already arrived.
            if self._wait(socket, by):
                self._awake_until = now() + AWAKE
                try:
                    return self._codec.decode(socket.recv(), STEP_BYTES)
                except BadMessage as bad:
                    self._drop(self._peer(link), bad)
            elif overdue:
                return None

    def _wait(self, link: Socket | None, by: float) -> bool:
        """Wait for an event or `by`. Serve the orchestrator, and say if `link` has data."""
        moment, watched = now(), [(self._control, zmq.POLLIN)]
        if link is not None:
            watched.append((link, zmq.POLLIN))
        # ZeroMQ waits in whole milliseconds, so the last one before `by` is spent polling too.
        timeout = -1 if by == math.inf else max(int(1000 * (by - moment)), 0)
        if moment < self._awake_until:
            timeout = 0
        readable = [socket for socket, _ in zmq.zmq_poll(watched, timeout)]
        if not readable and timeout == 0:
            os.sched_yield()
        if self._control in readable:
            self._serve()
        return link in readable

    def _serve(self) -> None:
        try:
            message = self._codec.decode(self._control.recv(), CONTROL_BYTES)
        except BadMessage as bad:
            raise RunError(f"a message from the orchestrator was {bad}") from None
        self.on_control(message)
        if isinstance(message, m.Probe):
            self.tell(self.status())
        elif isinstance(message, m.Advance):
            self.until = max(self.until, message.k)
        elif isinstance(message, m.Configure):
            self._config = message
        elif isinstance(message, m.Stop):
            raise StopRequested
