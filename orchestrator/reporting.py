"""Draw the report when a run or a study ends, however it ends."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from lossympc_core.errors import LossyMPCError
from orchestrator.results.folder import read_summary

# A fault or Ctrl-C must end a run within seconds. Reading more rows than this would hold it up,
# so that report is left to `lossympc report`.
MOST_ROWS_AFTER_A_FAULT = 50_000


def draw_report(folder: Path) -> None:
    """Write report.html. After a fault, a failure to do so must not hide the fault itself."""
    from orchestrator.report.page import write_report

    summary = read_summary(folder)
    if summary["status"] == "done":
        write_report(folder)
    elif summary.get("steps_done", 0) <= MOST_ROWS_AFTER_A_FAULT:
        with contextlib.suppress(LossyMPCError):
            write_report(folder)


@contextlib.contextmanager
def report_afterwards(folder: Path, wanted: bool) -> Iterator[None]:
    """Call `draw_report` when the block ends."""
    try:
        yield
    finally:
        if wanted:
            draw_report(folder)
