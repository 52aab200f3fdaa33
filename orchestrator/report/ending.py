"""Draw the report when a run or a study ends, however it ends."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path

from lossympc_core.errors import LossyMPCError
from orchestrator.report.page import check_formats, write_report
from orchestrator.results.folder import read_summary

Report = bool | Sequence[str]
"""Whether to write report.html, or the formats in which to save its figures as well."""

# A report holds the whole trajectory in memory. Past these lengths it is left to `lossympc report`,
# and sooner after a fault or Ctrl-C, which must end a run within seconds.
MOST_ROWS, MOST_ROWS_AFTER_A_FAULT = 2_000_000, 50_000


def formats_of(report: Report) -> tuple[str, ...] | None:
    """The formats of the figure files, or None for no report. Call it before the work starts."""
    if isinstance(report, bool):
        return () if report else None
    return check_formats(report)


def draw_report(folder: Path, formats: tuple[str, ...] | None) -> None:
    """Write the report. After a fault, a failure to do so must not hide the fault itself."""
    if formats is None:
        return
    summary = read_summary(folder)
    done, rows = summary["status"] == "done", summary.get("steps_done", 0)
    if rows <= (MOST_ROWS if done else MOST_ROWS_AFTER_A_FAULT):
        with contextlib.nullcontext() if done else contextlib.suppress(LossyMPCError):
            write_report(folder, formats)


@contextlib.contextmanager
def report_afterwards(folder: Path, formats: tuple[str, ...] | None) -> Iterator[None]:
    """Call `draw_report` when the block ends."""
    try:
        yield
    finally:
        draw_report(folder, formats)
