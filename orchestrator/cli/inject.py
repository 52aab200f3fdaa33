"""`lossympc inject`"""

from pathlib import Path
from typing import Annotated

import typer

from lossympc_core.loss.profiles import SequenceLoss
from lossympc_core.loss.syntax import parse_loss
from orchestrator.cli import common


def inject(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The run's result folder.")],
    loss: Annotated[list[str], typer.Argument(metavar="LOSS", help=common.LOSS_HELP)],
    at: Annotated[
        int | None, typer.Option(metavar="STEP", help="The step to start at. Default: the next.")
    ] = None,
    link: common.LinkName = None,
    as_json: common.Json = False,
) -> None:
    """Change the loss of a running simulation. Its folder records the change, and replays it."""
    from orchestrator.running.injection import inject_into

    with common.command(as_json) as terminal:
        profile = parse_loss(" ".join(loss), place="LOSS")
        if isinstance(profile, SequenceLoss) and profile.reading:
            terminal.note(f"{profile.text}: {profile.reading}.")
        step = inject_into(folder, profile, at, link)
        terminal.say(
            f"From step {step} on, the loss{f' on {link}' if link else ''} is {profile.text}."
        )
        terminal.document({"at": step, "loss": profile.text, "link": link})
