"""Scenario files: read one, and write one that stands alone in a folder."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from lossympc_core.errors import InputError
from lossympc_core.limits import MAX_SCENARIO_BYTES
from lossympc_core.loss.profiles import LossProfile, SequenceLoss
from lossympc_core.loss.syntax import with_start
from lossympc_core.readers.text import read_text
from lossympc_core.readers.toml_text import BACKSLASH, escaped_path_line, parse_toml
from lossympc_core.scenario.build import UNCHANGED, Settings, build_scenario
from lossympc_core.scenario.fields import Section
from lossympc_core.scenario.model import KINDS, Scenario
from lossympc_core.usercode.given import snapshot_of
from lossympc_core.usercode.snapshot import Code
from lossympc_core.usercode.sources import split_reference

FILE_NAME = "scenario.toml"
INPUTS = "inputs"
"""The subfolder for copies of traces, of long references and loads, and of the user's code."""


def read_scenario(path: Path, settings: Settings = UNCHANGED) -> Scenario:
    """The scenario in a TOML file, changed by `settings`."""
    text = read_text(path, MAX_SCENARIO_BYTES)
    tables = parse_toml(text, str(path))
    if not any(key.lower() == "name" for key in tables):
        tables["name"] = path.stem
    try:
        return build_scenario(tables, path.parent, settings)
    except InputError as error:
        if settings and not _fails_alone(tables, path.parent, error):
            raise
        if re.search("[\b\t\n\f\r]", error.cause) and (line := escaped_path_line(text)):
            raise InputError(f"{path}, line {line}", *BACKSLASH) from None
        raise InputError(f"{path.name}: {error.place}", error.cause, error.remedy) from None


def _fails_alone(tables: dict[str, Any], base: Path, error: InputError) -> bool:
    """Whether the file has this same error with no settings, and so is to blame for it."""
    try:
        build_scenario(tables, base)
    except InputError as own:
        return own.args == error.args
    return False


def write_scenario(
    scenario: Scenario, folder: Path, copy_code: bool = True, code: Code | None = None
) -> None:
    """Write `folder`/scenario.toml with every setting, and beside it every file that it names.

    The user's code is copied from `code`, or else as it is now.
    """
    tables = scenario.model_dump(mode="json", exclude_none=True)
    for table in tables["constraint"]:
        table.setdefault("discount", scenario.controller.discount)
    for number, (profile, holder, key) in enumerate(_profiles(scenario, tables)):
        if isinstance(profile, SequenceLoss) and profile.reading is not None:
            name = f"{INPUTS}/trace{number}.csv"
            rows = "\n".join(map(str, profile.arrived.astype(int).tolist()))
            _inputs(folder / name).write_text(f"arrived\n{rows}\n", encoding="utf-8")
            holder[key] = with_start(replace(profile, text=f"trace {name}"), profile.start).text
    for name, schedule, table in (
        ("reference", scenario.reference, tables.get("reference")),
        ("load", scenario.plant.load, tables["plant"].get("load")),
    ):
        if schedule and table and len(schedule.value) > 1:
            table["value"] = f"{INPUTS}/{name}.npy"
            np.save(_inputs(folder / table["value"]), schedule.value)
    for section, key in (("plant", "dynamics"), ("controller", "kind")):
        if tables[section].get(key, KINDS[0]) not in KINDS:
            reference = getattr(getattr(scenario, section), key)
            if copy_code:
                snapshot = (code or {}).get(section) or snapshot_of(reference)
                snapshot.save(folder / INPUTS / section)
            tables[section][key] = copy_of(reference, section)
    draft = folder / f"{FILE_NAME}.part"
    tables["controller"].pop("parameters", None)
    text = "\n".join(_toml(tables, "")) + "\n"
    if parameters := scenario.controller.parameters:
        text += "\n" + tomli_w.dumps({"controller": {"parameters": parameters}})
    draft.write_text(text, encoding="utf-8")
    draft.replace(folder / FILE_NAME)


def _profiles(value: Any, dumped: Any) -> Iterator[tuple[LossProfile, dict[str, Any], str]]:
    """Each loss profile within `value`, with the table and the key that have its text."""
    if isinstance(value, tuple):
        for pair in zip(value, dumped, strict=True):
            yield from _profiles(*pair)
    elif isinstance(value, Section):
        for key, item in value:
            if isinstance(item, LossProfile):
                yield item, dumped, key
            elif key in dumped:
                yield from _profiles(item, dumped[key])


def copy_of(reference: str, role: str, folder: Path = Path()) -> str:
    """`FILE.py:Name` for the copy of a role's code in a result folder."""
    source, name = split_reference(reference)
    return f"{folder / INPUTS / role / source.name}:{name}"


def _inputs(file: Path) -> Path:
    file.parent.mkdir(parents=True, exist_ok=True)
    return file


def _toml(table: dict[str, Any], prefix: str) -> list[str]:
    """The lines of a table. tomli-w would give each number a line; here a matrix row has one."""
    lines, subtables = [], []
    for key, value in table.items():
        first = value[0] if isinstance(value, list) and value else None
        if isinstance(value, dict):
            subtables += ["", f"[{prefix}{key}]", *_toml(value, f"{prefix}{key}.")]
        elif isinstance(first, dict):
            for item in value:
                subtables += ["", f"[[{prefix}{key}]]", *_toml(item, f"{prefix}{key}.")]
        elif isinstance(first, list):
            lines += [f"{key} = [", *(f"    {row!r}," for row in value), "]"]
        elif isinstance(first, int | float):
            lines.append(f"{key} = {value!r}")
        elif value != []:
            lines.append(tomli_w.dumps({key: value}).rstrip("\n"))
    return lines + subtables
