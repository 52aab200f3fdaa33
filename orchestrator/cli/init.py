"""`lossympc init`"""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from lossympc_core.errors import InputError
from orchestrator.cli import common

TEMPLATE = Path(__file__).with_name("template.toml")


def init(
    file: Annotated[Path, typer.Argument(metavar="[FILE]", help="The file to write.")] = Path(
        "scenario.toml"
    ),
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the file.")] = False,
    as_json: common.Json = False,
) -> None:
    """Write a commented scenario to start from."""
    with common.command(as_json) as terminal:
        try:
            file.parent.mkdir(parents=True, exist_ok=True)
            with file.open("wb" if overwrite else "xb") as target:
                target.write(TEMPLATE.read_bytes())
        except FileExistsError:
            remedy = "Choose another name, or add --overwrite"
            raise InputError(str(file), "the file already exists", remedy) from None
        except OSError as error:
            cause = f"cannot write it ({error.strerror})"
            raise InputError(str(file), cause, "Choose another place") from None
        terminal.say(f"Wrote {file}. Edit it, then: lossympc run {shlex.quote(str(file))}")
        terminal.document({"file": str(file)})
