"""`lossympc check`"""

import typer

from orchestrator.cli import common


def check(
    source: common.Source = "pendulum",
    steps: common.Steps = None,
    seed: common.Seed = None,
    loss: common.Loss = None,
    link: common.LinkName = None,
    kind: common.Kind = None,
    sets: common.Sets = None,
    as_json: common.Json = False,
) -> None:
    """Tell whether a design is sound, what it guarantees, and what to change."""
    with common.command(as_json) as terminal:
        from orchestrator.checking.check import check_in_stages

        settings = common.settings_from(sets, steps, seed, kind)
        scenario = common.scenario_from(source, settings, loss, link)
        with terminal.stages("Checking") as begin:
            report = check_in_stages(scenario, begin)
        terminal.say(f"{report.name}: {report.verdict}", "bold")
        ordered = [*report.at("error"), *report.at("warning"), *report.at("ok"), *report.at("info")]
        terminal.findings((finding.level, finding.message) for finding in ordered)
        terminal.document(report.to_dict())
        if report.at("error"):
            terminal.note(report.at("error")[0].message, "error")
            raise typer.Exit(common.BAD_INPUT)
