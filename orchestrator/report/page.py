"""Write a folder's report, however its work ended. Importing this does not import Matplotlib."""

import contextlib
import importlib
import logging
import os
import shlex
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

from lossympc_core.errors import InputError, LossyMPCError, RunError
from orchestrator.results.folder import REPORT, read_summary, writing

_log = logging.getLogger("lossympc")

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
    with contextlib.suppress(Exception):  # Drawing tries again, and tells of the failure.
        _import_matplotlib()
        importlib.import_module("orchestrator.report.render")


def _import_matplotlib() -> None:
    """Matplotlib refuses to load if MPLBACKEND is invalid, and a report needs no backend."""
    if "matplotlib" in sys.modules or not (backend := os.environ.pop("MPLBACKEND", None)):
        return
    try:
        import matplotlib
    finally:
        os.environ["MPLBACKEND"] = backend
    with contextlib.suppress(ValueError):
        matplotlib.rcParams["backend"] = backend  # For the user's own figures.


def write_report(folder: Path, figures: Sequence[str] = ()) -> Path:
    """Write report.html, and each figure in the formats named."""
    formats = check_formats(figures)
    try:
        _import_matplotlib()
        from orchestrator.report.render import own_style, render

        with own_style():
            for name, data in render(folder, formats):
                with writing(folder):
                    _replace(folder / name, data)
    except LossyMPCError:
        raise
    except Exception as error:
        raise RunError(f"drawing failed with {type(error).__name__}: {error}") from error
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
    """Write the report. A failure to do so is a warning, and never changes how the work ended."""
    if formats is None:
        return
    try:
        with writing(folder):
            (folder / REPORT).unlink(missing_ok=True)  # It shows a study before it was resumed.
        summary = read_summary(folder)
        most = MOST_ROWS if summary["status"] == "done" else MOST_ROWS_AFTER_A_FAULT
        if summary.get("steps_done", 0) <= most:
            write_report(folder, formats)
    except LossyMPCError as error:
        flags = ["--figures", ",".join(formats)] if formats else []
        _log.warning(
            "the report is missing or incomplete: %s. The results are kept. To draw it again: %s",
            str(error).rstrip("."),
            shlex.join(["lossympc", "report", str(folder), *flags]),
        )


@contextlib.contextmanager
def report_afterwards(folder: Path, formats: tuple[str, ...] | None) -> Iterator[None]:
    """Call `draw_report` when the block ends."""
    try:
        yield
    finally:
        draw_report(folder, formats)
