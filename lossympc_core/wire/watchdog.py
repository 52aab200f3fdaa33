"""End a node whose orchestrator is gone, even while its main thread is stuck in the user's code."""

import contextlib
import os
import threading
import time

import zmq
from zmq.utils.monitor import recv_monitor_message

from lossympc_core.wire.sockets import Socket

# After a normal stop the orchestrator disconnects too. This is the time to leave in good order.
GRACE = 1.0


def _leave(role: str, why: str) -> None:
    time.sleep(GRACE)
    with contextlib.suppress(OSError):
        os.write(2, f"{role}: {why}\n".encode())
    os._exit(1)


def watch_parent(role: str) -> None:
    """Leave when standard input closes. The orchestrator holds its other end."""

    def wait() -> None:
        while os.read(0, 1):
            pass
        _leave(role, "the orchestrator is gone")

    threading.Thread(target=wait, daemon=True).start()


def watch_link(role: str, control: Socket) -> None:
    """Leave when the control link closes or is refused. Call this before connecting."""
    refused = zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    events = control.get_monitor_socket(zmq.EVENT_DISCONNECTED | refused)

    def wait() -> None:
        try:
            with events:
                event = recv_monitor_message(events)["event"]
        except zmq.ContextTerminated:
            return
        if event & refused:
            _leave(role, "the orchestrator refused this key: is the role already taken?")
        _leave(role, "lost the connection to the orchestrator")

    threading.Thread(target=wait, daemon=True).start()
