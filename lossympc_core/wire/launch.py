"""The command line that the three nodes share, and how a node ends."""

import argparse
import gc
import math
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
import zmq
from threadpoolctl import threadpool_limits

from lossympc_core.errors import DivergedError, InputError, LossyMPCError, RunError
from lossympc_core.usercode.calls import UserCode
from lossympc_core.usercode.snapshot import Snapshot
from lossympc_core.wire import messages as m
from lossympc_core.wire.joining import reach_run
from lossympc_core.wire.journal import Journal, journal_beside
from lossympc_core.wire.node import Node, StopRequested
from lossympc_core.wire.watchdog import watch_parent

Serve = Callable[[Node, m.Configure, UserCode | None], None]
"""A role's work: set up, call `node.start()`, and run the steps."""


def _arguments(role: m.Role) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog=f"python -m {role}",
        description=f"Join a run that was started with `lossympc run --external {role}`.",
    )
    parser.add_argument("connection", type=Path, help=f"the run's connection/{role}.json")
    parser.add_argument(
        "--bind",
        metavar="ADDRESS",
        help="this host's address for the data links (default: the one that faces the run)",
    )
    parser.add_argument(
        "--wait",
        type=float,
        default=60.0,
        metavar="SECONDS",
        help="how long to wait for the file and for the orchestrator (default: 60)",
    )
    if role != "sensor_channel":
        parser.add_argument(
            "--code", metavar="FILE.py:NAME", help="your own code, if the scenario names some"
        )
    parser.add_argument("--child", action="store_true", help=argparse.SUPPRESS)
    parser.set_defaults(code=None)
    return parser.parse_args()


def main(role: m.Role, serve: Serve) -> int:
    """Run a node to its end, and return the exit status."""
    arguments = _arguments(role)
    try:
        if arguments.child:
            watch_parent(role)
        node = reach_run(arguments.connection, role, arguments.wait, external=not arguments.child)
        try:
            _work(node, serve, arguments)
        finally:
            node.close()
    except LossyMPCError as error:
        if not arguments.child:  # A child's orchestrator tells the user.
            print(f"{role}: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        return 130
    finally:
        gc.freeze()  # The orchestrator waits for this process, which need not collect its garbage.
    return 0


def _work(node: Node, serve: Serve, arguments: argparse.Namespace) -> None:
    try:
        config = node.join(arguments.bind)
        if arguments.child and node.role == "plant":
            node.journal = Journal(journal_beside(arguments.connection), config.sizes)
        # Code comes from this host's command line alone, never from the network.
        code = UserCode(Snapshot.take(arguments.code), node.role) if arguments.code else None
        if code is None:  # A user's code may hang, and must not then hold a core.
            node.priority.period = config.period
        # One BLAS thread gives the same bits in every mode, and is quicker on small matrices.
        with threadpool_limits(1), np.errstate(all="ignore"):
            serve(node, config, code)
        node.flush()
        node.sleep_until(math.inf)
    except StopRequested:
        pass
    except Exception as error:
        cause = str(error)
        if isinstance(error, RunError):
            cause = error.cause
        elif not isinstance(error, LossyMPCError | zmq.ZMQError):
            cause = f"{type(error).__name__}: {error}"
        diverged = isinstance(error, DivergedError)
        node.tell(m.Failed(k=node.k, cause=cause[:5000], diverged=diverged))
        if isinstance(error, LossyMPCError):
            raise
        raise RunError(cause) from error
