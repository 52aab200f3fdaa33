"""Octave's own text format, which its `save` writes by default."""

import math
import re
from collections.abc import Iterator
from functools import partial

import numpy as np

from lossympc_core.arrays import Array
from lossympc_core.errors import InputError
from lossympc_core.readers.matrices import contents
from lossympc_core.readers.matrices.market_files import read_market
from lossympc_core.readers.matrices.spelling import parse_scalar

VARIABLE = re.compile(r"^# name: (.*)\n\s*+# type: (?:global )?(.*)$", re.MULTILINE)
_FIELD = re.compile(r"^# (\w++): *+(\d{1,18}) *+$", re.MULTILINE)
_NUMERIC = re.compile(r"(float |u?int\d+ )?(scalar|(diagonal |sparse )?matrix)")
_AGAIN = "Save it again in Octave with save -v7 model.mat"


def octave_contents(text: str) -> contents.Contents:
    """The variables in `text`, with the fields of a struct as `sys.A`."""
    parts = VARIABLE.split(text)[1:]
    blocks = zip(map(str.strip, parts[::3]), map(str.strip, parts[1::3]), parts[2::3], strict=True)
    entries: contents.Contents = {}
    try:
        for block in blocks:
            _enter(block, blocks, "", entries)
    except (StopIteration, RecursionError, KeyError, ValueError):
        raise _damaged() from None
    return entries


def _damaged() -> InputError:
    return InputError("", "it is in Octave's text format, but damaged or cut short", _AGAIN)


def _enter(
    block: tuple[str, str, str],
    later: Iterator[tuple[str, str, str]],
    prefix: str,
    entries: contents.Contents,
) -> None:
    """Enter one variable. Its members follow it in `later`, marked only by their count."""
    name, kind, body = block
    name = prefix + name[:200]
    if _NUMERIC.fullmatch(kind):
        entries[name] = partial(_load, kind, body)
        return
    fields, words = _split(body)
    members = 0 if "string" in kind else fields.get("length", 0)
    if kind == "cell":
        members = math.prod(_shape(fields, words))
    for _ in range(members):
        _enter(next(later), later, f"{name}.", entries if kind == "scalar struct" else {})
    if "complex" in kind or "bool" in kind:
        entries[name] = contents.COMPLEX if "complex" in kind else contents.LOGICAL
    elif "string" in kind or kind == "cell":
        entries[name] = contents.NOT_NUMBERS
    elif kind != "scalar struct":
        remedy = "Save plain matrices, from ssdata(sys) or full(A)"
        entries[name] = contents.Other(f"an Octave {kind[:40]}", remedy, opaque=True)


def _split(body: str) -> tuple[dict[str, int], list[str]]:
    """The counts in a variable's comments, and its other lines."""
    lines = [line for line in body.split("\n") if line.strip() and not line.startswith("#")]
    return {name: int(count) for name, count in _FIELD.findall(body)}, lines


def _shape(fields: dict[str, int], lines: list[str]) -> list[int]:
    """The size, which is taken off `lines` where it stands there."""
    if "ndims" in fields and lines:
        return [int(side) for side in lines.pop(0).split()[:32]]
    return [fields["rows"], fields["columns"]]


def _load(kind: str, body: str) -> Array:
    fields, lines = _split(body)
    try:
        shape = [1, 1] if kind.endswith("scalar") else _shape(fields, lines)
        contents.check_shape(shape)
        rows, columns = shape
        if "sparse" in kind:
            head = ["matrix coordinate real general", f"{rows} {columns} {fields['nnz']}"]
            return read_market("\n".join(head + lines))
    except InputError:
        raise
    except (KeyError, ValueError):
        raise _damaged() from None
    count = min(shape) if "diagonal" in kind else rows * columns
    values = [parse_scalar(x, decimal_comma=False) for x in " ".join(lines).split(maxsplit=count)]
    if len(values) != count or None in values:
        raise _damaged()
    array = np.array(values, dtype=float)
    if "diagonal" in kind:
        full = np.zeros(shape)
        np.fill_diagonal(full, array)
        return full
    return array.reshape(shape, order="F" if "ndims" in fields else "C")
