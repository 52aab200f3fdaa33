"""The entry point. It imports little, so that Ctrl-C is clean from the first moment."""

import contextlib
import gc
import io
import os
import sys
from collections.abc import Iterator

from orchestrator.interrupts import raise_on_signals


@contextlib.contextmanager
def _own_stdout() -> Iterator[None]:
    """Keep standard output for the result. For good, descriptor 1 then leads to standard error.

    C libraries and child processes write there, some of them only as the process exits.
    """
    shared = sys.stdout
    if not isinstance(shared, io.TextIOWrapper) or sys.stderr is None:
        yield
        return
    own = os.fdopen(os.dup(1), "w", encoding=shared.encoding, errors=shared.errors)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(own):
            yield
    finally:
        with contextlib.suppress(OSError):
            own.close()


def main() -> None:
    """Run the command line."""
    raise_on_signals()
    # The work is on small matrices, and studies use processes: BLAS threads would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # Not every terminal can show λ.
    gc.set_threshold(20_000)  # Importing makes many objects, and no garbage.
    try:
        from orchestrator.cli.app import app

        with _own_stdout():
            app(prog_name="lossympc")
    except KeyboardInterrupt:
        sys.exit(130)
    finally:
        gc.freeze()  # Or the interpreter spends 0.3 s collecting garbage on its way out.
