"""`lossympc reproduce`"""

import time
from typing import Annotated, Any

import typer

from orchestrator.cli import common
from orchestrator.cli.terminal import Terminal
from orchestrator.results.folder import FORMAT, claim_folder, versions, write_summary, writing
from orchestrator.words import number, with_error


def reproduce(
    quick: Annotated[bool, typer.Option("--quick", help="A tenth of the runs.")] = False,
    seed: Annotated[int, typer.Option(help="The random seed.")] = 0,
    workers: common.Workers = None,
    scheduler: common.Scheduler = None,
    out: Annotated[
        str | None, typer.Option(metavar="DIR", help="Also save the figures, as summary.json.")
    ] = None,
    overwrite: common.Overwrite = False,
    as_json: common.Json = False,
) -> None:
    """Run the paper's Simulations A, B and C, and print its figures beside ours."""
    with common.command(as_json) as terminal:
        from orchestrator.studies.pool import Pool
        from orchestrator.studies.reproduce import Reproduction

        began, pool, work = time.monotonic(), Pool(workers, scheduler), Reproduction(seed, quick)
        folder = claim_folder(out, "", overwrite) if out else None
        with terminal.progress(work.total, "steps") as progress:
            tables = work.run(pool, progress)
        summary = {"format": FORMAT, "kind": "reproduce", "status": "done", "seed": seed}
        summary |= {"quick": quick, **tables, "steps": work.total}
        summary |= {"seconds": time.monotonic() - began, "versions": versions()}
        _show(terminal, summary)
        terminal.document(summary)
        if folder:
            with writing(folder):
                write_summary(folder, summary)


def _show(terminal: Terminal, summary: dict[str, Any]) -> None:
    terminal.say("The paper's figures and ours, with the law as published", "bold")
    terminal.table(
        ["figure", "paper", "ours", "difference", "verdict"],
        [
            [
                row["figure"],
                number(row["paper"]),
                with_error(row),
                f"{100 * (row['mean'] / row['paper'] - 1):+.2g}%",
                "agrees" if row["agrees"] else "DIFFERS",
            ]
            for row in summary["figures"]
        ],
    )
    terminal.say(
        "± is our standard error. To agree is to match four digits or, for sampled figures, to lie "
        "within two standard errors of the difference.\n"
        "Read literally, x_0 is the listed vector and LQG acts on the prior estimate. In the other "
        "reading, which is a guess, x_0 is drawn around that vector and LQG acts on the "
        "filtered one.\n"
    )
    terminal.say("The proof needs E‖H x_0‖² + β E[μ_1] ≤ μ_0. Computed exactly:", "bold")
    terminal.table(
        ["scenario", "μ_0", "mpc", "mpc-paper"],
        [
            [row["scenario"], f"{row['bound']:g}", f"{row['mpc']:.6f}", f"{row['mpc-paper']:.6f}"]
            for row in summary["one_step"]
        ],
    )
    laws = ("mpc", "mpc-paper", "lqg")
    terminal.say("The constraint in closed loop, with x_0 drawn from the prior:", "bold")
    terminal.table(
        ["scenario", "bound", *laws],
        [
            [row["scenario"], f"{row['bound']:g}"]
            + [f"{with_error(row[law])} {row[law]['verdict']}" for law in laws]
            for row in summary["laws"]
        ],
    )
    terminal.say(f"{summary['steps']:,} steps in {summary['seconds']:.0f} s.")
