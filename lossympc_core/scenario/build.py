"""From nested tables and `section.key = value` settings to a checked scenario."""

from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from types import MappingProxyType
from typing import Any, get_args

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from lossympc_core.errors import InputError, suggest
from lossympc_core.loss.syntax import parse_loss
from lossympc_core.readers.matrices.values import file_reference
from lossympc_core.readers.text import quoted
from lossympc_core.readers.toml_text import TOO_DEEP
from lossympc_core.scenario.fields import Matrix, Section
from lossympc_core.scenario.model import (
    ConstraintSection,
    ControllerSection,
    LimitsSection,
    PlantSection,
    PriorSection,
    ReferenceSection,
    Scenario,
)
from lossympc_core.scenario.parameters import assign_parameter
from lossympc_core.scenario.resolve import resolve
from lossympc_core.scenario.resolve_links import INHERITED
from lossympc_core.usercode.given import Given

Settings = Mapping[str, object]
UNCHANGED: Settings = MappingProxyType({})

_MATRIX_KEYS = frozenset(
    key.lower()
    for section in (
        PlantSection,
        PriorSection,
        ControllerSection,
        ConstraintSection,
        LimitsSection,
        ReferenceSection,
    )
    for key, annotation in section.__annotations__.items()
    if annotation is Matrix or Matrix in get_args(annotation)
)


def build_scenario(
    tables: Mapping[str, Any], base: Path, settings: Settings = UNCHANGED
) -> Scenario:
    """A scenario from its tables, with paths relative to `base`, then changed by `settings`.

    The controller's default arrival probability comes from the tables alone, so that a setting
    which changes the channel never changes the controller. Paths in settings are relative to the
    working directory.
    """
    try:
        return _build(_plain(tables), base, settings)
    except RecursionError:
        raise InputError("scenario", *TOO_DEEP) from None


def _build(edited: dict[str, Any], base: Path, settings: Settings) -> Scenario:
    _pin_arrival(edited, base, settings)
    for key, value in settings.items():
        _assign(edited, key, _anchored(key, value))
        _reach_sensors(edited, key)
    _reach_buffer(edited, settings)
    try:
        return resolve(Scenario.model_validate(edited, context={"base": base}))
    except ValidationError as invalid:
        raise _explain(invalid.errors()[0]) from None


def change_scenario(scenario: Scenario, settings: Settings) -> Scenario:
    """A copy of `scenario` with some keys changed, such as {"controller.horizon": 20}."""
    return build_scenario(_plain(scenario), Path(), settings)


def _plain(value: Any) -> Any:
    """An editable copy, with sections as dictionaries. Arrays and profiles are shared."""
    if isinstance(value, Section):
        return {key: _plain(item) for key, item in value if item is not None}
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if not isinstance(value, list | tuple):
        return value
    # A row of numbers is copied whole, so that a huge matrix soon reaches its size check.
    numbers = all(issubclass(kind, Real) for kind in set(map(type, value)))
    return list(value) if numbers else [_plain(item) for item in value]


def _spelling(table: Any, key: str) -> str:
    """How `table` spells `key`, given that letter case is free."""
    if not isinstance(table, dict) or key in table or key.lower() in ("h", "hu"):
        return key
    return next((typed for typed in table if str(typed).lower() == key.lower()), key)


def _get(table: Any, key: str, default: Any = None) -> Any:
    return table.get(_spelling(table, key), default) if isinstance(table, dict) else default


def _pin_arrival(tables: dict[str, Any], base: Path, settings: Settings) -> None:
    if _get(_get(tables, "controller"), "arrival") is not None:
        return
    if any(key.lower() == "controller.arrival" for key in settings):
        return
    channel = _get(tables, "channel")
    loss = parse_loss(_get(channel, "loss", "none"), base, "channel.loss")
    if isinstance(channel, dict):
        channel[_spelling(channel, "loss")] = loss
    rates = []
    for number, sensor in enumerate(_sensor_tables(tables), 1):
        if (own := _get(sensor, "loss")) is not None:
            own = parse_loss(own, base, f"channel.sensor.{number}.loss")
            sensor[_spelling(sensor, "loss")] = own
        rates.append((own or loss).loss_rate)
    rate = sum(rates) / len(rates) if rates else loss.loss_rate
    if rate >= 1:
        cause = "it defaults to the rate at which channel.loss delivers, which is zero"
        raise InputError("controller.arrival", cause, "State the probability to design for")
    _assign(tables, "controller.arrival", round(1 - rate, 12))


def _sensor_tables(tables: dict[str, Any]) -> list[dict[str, Any]]:
    sensors = _get(_get(tables, "channel"), "sensor", [])
    listed = sensors if isinstance(sensors, list) else [sensors]
    return [one for one in listed if isinstance(one, dict)]


def _reach_sensors(tables: dict[str, Any], dotted: str) -> None:
    """A setting such as channel.loss is for every sensor, also those that have their own."""
    section, _, key = dotted.strip().lower().partition(".")
    if section == "channel" and key in INHERITED:
        for sensor in _sensor_tables(tables):
            sensor.pop(_spelling(sensor, key), None)


def _reach_buffer(tables: dict[str, Any], settings: Settings) -> None:
    """A setting of actuator.buffer alone decides on_loss too, which could leave it unused."""
    keys = {key.strip().lower().replace("-", "_") for key in settings}
    if "actuator.buffer" in keys and "actuator.on_loss" not in keys:
        actuator = _get(tables, "actuator")
        if _get(actuator, "buffer") or _get(actuator, "on_loss") == "buffer":
            actuator.pop(_spelling(actuator, "on_loss"), None)


def _anchored(key: str, value: object) -> object:
    """`value`, with any path in it made independent of the scenario's folder."""
    if isinstance(value, Given) or key.lower().replace(" ", "").startswith("controller.parameters"):
        return _plain(value)
    leaf = key.rpartition(".")[2].strip().lower().replace("-", "_")
    if leaf == "loss" or (leaf == "link" and str(value).strip().lower().startswith("trace")):
        return parse_loss(value, Path(), key)
    if leaf in ("kind", "dynamics") and isinstance(value, str) and ".py" in value.lower():
        return str(Path(value).expanduser().absolute())
    names_a_file = isinstance(value, str | Path) or _get(value, "file") is not None
    if leaf in _MATRIX_KEYS or leaf == "value" or (leaf == "load" and names_a_file):
        try:
            file = file_reference(value)
        except InputError as error:
            raise InputError(key, error.cause, error.remedy) from None
        return _plain(value) if file is None else {"file": file[0].absolute(), "name": file[1]}
    value = _plain(value)
    if isinstance(value, dict):
        return {inner: _anchored(f"{key}.{inner}", item) for inner, item in value.items()}
    return [_anchored(key, item) for item in value] if isinstance(value, list) else value


def _section_in(annotation: Any) -> type[Section] | None:
    if isinstance(annotation, type) and issubclass(annotation, Section):
        return annotation
    return next(filter(None, map(_section_in, get_args(annotation))), None)


def _assign(tables: dict[str, Any], dotted: str, value: object) -> None:
    """Set `section.key`, or `constraint.2.key` in a list. The number is optional with one table."""
    parts = dotted.replace("[", ".").replace("]", "").split(".")
    table: Any = tables
    section: type[Section] | None = Scenario
    while True:
        if section is None or not isinstance(table, dict):
            raise InputError(dotted, "there is no such key", "Write it like controller.horizon")
        try:
            key = section.key(parts.pop(0))
        except InputError as error:
            raise InputError(dotted, error.cause, error.remedy) from None
        section = _section_in(section.model_fields[key].annotation)
        typed = _spelling(table, key)
        if not parts:
            table[typed] = value
            return
        if key == "parameters":
            table[typed] = table.get(typed) or {}
            assign_parameter(table[typed], parts, value, dotted)
            return
        table = table.setdefault(typed, {})
        if len(parts) > 1 and key in ("sensor", "constraint"):
            parts[0] = _by_name(table, parts[0], dotted)
        number = int(parts.pop(0)) if parts[0].isdecimal() and len(parts) > 1 else None
        if isinstance(table, list) or number is not None:
            table = _pick(table if isinstance(table, list) else [table], number, dotted, key)


def _by_name(tables: Any, typed: str, dotted: str) -> str:
    """The number of the table that is called `typed`. Anything else is left as it is."""
    listed = tables if isinstance(tables, list) else [tables]
    names = [str(_get(one, "name") or "").strip() for one in listed]
    if typed.isdecimal():
        return typed
    found = [i for i, name in enumerate(names, 1) if name.lower() == typed.strip().lower()]
    if len(found) == 1:
        return str(found[0])
    if found or (any(names) and typed.lower() != "phase"):
        cause = f"{len(found) or 'no'} tables are called {quoted(typed)}"
        remedy = "Give its number" if found else suggest(typed, list(filter(None, names)))
        raise InputError(dotted, cause, remedy)
    return typed


def _pick(tables: list[Any], number: int | None, dotted: str, key: str) -> Any:
    if number is None and len(tables) > 1:
        leaf = dotted.rpartition(".")[2]
        cause = f"there are {len(tables)} [[{key}]] tables"
        raise InputError(dotted, cause, f"Say which, counting from 1: {key}.1.{leaf}")
    index = 0 if number is None else number - 1
    if index == len(tables):
        tables.append({})
    if not 0 <= index < len(tables):
        raise InputError(dotted, f"there are {len(tables)} [[{key}]] tables", "Count from 1")
    return tables[index]


def _explain(error: ErrorDetails) -> InputError:
    """Pydantic's first complaint, in the words of the scenario file."""
    path = [str(part + 1) if isinstance(part, int) else part for part in error["loc"]]
    if "initial" in path and "parameters" not in path:
        place = ".".join(path[: path.index("initial") + 1])
        return InputError(place, f"found {error['input']!r}", 'Write a number or "least"')
    context = error.get("ctx", {})
    own = context.get("error")
    if isinstance(own, InputError):
        return InputError(".".join(filter(None, [*path, own.place])), own.cause, own.remedy)
    place = ".".join(path) or "scenario"
    if error["type"] == "missing":
        return InputError(place, "it is missing", "Add it; `lossympc init` writes an example")
    found = repr(error["input"])
    found = found if len(found) <= 60 else found[:57] + "..."
    if error["type"] == "literal_error":
        choices = str(context["expected"]).replace(" or ", ", ").replace("'", "").split(", ")
        return InputError(place, f"unknown value {found}", suggest(str(error["input"]), choices))
    wanted = {"model_type": "a table of keys", "tuple_type": "a list"}.get(error["type"])
    wanted = wanted or error["msg"].removeprefix("Input should be ").partition(", unable")[0]
    if error["type"] == "too_long":
        found, wanted = f"{context['actual_length']} tables", f"at most {context['max_length']}"
    return InputError(place, f"found {found}", f"It must be {wanted}")
