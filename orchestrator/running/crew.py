"""The three nodes as the orchestrator sees them: their keys, links, processes and health."""

import contextlib
import secrets
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import zmq

from lossympc_core.errors import RunError
from lossympc_core.wire import messages as m
from lossympc_core.wire.codec import CONTROL_BYTES, BadMessage, Codec
from lossympc_core.wire.connection import Connection
from lossympc_core.wire.sockets import Socket, Sockets
from orchestrator.results.folder import CONNECTIONS
from orchestrator.running.children import Child, describe_exit, reap, spawn
from orchestrator.running.options import RunOptions

INJECTOR = "inject"
"""The party that `lossympc inject` joins as."""

# A longer gap between two looks means that the orchestrator itself was suspended or starved,
# which must not count against the nodes.
LONGEST_LOOK = 0.5
# A node's last message may still be on its way when its process has ended.
LAST_WORDS = 0.2
# Reading stops after this many messages from one node, so that the others get their turn.
BURST = 500


def connection_file(folder: Path, party: str) -> Path:
    """Where a run keeps the connection file of a role, or of the injector."""
    return folder / CONNECTIONS / f"{party}.json"


@dataclass
class Member:
    """One node."""

    role: m.Role
    socket: Socket
    child: Child | None = None
    joined: bool = False
    ready: bool = False
    left: bool = False
    heard_at: float = 0.0
    gone_at: float | None = None
    status: m.Alive = field(default_factory=lambda: m.Alive(k=0))


class Crew:
    """Owns every socket, connection file and process of a run."""

    def __init__(self, folder: Path, options: RunOptions) -> None:
        self.codec = Codec(secrets.token_hex(8))
        self.members: dict[m.Role, Member] = {}
        self.clock = 0.0
        """Seconds for which the orchestrator has been watching."""
        self._folder, self._options, self._looked_at = folder, options, time.monotonic()
        self._dropped: Counter[str] = Counter()
        parties = ("orchestrator", INJECTOR, *m.ROLES)
        self._keys = {party: [key.decode() for key in zmq.curve_keypair()] for party in parties}
        self._sockets = Sockets(self._keys["orchestrator"][1])

    def launch(self, code: dict[str, str]) -> Socket:
        """Listen, write the connection files, and start the local nodes. Return inject's socket."""
        connection_file(self._folder, INJECTOR).parent.mkdir(mode=0o700, exist_ok=True)
        for role in m.ROLES:
            external = role in self._options.external
            member = Member(role, self._listen(role, self._options.address(), zmq.DEALER, external))
            self.members[role] = member
            if not external:
                member.child = spawn(role, connection_file(self._folder, role), code.get(role))
        return self._listen(INJECTOR, self._options.address(), zmq.ROUTER, False)

    def _listen(self, party: str, host: str, kind: int, heartbeat: bool) -> Socket:
        public_key, secret_key = self._keys[party]
        socket, endpoint = self._sockets.bind(host, public_key, kind, heartbeat)
        Connection(
            run=self.codec.run,
            role=party,
            endpoint=endpoint,
            secret_key=secret_key,
            public_keys={name: pair[0] for name, pair in self._keys.items()},
        ).write(connection_file(self._folder, party))
        return socket

    def send(self, role: m.Role, message: m.Message) -> None:
        """Send to a node. A bound DEALER refuses a message when its peer has disconnected."""
        member = self.members[role]
        try:
            member.socket.send(self.codec.encode(message), zmq.NOBLOCK)
        except zmq.Again:
            if member.joined and member.gone_at is None:
                member.gone_at = self.clock

    def receive(self) -> Iterator[tuple[Member, m.Message]]:
        """The messages that have arrived."""
        looked_at, self._looked_at = self._looked_at, time.monotonic()
        self.clock += min(self._looked_at - looked_at, LONGEST_LOOK)
        for member in self.members.values():
            for _ in range(BURST):
                try:
                    message = self.codec.decode(member.socket.recv(zmq.NOBLOCK), CONTROL_BYTES)
                except zmq.Again:
                    break
                except BadMessage as bad:
                    self.drop(bad.reason)
                    if not member.ready:
                        raise RunError(f"its message was {bad}", member.role) from None
                    continue
                member.heard_at = self.clock
                if isinstance(message, m.Alive):
                    member.status = message
                member.left |= isinstance(message, m.Stopped | m.Failed)
                yield member, message

    def drop(self, reason: str) -> None:
        """Count a message that the orchestrator ignores."""
        self._dropped[reason] += 1

    def dropped(self) -> dict[str, int]:
        """The dropped messages and refused connections of all parties, by reason."""
        total = self._dropped + Counter({"refused-peer": self._sockets.refused})
        for member in self.members.values():
            total += Counter(member.status.dropped)
        return dict(total)

    def check_health(self, step: int | None) -> None:
        """Raise if a node has died or, once ready, has been silent for too long."""
        for member in self.members.values():
            exit_status = member.child.poll() if member.child else None
            if exit_status is not None and member.gone_at is None:
                member.gone_at = self.clock
            if member.gone_at is not None and self.clock - member.gone_at > LAST_WORDS:
                lost = "it died, or its connection was lost"
                cause = lost if exit_status is None else describe_exit(exit_status)
                raise RunError(cause, member.role, step)
            if member.ready and self.clock - member.heard_at > self._options.timeout:
                limit = self._options.timeout
                cause = f"it did not answer for {limit:g} s (--timeout): it is frozen or stuck"
                raise RunError(cause, member.role, step)

    def stall(self, step: int | None) -> RunError:
        """The error for a run that has stopped moving although no node has died."""
        members = list(self.members.values())
        if step is None:
            # A node that waits for another still answers probes, so the quietest one is at fault.
            slow = min((one for one in members if not one.ready), key=lambda one: one.heard_at)
            did = "get ready" if slow.joined else "join"
            cause = f"it did not {did} within {self._options.start_patience:g} s (--start-timeout)"
            return RunError(cause, slow.role)
        state = "; ".join(
            f"the {one.role} waits for {one.status.waiting_for}"
            for one in members
            if one.status.waiting_for
        )
        cause = f"no step was completed for {self._options.timeout:g} s (--timeout): {state}"
        for member in members:
            if member.status.last_drop:
                dropped = f"the {member.role} dropped its message as {member.status.last_drop}"
                return RunError(f"{dropped}, and {cause}", member.status.last_drop_from, step)
        suspect = next((one.role for one in members if one.child is None), "a link")
        return RunError(cause, suspect, step)

    async def disband(self) -> None:
        """End the processes, release the ports, and remove the keys."""
        try:
            await reap([member.child for member in self.members.values() if member.child])
        finally:
            self._sockets.close()
            with contextlib.suppress(OSError):
                for party in self._keys:
                    connection_file(self._folder, party).unlink(missing_ok=True)
                (self._folder / CONNECTIONS).rmdir()
