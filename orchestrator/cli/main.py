"""The entry point. It imports little, so that Ctrl-C is clean from the first moment."""

import gc
import io
import os
import sys

from orchestrator.interrupts import raise_on_signals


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

        app(prog_name="lossympc")
    except KeyboardInterrupt:
        sys.exit(130)
    finally:
        gc.freeze()  # Or the interpreter spends 0.3 s collecting garbage on its way out.
