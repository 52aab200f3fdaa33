"""Write a folder's report, however its work ended. Importing this does not import Matplotlib."""

import contextlib
import importlib
from collections.abc import Iterator, Sequence
from pathlib import Path

from lossympc_core.errors import InputError, LossyMPCError
from orchestrator.results.folder import REPORT, read_summary, writing

FORMATS = ("png", "pdf")

Report = bool | Sequence[str]
"""Whether to write report.html, or the formats in which to save its figures as well."""

# A report holds the whole trajectory in memory. Past these lengths it is left to `lossympc report`,
# and sooner after a fault or Ctrl-C, which must end a run within seconds.
MOST_ROWS, MOST_ROWS_AFTER_A_FAULT = 2_000_000, 50_000


def check_formats(figures: Sequence[str]) -> tuple[str, ...]:
    """The formats, each of which may be a comma-separated list. An unknown one is refused."""
    text = figures if isinstance(figures, str) else ",".join(map(str, figures))
    words = [word.lstrip(".") for word in text.lower().replace(",", " ").split()]
    for word in words:
        if word not in FORMATS:
            raise InputError("--figures", f"unknown format '{word}'", "Use png, pdf or png,pdf")
    return tuple(dict.fromkeys(words))


def formats_of(report: Report) -> tuple[str, ...] | None:
    """The formats of the figure files, or None for no report. Call it before the work starts."""
    if isinstance(report, bool):
        return () if report else None
    return check_formats(report)


def preload() -> None:
    """Import what drawing needs, for a caller that would otherwise be waiting.

    Never leave this to the background: Matplotlib breaks if two threads import it at once.
    """
    importlib.import_module("orchestrator.report.render")


def write_report(folder: Path, figures: Sequence[str] = ()) -> Path:
    """Write report.html, and each figure in the formats named."""
    from orchestrator.report.render import render

    formats = check_formats(figures)
    for name, data in render(folder, formats):
        with writing(folder):
            _replace(folder / name, data)
    return folder / REPORT


def _replace(path: Path, data: bytes) -> None:
    path.parent.mkdir(exist_ok=True)
    draft = path.with_name(f"{path.name}.part")
    try:
        draft.write_bytes(data)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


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
