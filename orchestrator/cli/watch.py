"""`lossympc watch`"""

from pathlib import Path
from typing import Annotated

import typer

from orchestrator.cli import common

NoBrowser = Annotated[
    bool, typer.Option("--no-browser", help="Print the live view's address, and open no browser.")
]


def watch(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The run's result folder.")],
    no_browser: NoBrowser = False,
) -> None:
    """Follow a run in a browser, and change its loss or its reference there. Ctrl-C ends this."""
    from orchestrator.live import view

    with common.command() as terminal, view.watch(folder, browser=not no_browser) as page:
        terminal.say(f"Live view: {page.url}")
        if not folder.expanduser().exists():
            terminal.note(f"there is no folder {folder} yet; the page waits for a run to make it")
        terminal.note("Ctrl-C ends the view, and leaves the run alone")
        page.wait()
