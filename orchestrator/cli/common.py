"""The flags that several commands share, and how a command ends."""

import logging
import shlex
import sys
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from lossympc_core.errors import InputError, LossyMPCError, original
from lossympc_core.loss.syntax import parse_loss
from lossympc_core.scenario.build import change_scenario
from lossympc_core.scenario.links import links_named
from lossympc_core.scenario.model import Scenario
from orchestrator.catalogue import bundled_names, load_scenario
from orchestrator.cli.terminal import Terminal
from orchestrator.results.folder import REPORT

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130

LOSS_HELP = (
    "40%, 'random 40%', 'gemodel P% R%', 'state P13% P31%', 'pattern 11010', 'trace FILE' or none."
)

SOURCE = typer.Argument(
    metavar="[SCENARIO]",
    help=f"A TOML file, or one of: {', '.join(bundled_names())}. Default: pendulum.",
    show_default=False,
)
Source = Annotated[str, SOURCE]
Steps = Annotated[int | None, typer.Option(help="Steps in a run, instead of run.steps.")]
Seed = Annotated[int | None, typer.Option(help="The random seed, instead of run.seed.")]
Loss = Annotated[
    str | None,
    typer.Option(
        help=f"The true loss, instead of channel.loss and its phases: {LOSS_HELP} "
        'The design follows it only if controller.link is "channel".'
    ),
]
LinkName = Annotated[
    str | None,
    typer.Option(
        "--link",
        metavar="NAME",
        help="The link whose loss to change: a sensor's name, or actuator. Default: every sensor.",
    ),
]
Kind = Annotated[
    str | None,
    typer.Option("--controller", help="mpc, mpc-paper, lqg, lqg-paper, optimal or FILE.py:Class."),
]
Sets = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="SECTION.KEY=VALUE",
        help="Change any scenario key, such as controller.horizon=20. May be repeated.",
    ),
]
Out = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="The result folder. Default: a new one under results/."),
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the results in --out.")]
Workers = Annotated[int | None, typer.Option(help="Processes to use. Default: one for each core.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on the Dask cluster at this address.")
]
Figures = Annotated[
    list[str] | None,
    typer.Option(metavar="png,pdf", help="Also save each figure under DIR/figures."),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document, and nothing else.")]


def parse_value(text: str) -> object:
    """A value typed on the command line: TOML if it is that, and else plain text."""
    from lossympc_core.readers.toml_text import check_size

    check_size(f"value = {text}", "the command line")
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text.strip()


def split_assignment(text: str, flag: str, example: str) -> tuple[str, str]:
    """The two sides of KEY=VALUE."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(flag, f"'{text}' is not KEY=VALUE", f"Write it like {flag} {example}")
    return key.strip(), value


def settings_from(
    sets: list[str] | None, steps: int | None, seed: int | None, kind: str | None
) -> dict[str, object]:
    """The scenario keys that the common flags change."""
    settings: dict[str, object] = {}
    for text in sets or []:
        key, value = split_assignment(text, "--set", "controller.horizon=20")
        settings[key] = parse_value(value)
    flags = {"run.steps": steps, "run.seed": seed, "controller.kind": kind}
    return settings | {key: value for key, value in flags.items() if value is not None}


def scenario_from(
    source: str, settings: dict[str, object], loss: str | None, link: str | None
) -> Scenario:
    """The scenario with `settings`, and with --loss on every sensor link or on --link."""
    if loss is None:
        if link is not None:
            raise InputError("--link", "it only says where --loss applies", "Add --loss")
        return load_scenario(source, settings)
    profile = parse_loss(loss, place="--loss")
    if link is None:
        return load_scenario(source, {"channel.loss": profile, "channel.phase": []} | settings)
    scenario, place = load_scenario(source, settings), "actuator"
    if link.strip().lower() != place:
        place = links_named(scenario, link)[0].place
    return change_scenario(scenario, {f"{place}.loss": profile, f"{place}.phase": []})


def where_results_are(folder: Path) -> str:
    """The last line of a run or a study."""
    if (folder / REPORT).exists():
        return f"Results: {folder} (open {folder / REPORT})"
    return f"Results: {folder} (for plots: lossympc report {shlex.quote(str(folder))})"


def _problem(status: str, message: str) -> dict[str, object]:
    return {"status": status, "error": {"message": message}}


class Subcommand(TyperCommand):
    """Keeps the promise of --json for a command line that cannot be parsed."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Parse as usual. The usage still goes to standard error."""
        as_json = "--json" in args
        try:
            return super().parse_args(ctx, args)
        except Exception as error:
            # The class of usage errors has no public name that all versions of Typer share.
            if hasattr(error, "format_message"):
                Terminal(as_json).document(_problem("refused", error.format_message()))
            raise


class _Notes(logging.Handler):
    """Shows what the work logs as it goes."""

    def __init__(self, terminal: Terminal) -> None:
        super().__init__(logging.WARNING)
        self._terminal = terminal

    def emit(self, record: logging.LogRecord) -> None:
        self._terminal.note(getattr(record, "original", record.getMessage()), "warning")


@contextmanager
def command(as_json: bool = False) -> Iterator[Terminal]:
    """Turn the errors that users meet into a message and an exit status."""
    terminal = Terminal(as_json)
    log, notes = logging.getLogger("lossympc"), _Notes(terminal)
    log.addHandler(notes)
    try:
        with redirect_stdout(sys.stderr):  # For what the user's own code or a library prints.
            yield terminal
    except LossyMPCError as error:
        refused = isinstance(error, InputError)
        terminal.note(original(error), "error")
        terminal.document(_problem("refused" if refused else "failed", original(error)))
        raise typer.Exit(BAD_INPUT if refused else FAILED) from None
    except KeyboardInterrupt:
        terminal.note("interrupted")
        terminal.document({"status": "interrupted", "error": None})
        raise typer.Exit(INTERRUPTED) from None
    finally:
        log.removeHandler(notes)
