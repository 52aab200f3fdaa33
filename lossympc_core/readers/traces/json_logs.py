"""JSON and JSON Lines as a table: a row for each record, and a column for each path in them."""

import json
import re
from collections.abc import Iterator

from lossympc_core.errors import InputError
from lossympc_core.readers.tables import MAX_CELLS, Table

MAX_PATHS = 2000

_BETWEEN = re.compile(r"(?:[\s,\x1e]++|(?:#|//|```).*+)*+")
_START = re.compile(
    _BETWEEN.pattern + r'(\{\s*["}]|\[\s*([\[{"]|(true|false|[\d.]+)\s*(,|\]\s*\Z)))'
)
_FRAME_COUNTER = re.compile(r"f_?cnt", re.IGNORECASE)
# What only a LoRaWAN uplink has beside its counter, and a join or a status event has not.
_UPLINK = ("fPort", "f_port", "fport", "frm_payload")

Record = tuple[int, object]
"""A line number, and the value that starts there."""


def is_json(text: str) -> bool:
    """Whether `text` begins as JSON does, and not as a log with [times] in brackets."""
    return bool(_START.match(text))


def parse_json(text: str, place: str) -> Table:
    """The records in `text`. A cell is empty where a record has no such path."""
    try:
        records, unit = list(_values(text, place)), "line"
        if len(records) == 1:
            records, unit = list(enumerate(_listed(records[0][1], place), 1)), "record"
        rows = [dict(_flat(value, "")) for _, value in records]
    except RecursionError:
        raise InputError(place, "it is nested too deeply", "Export a flatter log") from None
    header = tuple(dict.fromkeys(path for row in rows for path in row))
    if not header:
        raise InputError(place, "it holds no records", "Check that this is the right file")
    if len(header) > MAX_PATHS or len(header) * len(rows) > MAX_CELLS:
        cause = f"its records have {len(header):,} different fields, which is too many"
        raise InputError(place, cause, "Export only the counter and the sender")
    for path in header:
        parent, dot, name = path.rpartition(".")
        if _FRAME_COUNTER.fullmatch(name):
            # Protocol Buffers leave out a field that is 0.
            for row in rows:
                if path not in row and any(parent + dot + one in row for one in _UPLINK):
                    row[path] = "0"
    cells = [row.get(path, "") for row in rows for path in header]
    lines = [line for line, _ in records]
    return Table(place, header if any(header) else (), len(header), cells, lines, False, unit)


def _values(text: str, place: str) -> Iterator[Record]:
    """One value after another, be it one to a line or indented. Numbers stay as written."""
    decoder = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str)
    line, start, end = 1, 0, 0
    while (gap := _BETWEEN.match(text, end)) and gap.end() < len(text):
        line, start = line + text.count("\n", start, gap.end()), gap.end()
        try:
            value, end = decoder.raw_decode(text, start)
        except json.JSONDecodeError as error:
            cause = f"it is not valid JSON, or is cut short ({error.msg})"
            raise InputError(
                f"{place}, line {error.lineno}", cause, "Correct or remove that line"
            ) from None
        yield line, value


def _listed(value: object, place: str) -> list[object]:
    """The records of a single document: its list, or the rows of its columns."""
    if not isinstance(value, dict):
        return value if isinstance(value, list) else [value]
    lists = dict(_lists(value, ""))
    if any(_FRAME_COUNTER.fullmatch(path.rpartition(".")[2]) for path, _ in _flat(value, "")):
        return [value]
    tables = [path for path, items in lists.items() if isinstance(items[0], dict)]
    if len(tables) == 1:
        return lists[tables[0]]
    if tables or len({len(items) for items in lists.values()}) > 1:
        cause = f"it holds several lists: {', '.join(map(ascii, list(tables or lists)[:8]))}"
        raise InputError(place, cause, "Save the list of one sender's packets by itself")
    return [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)] or [
        value
    ]


def _lists(value: dict[str, object], path: str) -> Iterator[tuple[str, list[object]]]:
    for key, item in value.items():
        if isinstance(item, dict) and len(item) > 1 and all(map(str.isdecimal, item)):
            yield path + key, list(item.values())  # A column as pandas writes it.
        elif isinstance(item, dict):
            yield from _lists(item, f"{path}{key}.")
        elif isinstance(item, list) and item:
            yield path + key, item


def _flat(value: object, path: str) -> Iterator[tuple[str, str]]:
    """Each plain value with its path. Lists inside a record, such as of gateways, are left out."""
    if isinstance(value, dict):
        for key, item in value.items():
            # Half a surrogate pair is valid JSON, but cannot be printed.
            name = key if key.isascii() else key.encode(errors="replace").decode()
            yield from _flat(item, f"{path}.{name}" if path else name)
    elif isinstance(value, str):
        yield path, value if value.isascii() else value.encode(errors="replace").decode()
    elif not isinstance(value, list):
        yield path, json.dumps(value)
    elif not path:
        yield from _flat({str(index): item for index, item in enumerate(value, 1)}, path)
    elif len(value) == 1 and isinstance(value[0], str):
        yield from _flat(value[0], path)
