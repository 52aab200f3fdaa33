"""A node's sockets, and all its waiting. It moves bytes, and knows no message."""

import math
import os
import select
import time
from collections.abc import Callable, Sequence

import zmq

from lossympc_core.errors import RunError
from lossympc_core.wire.connection import Connection
from lossympc_core.wire.sockets import REFUSED, Socket, Sockets, local_address
from lossympc_core.wire.watchdog import watch_link

now = time.perf_counter

# A sleeper wakes about this late, so the last moments before a deadline are spent polling.
OVERSLEEP = 1e-4
CONTROL = "control"
"""The name of the link to the orchestrator."""


class Transport:
    """Links by name. Whenever it waits, it hands the orchestrator's frames to `serve`."""

    def __init__(self, connection: Connection, heartbeat: bool, serve: Callable[[bytes], None]):
        self._keys, self._endpoint = connection.public_keys, connection.endpoint
        self._serve = serve
        self.sockets = Sockets(connection.secret_key)
        self._control = self.sockets.client(self._keys["orchestrator"], heartbeat)
        self._role, self._reached = connection.role, False
        self._events = self._control.get_monitor_socket(zmq.EVENT_DISCONNECTED | REFUSED)
        self._control.connect(self._endpoint)
        self._links: dict[str, Socket] = {CONTROL: self._control}

    def reach_orchestrator(self, patience: float) -> bool:
        """Say if the control link comes up in time, and from then on watch it. A refusal raises."""
        watched = [(self._control, zmq.POLLOUT), (self._events, zmq.POLLIN)]
        ready = dict(zmq.zmq_poll(watched, int(1000 * patience)))
        if self._events in ready:
            raise RunError(
                f"the orchestrator at {self._endpoint} refused this node's keys, or has just "
                "ended. Use this run's connection file, unchanged, for one process only"
            )
        if ready:
            self._reached = True
            watch_link(self._role, self._events)
        return self._reached

    def bind(self, link: str, peer: str, host: str | None) -> str:
        """Listen for the role `peer`, and give the endpoint."""
        address = host or local_address(self._endpoint)
        self._links[link], endpoint = self.sockets.bind(address, self._keys[peer])
        return endpoint

    def connect(self, link: str, peer: str, endpoint: str) -> None:
        """Connect to the role `peer`."""
        self._links[link] = self.sockets.client(self._keys[peer])
        self.sockets.monitor(self._links[link], REFUSED | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL)
        self._links[link].connect(endpoint)

    def turned_away(self, link: str) -> bool:
        """Whether the handshake has failed on a link that this node connects."""
        return bool(self.sockets.events(self._links[link]))

    def offer(self, link: str, data: bytes) -> bool:
        """Send a frame, or say False if nobody is at the other end."""
        try:
            self._links[link].send(data, zmq.NOBLOCK)
        except zmq.Again:
            return False
        return True

    def receive(self, link: str, by: float) -> bytes | None:
        """The next frame, or None once the clock passes `by`."""
        return self._links[link].recv() if self.first_ready([link], by) else None

    def first_ready(self, links: Sequence[str], by: float) -> str | None:
        """The first of `links` that has a frame, or None once the clock passes `by`."""
        while True:
            overdue = now() >= by  # Even then, take what has already arrived.
            if link := self.wait(by, links):
                return link
            if overdue:
                return None

    def wait(self, by: float = math.inf, links: Sequence[str] = ()) -> str | None:
        """Wait for an event or `by`, and give the first of `links` that has data."""
        sockets = [self._links[link] for link in (CONTROL, *links)]
        watched, left = [(one, zmq.POLLIN) for one in sockets], by - now()
        if left > 0.002:
            ready = zmq.zmq_poll(watched, -1 if by == math.inf else int(1000 * left) - 1)
        elif not (ready := zmq.zmq_poll(watched, 0)) and left > OVERSLEEP:
            # ZeroMQ waits in whole milliseconds. After a poll, its descriptors signal any news.
            select.select([one.fileno() for one in sockets], [], [], left - OVERSLEEP)
        readable = [one for one, _ in ready]
        if self._control in readable:
            self._serve(self._control.recv())
        return next((link for link in links if self._links[link] in readable), None)

    def poll_for(self, link: str, seconds: float) -> None:
        """Stay awake until `link` has data, for so long at most. Waking costs more than that."""
        until, watched = now() + seconds, [(self._links[link], zmq.POLLIN)]
        while not zmq.zmq_poll(watched, 0) and now() < until:
            os.sched_yield()

    def close(self) -> None:
        """Release the sockets. Only frames for the orchestrator are still delivered."""
        for link in self._links.keys() - {CONTROL}:
            self._links[link].linger = 0
        if not self._reached:
            self._control.disable_monitor()
            self._events.close()
        self.sockets.close()
