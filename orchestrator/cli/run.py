"""`lossympc run`"""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from lossympc_core.scenario.model import Scenario
from orchestrator.cli import common
from orchestrator.cli.terminal import Terminal
from orchestrator.running.options import RunOptions

# A lockstep run of more steps than this lasts long enough to be injected into by hand.
LONG_RUN = 20_000


def run(
    source: common.Source = "pendulum",
    steps: common.Steps = None,
    seed: common.Seed = None,
    loss: common.Loss = None,
    link: common.LinkName = None,
    kind: common.Kind = None,
    sets: common.Sets = None,
    out: common.Out = None,
    overwrite: common.Overwrite = False,
    figures: common.Figures = None,
    as_json: common.Json = False,
    in_process: Annotated[
        bool, typer.Option("--in-process", help="Run the same loop in this process alone.")
    ] = False,
    realtime: Annotated[
        bool, typer.Option("--realtime", help="Pace the plant at dt on the wall clock.")
    ] = False,
    speed: Annotated[
        float, typer.Option(help="With --realtime: simulated seconds per real second.")
    ] = 1.0,
    run_index: Annotated[
        int | None, typer.Option(help="Which run of a study to replay, counting from 0.")
    ] = None,
    external: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ROLE",
            help="Leave plant, sensor_channel or controller for you to start. May be repeated.",
        ),
    ] = None,
    bind: Annotated[
        str, typer.Option(metavar="ADDRESS", help="The address of this host to listen on.")
    ] = RunOptions.bind,
    timeout: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS",
            help="How long a node may be silent, or a call of your code may take. "
            "Default: 10, or 600 with --in-process.",
        ),
    ] = None,
    start_timeout: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS",
            help="How long the nodes may take to get ready. Default: 30, or 600 with --external.",
        ),
    ] = None,
) -> None:
    """Run one closed loop, with the plant, the channel and the controller in three processes."""
    with common.command(as_json) as terminal:
        options = RunOptions(
            realtime=realtime,
            speed=speed,
            external=external or (),
            bind=bind,
            timeout=RunOptions.timeout if timeout is None else timeout,
            start_timeout=start_timeout,
        )
        settings = common.settings_from(sets, steps, seed, kind)
        if run_index is not None:
            settings["run.index"] = run_index
        scenario = common.scenario_from(source, settings, loss, link)
        _run(terminal, scenario, options, in_process, out, overwrite, figures or [])


def _run(
    terminal: Terminal,
    scenario: Scenario,
    options: RunOptions,
    in_process: bool,
    out: Path | None,
    overwrite: bool,
    figures: list[str],
) -> None:
    from orchestrator.loop.prepare import copied_code
    from orchestrator.results.folder import read_summary
    from orchestrator.results.run_wording import run_caveat, run_facts, run_verdict
    from orchestrator.running.crew import connection_file
    from orchestrator.running.simulation import run_whole

    folders: list[Path] = []

    def started(folder: Path) -> None:
        folders.append(folder)
        summary = read_summary(folder)
        for notice in summary["loss"]["notices"]:
            terminal.note(notice)
        for finding in summary["findings"]:
            terminal.note(finding["message"], finding["level"])
        if not in_process and (options.realtime or scenario.run.steps > LONG_RUN):
            terminal.note(
                f"running; to change the loss: lossympc inject {shlex.quote(str(folder))} LOSS"
            )
        for role in options.external:
            code = copied_code(scenario, folder).get(role)
            words = ["python", "-m", role, str(connection_file(folder, role))]
            words += ["--code", code] if code else []
            terminal.note(f"waiting for the {role}. Start it with: {shlex.join(words)}")

    try:
        with terminal.progress(scenario.run.steps, "steps") as progress:
            run_whole(scenario, options, in_process, out, overwrite, figures, started, progress)
    finally:
        if folders:
            summary = read_summary(folders[0])
            terminal.say(f"{summary['name']}: {run_verdict(summary, brief=True)}", "bold")
            if summary["steps_done"]:
                terminal.facts(run_facts(summary))
            if caveat := run_caveat(summary):
                terminal.say(caveat)
            terminal.say(common.where_results_are(folders[0]))
            terminal.document(summary)
