"""A JSON object of matrices. Those in an inner object are named like a struct's fields."""

import json
from functools import partial
from typing import Any

from lossympc_core.errors import InputError
from lossympc_core.readers.matrices.contents import NOT_NUMBERS, Contents, Other
from lossympc_core.readers.matrices.values import plain_numbers
from lossympc_core.readers.text import quoted

MAX_DEPTH = 10
_REMEDY = 'Write it like {"A": [[1, 0], [0, 1]]}'


def json_contents(text: str) -> Contents:
    """The members of the object in `text`."""
    try:
        document = json.loads(text, object_pairs_hook=_once, parse_int=float)
    except json.JSONDecodeError as error:
        cause = f"it is not one JSON object ({error.msg})"
        raise InputError(f"line {error.lineno}", cause, _REMEDY) from None
    except RecursionError:
        raise InputError("", "it is nested too deeply", _REMEDY) from None
    contents: Contents = {}
    _enter(document, (), contents)
    return contents


def _once(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members: dict[str, Any] = {}
    for name, value in pairs:
        if name in members:
            raise InputError("", f"it gives {quoted(name)} twice", "Remove one")
        members[name] = value
    return members


def _enter(value: Any, path: tuple[str, ...], contents: Contents) -> None:
    if isinstance(value, dict) and len(path) < MAX_DEPTH:
        for name, member in value.items():
            _enter(member, (*path, name[:200]), contents)
    elif isinstance(value, list | float) and not _labels(value):
        contents[".".join(path)] = partial(plain_numbers, value)
    else:
        contents[".".join(path)] = Other("null") if value is None else NOT_NUMBERS


def _labels(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(x, str) and x[:1].isalpha() for x in value)
