"""Find the live run behind a connection file, which may be missing or left by a killed run."""

import contextlib
import sys
import time
from pathlib import Path

from lossympc_core.errors import InputError, RunError
from lossympc_core.wire.connection import Connection
from lossympc_core.wire.node import Node, now

LOOK = 0.05
# A run listens before it writes its files, so after this long a silent one is probably dead.
SILENCE = 1.0


def reach_run(path: Path, role: str, patience: float, external: bool) -> Node:
    """A node whose control link is up. Until then, it follows the file if that is replaced."""
    if external and not path.exists():
        _say(role, f"waiting for {path}")
        give_up = now() + patience
        while not path.exists() and now() < give_up:
            time.sleep(LOOK)
    connection = Connection.read(path, role)
    while True:
        with contextlib.ExitStack() as unless_reached:
            node = Node(connection, heartbeat=external)
            unless_reached.callback(node.close)
            newer = _reach_or_replace(node, connection, path, patience, external)
            if newer is None:
                unless_reached.pop_all()
                return node
        _say(role, f"{path} has been replaced: joining the new run")
        connection = newer


def _reach_or_replace(
    node: Node, connection: Connection, path: Path, patience: float, external: bool
) -> Connection | None:
    """None once the link is up, or else the file's new content."""
    began, told = now(), not external
    silent = f"no orchestrator answered at {connection.endpoint}"
    ended = f"the run that wrote {path} has ended, or cannot be reached"
    try:
        while not node.reach(LOOK):
            if newer := _replacement(connection, path):
                return newer
            if now() - began > patience:
                raise RunError(f"{silent} within {patience:g} s (--wait): {ended}")
            if not told and now() - began > SILENCE:
                _say(node.role, f"{silent}: {ended}. Waiting for it, or for a new file")
                told = True
    except RunError:
        time.sleep(SILENCE / 2)  # A new run may have taken the old port, and be writing its file.
        if newer := _replacement(connection, path):
            return newer
        raise
    return None


def _replacement(connection: Connection, path: Path) -> Connection | None:
    try:
        found = Connection.read(path, connection.role)
    except InputError:  # It is being removed or copied.
        return None
    return None if found == connection else found


def _say(role: str, words: str) -> None:
    print(f"{role}: {words}", file=sys.stderr, flush=True)
