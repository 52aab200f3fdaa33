"""A scenario at a glance, and its settings as a flat table."""

from collections.abc import Iterator
from typing import Any

from lossympc_core.scenario.links import all_links
from lossympc_core.scenario.model import Scenario
from lossympc_core.showing import counted


def size(scenario: Scenario) -> str:
    """The plant's dimensions."""
    counts = (*scenario.plant.B.shape, len(scenario.plant.C))
    return ", ".join(map(counted, counts, ("state", "input", "output")))


def facts(scenario: Scenario) -> list[tuple[str, str]]:
    """A label and a few words for each part."""
    plant, controller, run = scenario.plant, scenario.controller, scenario.run
    rows = [("Sample time", f"{plant.dt:g} s")] if plant.dt else []
    for what in ("state", "input", "output"):
        if names := getattr(plant, f"{what}_names"):
            rows.append((f"{what.title()}s", ", ".join(names[:12]) + ", …" * (len(names) > 12)))
    for link in all_links(scenario):
        changes = f", then {counted(len(link.phases), 'change')}" * bool(link.phases)
        rows.append((f"Loss, {link.name}", f"{link.loss.text:.200}{changes}"))
    design = f"{controller.kind}, horizon {controller.horizon}, discount {controller.discount:g}"
    designed = controller.link and getattr(controller.link, "text", controller.link)
    rows.append(("Controller", design + (f", link {designed!s:.200}" if designed else "")))
    for number, one in enumerate(scenario.constraint, 1):
        rows.append((f"Budget {number}", f"{one.name or ''} ≤ {one.bound:g}".strip()))
    parts = {"reference": scenario.reference, "limits": scenario.limits, "load": plant.load}
    if task := [name for name, table in parts.items() if table]:
        rows.append(("Task", ", ".join(task)))
    return [*rows, ("Run", f"{counted(run.steps, 'step')}, seed {run.seed}")]


def _flat(value: Any, key: str) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _flat(item, f"{key}.{name}" if key else name)
    elif isinstance(value, list) and value and isinstance(value[0], dict):
        for number, item in enumerate(value, 1):
            yield from _flat(item, f"{key}.{number}")
    elif value != []:
        yield key, value


def settings(scenario: Scenario) -> dict[str, Any]:
    """Every setting that has a value, by its dotted key."""
    return dict(_flat(scenario.model_dump(mode="json", exclude_none=True), ""))
