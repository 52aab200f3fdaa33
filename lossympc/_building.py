"""Scenarios from Python objects: arrays, and state-space systems of python-control or SciPy."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from lossympc_core.errors import InputError
from lossympc_core.scenario.build import build_scenario
from lossympc_core.scenario.files import FILE_NAME, write_scenario
from lossympc_core.scenario.model import Scenario
from orchestrator.results.folder import PathLike

Table = Mapping[str, Any]


def make_scenario(
    system: object = None,
    *,
    plant: Table | None = None,
    prior: Table | None = None,
    channel: Table | None = None,
    controller: Table | None = None,
    constraint: Table | Sequence[Table] = (),
    run: Table | None = None,
    actuator: Table | None = None,
    reference: Table | None = None,
    limits: Table | None = None,
    name: str = "scenario",
) -> Scenario:
    """A scenario whose sections are given as dictionaries, with the keys of the file format.

    Args:
        system: A state-space object of python-control or SciPy, continuous or discrete. It gives
            the plant's A, B, C, `time` and, if discrete, `dt`.
        plant: The noises `Sigma_w` and `Sigma_v`, and whatever `system` does not give.
            `dynamics` may be your own function.
        prior: The `mean` and `covariance` of the first state.
        channel: The sensor link, such as {"loss": "30%"}.
        controller: Such as `Q`, `R` and `horizon`. `kind` may be your own class.
        constraint: A budget, such as {"H": [0, 1], "bound": 2}, or a list of them.
        run: Such as `steps` and `seed`.
        actuator: A lossy link for the commands.
        reference: The set-point.
        limits: Limits on inputs, their rates and states.
        name: What results call the scenario.

    Returns:
        A Scenario.
    """
    own = dict(plant or {})
    sections = {"prior": prior, "channel": channel, "controller": controller, "run": run}
    sections |= {"actuator": actuator, "reference": reference, "limits": limits}
    tables = {key: table for key, table in sections.items() if table is not None}
    tables |= {"plant": own if system is None else _with_system(own, system)}
    return build_scenario({"name": name, "constraint": constraint, **tables}, Path())


def _with_system(plant: dict[str, Any], system: Any) -> dict[str, Any]:
    if not all(hasattr(system, key) for key in ("A", "B", "C", "D", "dt")):
        raise InputError(
            "system",
            f"a {type(system).__name__} is not a state-space system",
            'Convert it with control.ss() or .to_ss(), or give arrays as plant={"A": ...}',
        )
    facts = {key: getattr(system, key) for key in "ABCD"}
    # python-control: 0 is continuous, True is discrete without a dt, and None is either.
    # SciPy: None is continuous.
    if system.dt is not None or not hasattr(system, "isctime"):
        facts["time"] = "discrete" if system.dt else "continuous"
    elif "time" not in plant:
        cause = "the system's dt is None, so it could be either"
        raise InputError("plant.time", cause, 'Add "time": "continuous" or "discrete" to plant')
    if system.dt and system.dt is not True:
        facts["dt"] = float(system.dt)
    for key in facts.keys() & plant.keys():
        if key in "ABCD" or plant[key] != facts[key]:
            raise InputError(f"plant.{key}", "the system already gives it", "Leave it out")
    labels = {
        f"{what}_names": names
        for what in ("state", "input", "output")
        if (names := getattr(system, f"{what}_labels", None))
        and not re.fullmatch(r"[xuy]\[0\]", names[0])
    }
    return labels | plant | facts


def save_scenario(scenario: Scenario, folder: PathLike) -> Path:
    """Write `folder`/scenario.toml, with copies of the traces, series and code that it names."""
    path = Path(folder) / FILE_NAME
    if Path(folder).suffix.lower() == ".toml":
        raise InputError(str(folder), "it looks like a file", f"Name the folder for {FILE_NAME}")
    if path.exists():
        raise InputError(str(path), "the file already exists", "Choose another folder")
    path.parent.mkdir(parents=True, exist_ok=True)
    write_scenario(scenario, path.parent)
    return path
