"""Start a node's process, and make sure that it ends."""

import asyncio
import os
import signal
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path

import lossympc_core

Child = subprocess.Popen[bytes]

# How long a child gets to leave by itself, and then after SIGTERM, before SIGKILL.
PATIENCE = 0.4


def child_environment() -> dict[str, str]:
    """An environment in which a child finds this copy of lossympc first, with one BLAS thread."""
    root = Path(lossympc_core.__file__).parent.parent
    environment = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    if (theirs := os.environ.get("PYTHONPATH")) or root.name != "site-packages":
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, [str(root), theirs]))
    return environment


def spawn(role: str, connection: Path, code: str | None) -> Child:
    """Start `python -m role`. -P keeps the user's own plant.py or controller.py out of the way."""
    command = [sys.executable, "-P", "-u", "-m", role, str(connection.absolute()), "--child"]
    return subprocess.Popen(
        command + (["--code", code] if code else []),
        stdin=subprocess.PIPE,  # Never written to: it closes when this process dies.
        stdout=2,  # What the user's code prints must not mix with --json.
        env=os.environ | child_environment(),
        start_new_session=True,  # Ctrl-C reaches the orchestrator alone, which stops in order.
    )


def describe_exit(status: int) -> str:
    """A child's exit status in words."""
    if status >= 0:
        return f"its process exited with status {status}"
    names = {number.value: number.name for number in signal.Signals}
    return f"its process was killed by {names.get(-status, f'signal {-status}')}"


async def reap(children: Sequence[Child]) -> None:
    """Wait briefly, then send SIGTERM, then SIGKILL, which also ends a stopped process."""
    try:
        for escalate in (Child.terminate, Child.kill):
            give_up = time.monotonic() + PATIENCE
            while any(child.poll() is None for child in children) and time.monotonic() < give_up:
                await asyncio.sleep(0.005)
            for child in children:
                escalate(child)
    finally:
        for child in children:
            child.kill()
            child.wait()
            if child.stdin:
                child.stdin.close()
