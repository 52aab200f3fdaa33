"""Write a result folder's report. Importing this module does not import Matplotlib."""

import importlib
from collections.abc import Sequence
from pathlib import Path

from lossympc_core.errors import InputError
from orchestrator.results.folder import REPORT, writing

FORMATS = ("png", "pdf")


def check_formats(figures: Sequence[str]) -> tuple[str, ...]:
    """The formats, each of which may be a comma-separated list. An unknown one is refused."""
    text = figures if isinstance(figures, str) else ",".join(map(str, figures))
    words = [word.lstrip(".") for word in text.lower().replace(",", " ").split()]
    for word in words:
        if word not in FORMATS:
            raise InputError("--figures", f"unknown format '{word}'", "Use png, pdf or png,pdf")
    return tuple(dict.fromkeys(words))


def preload() -> None:
    """Import what drawing needs, for a caller that would otherwise be waiting.

    Never leave this to the background: Matplotlib breaks if two threads import it at once.
    """
    importlib.import_module("orchestrator.report.render")


def write_report(folder: Path, figures: Sequence[str] = ()) -> Path:
    """Write report.html, and each figure in the formats named."""
    from orchestrator.report.content import content_of
    from orchestrator.report.render import render

    formats = check_formats(figures)
    for name, data in render(content_of(folder), formats):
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
