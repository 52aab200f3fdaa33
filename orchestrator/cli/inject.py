"""`lossympc inject`"""

from pathlib import Path
from typing import Annotated

import typer

from lossympc_core.errors import InputError
from lossympc_core.loss.profiles import SequenceLoss
from lossympc_core.loss.syntax import parse_loss
from orchestrator.cli import common


def inject(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The run's result folder.")],
    loss: Annotated[list[str] | None, typer.Argument(metavar="LOSS", help=common.LOSS_HELP)] = None,
    reference: Annotated[
        str | None,
        typer.Option(metavar="VALUE", help="A new reference instead, such as 0.5 or 1,0."),
    ] = None,
    at: Annotated[
        int | None, typer.Option(metavar="STEP", help="The step to start at. Default: the next.")
    ] = None,
    link: common.LinkName = None,
    as_json: common.Json = False,
) -> None:
    """Change the loss or the reference of a running simulation. Its folder replays the change."""
    from orchestrator.running.injection import inject_into, set_reference_in
    from orchestrator.running.set_points import typed_reference

    with common.command(as_json) as terminal:
        if bool(loss) == (reference is not None):
            cause = "found both a LOSS and --reference" if loss else "nothing to change is named"
            raise InputError("inject", cause, "Give one of LOSS and --reference VALUE")
        if reference is not None:
            if link is not None:
                raise InputError("--link", "a reference belongs to no link", "Leave it out")
            step, value = set_reference_in(folder, typed_reference(reference), at)
            shown = ", ".join(f"{entry:g}" for entry in value)
            terminal.say(f"From step {step} on, the reference is {shown}.")
            return terminal.document({"at": step, "reference": value})
        profile = parse_loss(" ".join(loss or ()), place="LOSS")
        if isinstance(profile, SequenceLoss) and profile.reading:
            terminal.note(f"{profile.text}: {profile.reading}.")
        step = inject_into(folder, profile, at, link)
        terminal.say(
            f"From step {step} on, the loss{f' on {link}' if link else ''} is {profile.text}."
        )
        terminal.document({"at": step, "loss": profile.text, "link": link})
