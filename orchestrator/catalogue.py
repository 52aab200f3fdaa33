"""Find a scenario by its bundled name or its path."""

import os
from pathlib import Path

from lossympc_core.errors import InputError, suggest
from lossympc_core.scenario.build import UNCHANGED, Settings
from lossympc_core.scenario.files import FILE_NAME, read_scenario
from lossympc_core.scenario.model import Scenario

ScenarioLike = Scenario | str | os.PathLike[str]
"""A scenario, or the bundled name or the path of one."""

BUNDLED = Path(__file__).parent / "scenarios"


def bundled_names() -> list[str]:
    """The scenarios that come with lossympc."""
    return sorted(path.stem for path in BUNDLED.glob("*.toml"))


def load_scenario(
    source: str | os.PathLike[str] = "pendulum", settings: Settings = UNCHANGED
) -> Scenario:
    """A scenario from a TOML file, a result folder or a bundled name.

    `settings` change keys as `--set` does, such as {"controller.horizon": 20}.
    """
    path = Path(source).expanduser()
    if not os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises on an overlong name)
        if str(source).lower() in bundled_names():
            path = BUNDLED / f"{str(source).lower()}.toml"
        elif os.path.isfile(path / FILE_NAME):  # noqa: PTH113
            path = path / FILE_NAME
        else:
            remedy = "Check the path" if path.suffix else suggest(str(source), bundled_names())
            raise InputError(str(source), "there is no such file or bundled scenario", remedy)
    return read_scenario(path, settings)


def as_scenario(scenario: ScenarioLike) -> Scenario:
    """`scenario` itself, or the one that it names."""
    if not isinstance(scenario, Scenario | str | os.PathLike):
        cause = f"found a {type(scenario).__name__}"
        raise InputError("scenario", cause, "Give a name, a path, or the result of make_scenario")
    return scenario if isinstance(scenario, Scenario) else load_scenario(scenario)
