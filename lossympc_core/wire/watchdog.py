"""End a node whose orchestrator is gone, even while its main thread is stuck in the user's code."""

import contextlib
import os
import threading
import time

import zmq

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


def watch_link(role: str, events: Socket) -> None:
    """Leave at the first event of the control link's monitor, which this takes over."""

    def wait() -> None:
        with contextlib.suppress(zmq.ContextTerminated):
            with events:
                events.recv_multipart()
            _leave(role, "lost the connection to the orchestrator")

    threading.Thread(target=wait, daemon=True).start()
