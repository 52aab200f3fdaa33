"""`lossympc run`"""

import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from lossympc_core.errors import InputError
from lossympc_core.scenario.model import Scenario
from orchestrator.cli import common
from orchestrator.cli.terminal import Terminal
from orchestrator.cli.watch import NoBrowser
from orchestrator.running.options import RunOptions
from orchestrator.words import duration

# A lockstep run of more steps than this lasts long enough to be injected into by hand.
LONG_RUN = 20_000


@dataclass(frozen=True)
class _Live:
    pace: float
    """Steps a second."""
    browser: bool
    as_json: bool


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
    live: Annotated[
        bool,
        typer.Option("--live", help="Follow and change the run in a browser, at a step every dt."),
    ] = False,
    no_browser: NoBrowser = False,
    speed: Annotated[
        float, typer.Option(help="With --realtime or --live: simulated seconds per real second.")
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
        if live and in_process:
            cause = "--live needs separate processes, since an in-process run takes no changes"
            raise InputError(
                "--in-process", cause, "Leave it out, or look on with `lossympc watch`"
            )
        if no_browser and not live:
            raise InputError("--no-browser", "it applies to the live view only", "Add --live")
        options = RunOptions(
            realtime=realtime,
            speed=1.0 if live and not realtime else speed,
            external=external or (),
            bind=bind,
            timeout=RunOptions.timeout if timeout is None else timeout,
            start_timeout=start_timeout,
        )
        settings = common.settings_from(sets, steps, seed, kind)
        if run_index is not None:
            settings["run.index"] = run_index
        scenario = common.scenario_from(source, settings, loss, link)
        shown = None
        if live:
            from orchestrator.live.view import require_extra
            from orchestrator.live.watched import steps_per_second

            require_extra("--live")
            shown = _Live(steps_per_second(scenario, speed), not no_browser, as_json)
        _run(terminal, scenario, options, in_process, out, overwrite, figures or [], shown)


def _run(
    terminal: Terminal,
    scenario: Scenario,
    options: RunOptions,
    in_process: bool,
    out: Path | None,
    overwrite: bool,
    figures: list[str],
    live: _Live | None,
) -> None:
    from orchestrator.live.view import LiveView
    from orchestrator.live.watched import run_watched
    from orchestrator.loop.prepare import copied_code
    from orchestrator.results.folder import read_summary
    from orchestrator.results.run_wording import run_caveat, run_facts, run_verdict
    from orchestrator.running.crew import connection_file
    from orchestrator.running.simulation import Simulation, run_whole

    folders: list[Path] = []

    def started(folder: Path) -> None:
        folders.append(folder)
        summary = read_summary(folder)
        for notice in summary["loss"]["notices"]:
            terminal.note(notice)
        for finding in summary["findings"]:
            terminal.note(finding["message"], finding["level"])
        if not (in_process or live) and (options.realtime or scenario.run.steps > LONG_RUN):
            terminal.note(
                f"running; to change the loss: lossympc inject {shlex.quote(str(folder))} LOSS"
            )
        for role in options.external:
            code = copied_code(scenario, folder).get(role)
            words = ["python", "-m", role, str(connection_file(folder, role))]
            words += ["--code", code] if code else []
            terminal.note(f"waiting for the {role}. Start it with: {shlex.join(words)}")

    def serving(url: str) -> None:
        assert live is not None
        terminal.note(f"live view: {url}") if live.as_json else terminal.say(f"Live view: {url}")
        lasts = duration(steps / live.pace) if steps < 1000 * live.pace else "over 15 minutes"
        terminal.note(f"the run lasts {lasts}; --steps and --speed change that")

    steps = scenario.run.steps
    try:
        if live is None:
            with terminal.progress(steps, "steps") as progress:
                run_whole(scenario, options, in_process, out, overwrite, figures, started, progress)
        else:
            with Simulation(scenario, options, out=out, overwrite=overwrite, report=figures) as one:
                started(one.folder)
                with LiveView(one.folder) as view:
                    serving(view.url)
                    pace = None if options.realtime else live.pace
                    with terminal.progress(steps, "steps") as progress:
                        run_watched(one, steps, pace, view, live.browser, progress)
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
