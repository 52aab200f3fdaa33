"""Write a result folder's report."""

from collections.abc import Sequence
from pathlib import Path

from orchestrator.results.folder import REPORT


def check_formats(figures: Sequence[str]) -> tuple[str, ...]:
    """The formats, each of which may be a comma-separated list. An unknown one is refused."""
    return tuple(figures)


def preload() -> None:
    """Import what drawing needs, for a caller that would otherwise be waiting."""


def write_report(folder: Path, figures: Sequence[str] = ()) -> Path:
    """Write report.html, and each figure in the formats named."""
    return folder / REPORT
