"""`lossympc study`"""

import itertools
import shlex
from pathlib import Path
from typing import Annotated

import typer

from lossympc_core.errors import InputError
from lossympc_core.usercode.patience import Patience
from orchestrator.cli import common
from orchestrator.cli.terminal import Terminal
from orchestrator.report.page import check_formats
from orchestrator.results import study_wording as wording
from orchestrator.results.folder import read_summary


def split_values(text: str) -> list[object]:
    """Split at the commas that are outside brackets and quotes."""
    depth, quote, cuts = 0, "", [-1]
    for i, character in enumerate(text):
        if quote:
            quote = "" if character == quote else quote
        elif character in "\"'":
            quote = character
        elif character == "," and depth == 0:
            cuts.append(i)
        else:
            depth += (character in "[{") - (character in "]}")
    parts = [text[start + 1 : end] for start, end in itertools.pairwise([*cuts, len(text)])]
    return [common.parse_value(part) for part in parts if part.strip()]


def _sweep(texts: list[str]) -> dict[str, list[object]]:
    sweep: dict[str, list[object]] = {}
    for text in texts:
        key, values = common.split_assignment(text, "--sweep", "channel.loss=20%,40%,60%")
        if key in sweep:
            raise InputError("--sweep", f"{key} is swept twice", "List all its values at once")
        sweep[key] = split_values(values)
    return sweep


def study(
    source: Annotated[str | None, common.SOURCE] = None,
    runs: Annotated[int | None, typer.Option(help="Runs at each point. Default: 1000.")] = None,
    kinds: Annotated[
        list[str] | None,
        typer.Option(
            "--controller",
            metavar="KIND,KIND",
            help="The controllers to compare on the same noise, such as mpc,mpc-paper,lqg.",
        ),
    ] = None,
    sweep: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=a,b,c", help="Vary any scenario key. Several make a grid."),
    ] = None,
    steps: common.Steps = None,
    seed: common.Seed = None,
    loss: common.Loss = None,
    link: common.LinkName = None,
    sets: common.Sets = None,
    workers: common.Workers = None,
    scheduler: common.Scheduler = None,
    timeout: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS", help="How long a call of your code may take. Default: 600."
        ),
    ] = None,
    batch: Annotated[
        int | None, typer.Option(min=1, max=10_000, help="Runs in a batch. Default: the quickest.")
    ] = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Finish the study in --out, or in the folder SCENARIO.")
    ] = False,
    out: common.Out = None,
    overwrite: common.Overwrite = False,
    figures: common.Figures = None,
    as_json: common.Json = False,
) -> None:
    """Estimate costs and budgets over many runs, compare controllers, and sweep settings."""
    with common.command(as_json) as terminal:
        from orchestrator.studies.points import DEFAULT_RUNS, grid
        from orchestrator.studies.pool import Pool
        from orchestrator.studies.study import Study

        pool = Pool(workers, scheduler, Patience.given(timeout))
        settings = common.settings_from(sets, steps, seed, None)
        formats = check_formats(figures or ())
        if resume and out is None:
            if source is None:
                raise InputError(
                    "--resume", "no folder is named", "Write: lossympc study DIR --resume"
                )
            out, source = Path(source), None
        if (
            resume
            and out
            and not (source or runs or kinds or sweep or settings or loss is not None or link)
        ):
            work = Study.reopen(out)
        else:
            scenario = common.scenario_from(source or "pendulum", settings, loss, link)
            points = grid(
                scenario, kinds or [], _sweep(sweep or []), DEFAULT_RUNS if runs is None else runs
            )
            if resume and out:
                work = Study.reopen(out, points)
            else:
                work = Study.create(scenario, points, pool, out, overwrite, batch)
        for level, message in wording.study_findings(work.summary):
            terminal.note(message, level)
        try:
            with terminal.progress(work.total, "runs") as progress:
                work.run(pool, progress, formats)
        finally:
            _show(terminal, work.folder)


def _show(terminal: Terminal, folder: Path) -> None:
    summary = read_summary(folder)
    terminal.say(f"{summary['name']}: {wording.study_verdict(summary)}", "bold")
    terminal.table(*wording.study_table(summary))
    terminal.say(wording.TABLE_KEY)
    for remark in wording.study_remarks(summary):
        terminal.say(remark)
    terminal.say(common.where_results_are(folder))
    if summary["status"] != "done":
        terminal.note(f"to go on: lossympc study {shlex.quote(str(folder))} --resume")
    terminal.document(summary)
