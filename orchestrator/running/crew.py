"""The three nodes as the orchestrator sees them: their keys, links, processes and health."""

import contextlib
import logging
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
from lossympc_core.wire.journal import journal_beside, kept_row
from lossympc_core.wire.sockets import REFUSED, Socket, Sockets
from orchestrator.results.folder import CONNECTIONS
from orchestrator.running.children import Child, describe_exit, reap, spawn
from orchestrator.running.options import RunOptions

_log = logging.getLogger("lossympc")

INJECTOR = "inject"
"""The party that `lossympc inject` joins as."""

# A longer gap between two looks means that the orchestrator itself was suspended or starved,
# which must not count against the nodes.
LONGEST_LOOK = 0.5
# A node's last message may still be on its way when its process has ended.
LAST_WORDS = 0.2
# Reading stops after this many messages from one node, so that the others get their turn.
BURST = 500
# A peer that keeps trying a wrong key is reported once in this many seconds.
WARNING_INTERVAL = 10.0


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
    abilities: tuple[str, ...] = ()
    ready: bool = False
    left: bool = False
    heard_at: float = 0.0
    gone_at: float | None = None
    warned_at: float | None = None
    """When a refused connection in this role was last reported."""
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
        self._first_drops: dict[tuple[str, str], str] = {}
        """By sender and reason. After a dropped row, the later ones are only out of order."""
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
        if party != INJECTOR:
            self._sockets.monitor(socket, REFUSED)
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
            self._report_refusals(member)
            for message in self._arrivals(member):
                member.heard_at = self.clock
                if isinstance(message, m.Alive):
                    self._note_status(member, message)
                member.left |= isinstance(message, m.Stopped | m.Failed)
                yield member, message

    def _arrivals(self, member: Member) -> Iterator[m.Message]:
        room = BURST
        while room > 0:
            try:
                message = self._decoded(member, member.socket.recv(zmq.NOBLOCK))
            except zmq.Again:
                return
            batch = message.rows if isinstance(message, m.Batch) else None
            each = [message] if batch is None else (self._decoded(member, row) for row in batch)
            yield from filter(None, each)
            room -= len(batch) if batch else 1

    def _decoded(self, member: Member, data: bytes) -> m.Message | None:
        try:
            return self.codec.decode(data, CONTROL_BYTES)
        except BadMessage as bad:
            self.drop(member.role, bad)
            if not member.ready:
                raise RunError(f"its message was {bad}", member.role) from None
            return None

    def unsent_row(self, k: int) -> m.Played | None:
        """Row k, if a local plant completed it before a fault."""
        path = journal_beside(connection_file(self._folder, "plant"))
        with contextlib.suppress(BadMessage):
            row = self.codec.decode(kept_row(path, self.codec.sizes, k), CONTROL_BYTES)
            return row if isinstance(row, m.Played) and row.k == k else None
        return None

    def _report_refusals(self, member: Member) -> None:
        """Only warn: anyone can knock, so a refusal must never end the run."""
        if not (events := self._sockets.events(member.socket)):
            return
        # The sockets count the keys that were not allowed, but never see these.
        self._dropped["refused-peer"] += events.count(zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL)
        if member.warned_at is None or self.clock - member.warned_at > WARNING_INTERVAL:
            member.warned_at = self.clock
            path = connection_file(self._folder, member.role)
            remedy = f"Still waiting: start it with {path}, unchanged"
            _log.warning(
                "refused a connection as the %s: its keys are wrong or already in use. %s",
                member.role,
                "The run goes on" if member.joined or member.child else remedy,
            )

    def _note_status(self, member: Member, status: m.Alive) -> None:
        if status.dropped.get("refused-peer") and not member.status.dropped.get("refused-peer"):
            _log.warning("the %s refused a connection to a data link: wrong key", member.role)
        member.status = status

    def drop(self, sender: str, bad: BadMessage) -> None:
        """Count a message that the orchestrator ignores, and keep the first of its kind."""
        self._dropped[bad.reason] += 1
        words = f"the orchestrator dropped a message from the {sender} as {bad}"
        self._first_drops.setdefault((sender, bad.reason), words)

    def drops_from(self, *senders: str) -> list[str]:
        """The first message of each sender that the orchestrator dropped for each reason."""
        return [words for (sender, _), words in self._first_drops.items() if sender in senders]

    def explain(self, error: RunError) -> RunError:
        """`error`, with what was dropped on the control links, since that may be its true cause."""
        if drops := self.drops_from(*m.ROLES):
            cause = f"{error.cause.rstrip('.')}. Before that, {'; '.join(drops)}"
            return error if type(error) is not RunError else RunError(cause, error.node, error.step)
        return error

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
            if not slow.joined and slow.warned_at is not None:
                cause += ", and a connection in its role was refused for its keys"
            for one in members:
                if one.status.dropped.get("refused-peer"):
                    cause += f"; the {one.role} refused a key on a data link"
            return RunError(cause, slow.role)
        state = "; ".join(
            f"the {one.role} waits for {one.status.waiting_for}"
            for one in members
            if one.status.waiting_for
        )
        cause = f"no step was completed for {self._options.timeout:g} s (--timeout): {state}"
        if self.drops_from("plant"):  # Steps count by their rows, so a lost one stops the run.
            return RunError(cause.rstrip(": "), "plant", step)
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
                journal_beside(connection_file(self._folder, "plant")).unlink(missing_ok=True)
                (self._folder / CONNECTIONS).rmdir()
