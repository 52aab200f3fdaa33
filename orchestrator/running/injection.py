"""Change a running simulation's loss or reference: the orchestrator's side, and the client's."""

import asyncio
from collections import deque
from pathlib import Path

import zmq
from numpy.typing import ArrayLike

from lossympc_core.errors import DesignError, InputError, RunError
from lossympc_core.loss.profiles import LossProfile, SequenceLoss
from lossympc_core.loss.starts import rotated
from lossympc_core.loss.syntax import with_start
from lossympc_core.scenario.files import FILE_NAME, read_scenario
from lossympc_core.scenario.links import Link, all_links, links_named, own_start
from lossympc_core.wire import messages as m
from lossympc_core.wire.abilities import RELAY
from lossympc_core.wire.codec import CONTROL_BYTES, BadMessage, Codec
from lossympc_core.wire.connection import Connection
from lossympc_core.wire.losses import from_wire, to_wire
from lossympc_core.wire.sockets import Socket, Sockets
from orchestrator.results.folder import read_summary
from orchestrator.results.recorder import Recorder
from orchestrator.running.crew import INJECTOR, Crew, connection_file
from orchestrator.running.set_points import retarget

CONNECT_SECONDS = 3.0
# A request that is made during start-up is answered once the nodes are ready.
ANSWER_SECONDS = 60.0

Starts = list[tuple[Link, int]]
"""The links that a request changes, each with its first packet of a trace."""


def request(profile: LossProfile, at: int | None, link: str | None = None) -> m.Inject:
    """The message that asks for `profile` from step `at`, or as soon as possible."""
    if at is not None and at < 0:
        raise InputError("--at", f"found {at}", "Give a step, counting from 0")
    return m.Inject(k=at or 0, loss=to_wire(profile), soonest=at is None, link=link)


def subject(request: m.Message) -> str:
    """What a request changes."""
    return "reference" if isinstance(request, m.Retarget) else "loss"


def step_of(answer: m.Message, request: m.Message) -> int:
    """The step at which a change took effect, or the error that says why it did not."""
    if isinstance(answer, m.Failed):
        raise RunError(f"the {subject(request)} was not changed: {answer.cause}")
    return answer.k


class Injections:
    """Passes requests to the channel or the plant in order, and records each accepted change."""

    def __init__(self, crew: Crew, recorder: Recorder, socket: Socket) -> None:
        self._crew, self._recorder, self._socket = crew, recorder, socket
        self._pending: deque[tuple[LossProfile, Starts, asyncio.Future[m.Message]]] = deque()
        self._set_points: deque[tuple[list[float], asyncio.Future[m.Message]]] = deque()
        self._clients: list[tuple[bytes, asyncio.Future[m.Message]]] = []

    def submit(self, message: m.Inject | m.Retarget) -> asyncio.Future[m.Message]:
        """Pass one request on. The answer is `Injected` or `Failed`."""
        future = asyncio.get_running_loop().create_future()
        if isinstance(message, m.Retarget):
            self._retarget(message, future)
            return future
        profile, scenario = from_wire(message.loss), self._recorder.scenario
        likely = max(message.k, self._recorder.rows) if message.soonest else message.k
        starts = [
            (link, own_start(scenario, profile, likely, link.number))
            for link in links_named(scenario, message.link)
        ]
        self._pending.append((profile, starts, future))
        changes = {link.number: to_wire(rotated(profile, first)) for link, first in starts}
        losses = [changes.get(link.number) for link in all_links(scenario)]
        change = m.Inject(
            k=message.k,
            loss=changes[starts[0][0].number],
            soonest=message.soonest,
            losses=losses if len(losses) > 1 else None,
        )
        self._crew.send("sensor_channel", change)
        return future

    def _retarget(self, message: m.Retarget, future: asyncio.Future[m.Message]) -> None:
        at = None if message.soonest else message.k
        checked = retarget(self._recorder.scenario, message.reference, at, "reference")
        if RELAY in self._crew.members["plant"].abilities:
            self._set_points.append((checked.reference, future))
            self._crew.send("plant", checked.model_copy(update={"k": message.k}))
        else:
            cause = f"the plant's hello does not declare {RELAY}. Upgrade that node"
            future.set_result(m.Failed(k=0, cause=cause))

    def retargeted(self, message: m.Injected) -> None:
        """Take the plant's answer to the oldest request. It comes before the row of its step."""
        if not self._set_points or (message.accepted and message.k < self._recorder.rows):
            return self._crew.drop("plant", BadMessage("out-of-order", "injected was not due"))
        value, future = self._set_points[0]
        if message.accepted:
            self._recorder.note_reference(message.k, value)
        self._set_points.popleft()
        self._settle(future, message)

    def _settle(self, future: asyncio.Future[m.Message], message: m.Injected) -> None:
        steps, k = self._recorder.scenario.run.steps, message.k
        cause = f"ends with step {steps - 1}" if k >= steps else f"is already at step {k}"
        if not future.done():
            refusal = m.Failed(k=k, cause=f"the run {cause}")
            future.set_result(message if message.accepted else refusal)

    def answered(self, message: m.Injected) -> None:
        """Take the channel's answer to the oldest request."""
        if not self._pending:
            undue = BadMessage("out-of-order", "injected was not due")
            return self._crew.drop("sensor_channel", undue)
        (profile, starts, future), scenario = self._pending[0], self._recorder.scenario
        if message.accepted:
            changes: list[tuple[Link, LossProfile]] = []
            for link, first in starts:
                # The start was drawn before the step was known. A replay must not draw another.
                drawn = own_start(scenario, profile, message.k, link.number)
                if isinstance(profile, SequenceLoss) and first != drawn:
                    changes.append((link, with_start(profile, first)))
                else:
                    changes.append((link, profile))
            self._recorder.note_injection(message.k, changes)
        self._pending.popleft()
        self._settle(future, message)

    def serve(self) -> None:
        """Take a request from `lossympc inject`, and send the answers that are ready."""
        if self._socket.poll(0):
            client, *frames = self._socket.recv_multipart()
            try:
                message = self._crew.codec.decode(frames[0], CONTROL_BYTES)
                if not isinstance(message, m.Inject | m.Retarget):
                    raise BadMessage("out-of-order", "only inject and retarget are accepted here")
                self._clients.append((client, self.submit(message)))
            except (BadMessage, InputError, DesignError) as bad:
                why = bad if isinstance(bad, BadMessage) else BadMessage("malformed", str(bad))
                self._crew.drop(INJECTOR, why)
                self._reply(client, m.Failed(k=0, cause=str(bad)[:1000]))
        self._reply_to_answered()

    def close(self) -> None:
        """Refuse what is still unanswered."""
        for future in [one[2] for one in self._pending] + [one[1] for one in self._set_points]:
            if not future.done():
                future.set_result(m.Failed(k=0, cause="the run has ended"))
        self._reply_to_answered()

    def _reply_to_answered(self) -> None:
        while self._clients and self._clients[0][1].done():
            client, answer = self._clients.pop(0)
            self._reply(client, answer.result())

    def _reply(self, client: bytes, message: m.Message) -> None:
        self._socket.send_multipart([client, self._crew.codec.encode(message)])


def inject_into(
    folder: Path, profile: LossProfile, at: int | None = None, link: str | None = None
) -> int:
    """Change the loss of the run that writes to `folder`, and return the step of the change."""
    connection = _connection(folder)
    if link is not None and (folder / FILE_NAME).exists():
        links_named(read_scenario(folder / FILE_NAME), link)
    return _ask(folder, connection, request(profile, at, link))


def set_reference_in(folder: Path, value: ArrayLike, at: int | None) -> tuple[int, list[float]]:
    """The same for its reference. The whole new value is returned too."""
    connection = _connection(folder)
    message = retarget(read_scenario(folder / FILE_NAME), value, at, "--reference")
    return _ask(folder, connection, message), message.reference


def _connection(folder: Path) -> Connection:
    path = connection_file(folder, INJECTOR)
    if not path.exists():
        summary = read_summary(folder)
        running = summary["status"] == "running"
        cause = "this run has no channel process" if running else "this run has ended"
        raise InputError(str(folder), cause, "Inject into a running `lossympc run` in processes")
    return Connection.read(path, INJECTOR)


def _ask(folder: Path, connection: Connection, message: m.Message) -> int:
    codec, sockets = Codec(connection.run), Sockets(connection.secret_key)
    try:
        socket = sockets.client(connection.public_keys["orchestrator"])
        socket.connect(connection.endpoint)
        if not socket.poll(int(1000 * CONNECT_SECONDS), zmq.POLLOUT):
            raise RunError(f"the run in {folder} does not answer: it has died, or the key is wrong")
        socket.send(codec.encode(message), zmq.NOBLOCK)
        for _ in range(int(10 * ANSWER_SECONDS)):
            if socket.poll(100):
                return step_of(codec.decode(socket.recv(), CONTROL_BYTES), message)
            if not socket.poll(0, zmq.POLLOUT):
                break
        raise RunError(
            f"the run in {folder} ended or hung before it changed the {subject(message)}"
        )
    finally:
        sockets.close()
