"""`lossympc report`"""

from pathlib import Path
from typing import Annotated

import typer

from orchestrator.cli import common
from orchestrator.report.page import write_report


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run's or a study's folder.")],
    figures: common.Figures = None,
    as_json: common.Json = False,
) -> None:
    """Draw a result folder's report again."""
    with common.command(as_json) as terminal:
        page = write_report(folder.expanduser(), figures or ())
        terminal.say(f"Report: {page}")
        if figures:
            terminal.say(f"Figures: {page.parent / 'figures'}")
        terminal.document({"status": "done", "report": str(page)})
