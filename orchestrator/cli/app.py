"""The subcommands, gathered. Each imports its heavy parts only when it runs."""

from typing import Annotated

import typer

from lossympc_core import __version__
from orchestrator.cli.check import check
from orchestrator.cli.common import Subcommand
from orchestrator.cli.init import init
from orchestrator.cli.inject import inject
from orchestrator.cli.loss import loss
from orchestrator.cli.report import report
from orchestrator.cli.reproduce import reproduce
from orchestrator.cli.run import run
from orchestrator.cli.study import study
from orchestrator.cli.watch import watch

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="Exit status: 0 done, 1 the run failed, 2 bad input or an impossible design, "
    "130 interrupted.",
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"lossympc {__version__}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Learn what packet loss does to a control loop, and control it with a guarantee."""


for subcommand in (run, check, study, reproduce, inject, watch, loss, report, init):
    app.command(cls=Subcommand)(subcommand)
