"""Encrypted sockets: CURVE on every link, and one allowed key for each."""

import socket

import zmq
from zmq.auth.thread import ThreadAuthenticator
from zmq.utils.monitor import recv_monitor_message

from lossympc_core.wire.codec import CONTROL_BYTES

Socket = zmq.Socket[bytes]

# Long enough to deliver a last message, short enough not to hold up an exit.
LINGER_MS = 500
# Between hosts, a peer that is silent for this long at the transport level is gone.
HEARTBEAT_MS = 500
HEARTBEAT_TIMEOUT_MS = 3000
# A key that is not allowed; and no CURVE, or a wrong key for the side that binds.
REFUSED = zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL


class Sockets:
    """The sockets of one party, which all close together."""

    def __init__(self, secret_key: str) -> None:
        self._secret = secret_key.encode()
        self._context: zmq.Context[Socket] = zmq.Context()
        self._open: list[Socket] = []
        self._authenticator: ThreadAuthenticator | None = None
        self._allowed: dict[str, tuple[bytes, bool]] = {}
        self._monitors: dict[Socket, Socket] = {}
        self.refused = 0
        """How many connections came with a key that is not allowed."""

    def callback(self, domain: str, key: bytes) -> bool:
        """The authenticator's question: may `key` connect to the bound socket named `domain`?"""
        allowed, once = self._allowed.get(domain, (None, False))
        if key != allowed:
            self.refused += 1
        elif once:
            # ZeroMQ can lose messages when it reconnects, and that would pass for packet loss.
            del self._allowed[domain]
        return key == allowed

    def _socket(self, kind: int, heartbeat: bool) -> Socket:
        made = self._context.socket(kind)
        self._open.append(made)
        made.curve_secretkey, made.curve_publickey = self._secret, zmq.curve_public(self._secret)
        made.linger = LINGER_MS
        # The protocol bounds every queue. A full one would stall the transport's heartbeats.
        made.sndhwm = made.rcvhwm = 0
        # Past this the transport disconnects without a word, so the codec's limits are lower.
        made.maxmsgsize = 2 * CONTROL_BYTES
        if heartbeat:
            made.heartbeat_ivl, made.heartbeat_timeout = HEARTBEAT_MS, HEARTBEAT_TIMEOUT_MS
        return made

    def bind(
        self, host: str, peer_key: str, kind: int = zmq.DEALER, heartbeat: bool = False
    ) -> tuple[Socket, str]:
        """A socket on a port that the system picks, and its endpoint.

        A DEALER admits its peer once. A ROUTER admits it any number of times.
        """
        if self._authenticator is None:
            self._authenticator = ThreadAuthenticator(self._context)
            self._authenticator.start()
        bound = self._socket(kind, heartbeat)
        domain = str(len(self._open))
        self._allowed[domain] = (peer_key.encode(), kind == zmq.DEALER)
        self._authenticator.configure_curve_callback(domain, self)
        bound.curve_server, bound.zap_domain = True, domain.encode()
        bound.bind(f"tcp://{host}:*")
        return bound, bound.getsockopt_string(zmq.LAST_ENDPOINT)

    def client(self, peer_key: str, heartbeat: bool = False) -> Socket:
        """A DEALER that is ready to connect. It accepts messages only while it is connected."""
        made = self._socket(zmq.DEALER, heartbeat)
        made.curve_serverkey, made.immediate = peer_key.encode(), True
        return made

    def monitor(self, watched: Socket, events: int) -> None:
        """Keep these events of a socket for `events`."""
        address = f"inproc://events-{self._open.index(watched)}"
        watched.monitor(address, events)
        monitor = self._monitors[watched] = self._context.socket(zmq.PAIR)
        monitor.rcvhwm = 0  # A full queue would block every link.
        monitor.connect(address)

    def events(self, watched: Socket) -> list[int]:
        """The events of a monitored socket since the last call."""
        monitor, found = self._monitors[watched], list[int]()
        while monitor.poll(0):
            found.append(recv_monitor_message(monitor)["event"])
        return found

    def close(self) -> None:
        """Deliver what is queued, for at most LINGER_MS, and release every port."""
        if self._authenticator is not None:
            self._authenticator.stop()
        while self._monitors:
            watched, monitor = self._monitors.popitem()
            watched.disable_monitor()  # An event with nobody to take it would block.
            monitor.close()
        for one in self._open:
            one.close()
        self._context.term()


def local_address(endpoint: str) -> str:
    """This host's address on the route to `endpoint`. No packet is sent."""
    host, _, port = endpoint.removeprefix("tcp://").rpartition(":")
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.connect((host, int(port)))
        return str(probe.getsockname()[0])
