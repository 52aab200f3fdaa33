"""The table of free values that reaches the user's controller."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lossympc_core.arrays import masked
from lossympc_core.errors import InputError

MOST_VALUES = 100_000
DEEPEST = 16


def parameter_table(table: object) -> dict[str, Any]:
    """A copy with only what a file and the wire both carry unchanged, so that all runs agree."""
    if not isinstance(table, Mapping):
        raise InputError("", f"found {table!r:.60}", "Give a table, like {gain = 2}")
    count = 0

    def plain(value: Any, path: tuple[str, ...]) -> Any:
        nonlocal count
        place, count = ".".join(path), count + 1
        size = value.size if isinstance(value, np.ndarray) else 0
        if count + size > MOST_VALUES or len(path) > DEEPEST:
            cause = f"it has more than {MOST_VALUES:,} values, or more than {DEEPEST} levels"
            raise InputError("", cause, "Save the data to a file, and give that file's name")
        if masked(value):
            raise InputError(place, "it has masked entries", "Give numbers")
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        if isinstance(value, Mapping):
            if odd := [key for key in value if not isinstance(key, str)]:
                raise InputError(place, f"the key {odd[0]!r:.60} is not text", "Put it in quotes")
            return {str(key): plain(item, (*path, key)) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [plain(item, (*path, str(i))) for i, item in enumerate(value, 1)]
        if type(value) in (bool, float, str) or (type(value) is int and abs(value) < 2**63):
            return value
        remedy = "Give a real number, true or false, text, or a list or table of those"
        raise InputError(place, f"found {value!r:.60}", remedy)

    result: dict[str, Any] = plain(table, ())
    return result


def assign_parameter(table: dict[str, Any], path: list[str], value: object, dotted: str) -> None:
    """Set a key within `table`. Letter case counts, and None removes the key."""
    *outer, key = (part.strip() for part in path)
    for part in outer:
        table = table.setdefault(part, {}) if isinstance(table, dict) else table
    if not isinstance(table, dict) or not all((*outer, key)):
        raise InputError(dotted, "it is not a key of a table", "Set the whole value instead")
    if value is None:
        table.pop(key, None)
    else:
        table[key] = value
