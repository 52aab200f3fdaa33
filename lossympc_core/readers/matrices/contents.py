"""What a matrix file holds, whatever its format, and how the wanted matrix is picked from it."""

import math
import re
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import numpy as np

from lossympc_core.arrays import Array
from lossympc_core.errors import InputError
from lossympc_core.limits import (
    MAX_DIMENSION,
    MAX_FILE_BYTES,
    MAX_SCHEDULE_ENTRIES,
    MAX_SCHEDULE_ROWS,
)
from lossympc_core.readers.text import quoted

# A message lists this many of a file's names.
LISTED = 30
PANDAS = "to_csv(FILE, header=False, index=False)"

MATRIX_NAMES = re.compile(
    r"(?:mat_?|sys_?)?([ABCDGHKQR])(?:[cd]|\d++|_\w++|mat(?:rix)?)?"
    r"|(Hu|Sigma_[wv]|x0|d?u_m(?:in|ax)|x_m(?:in|ax))",
    re.IGNORECASE,
)
"""Names that say which matrix they are, such as A, Ad or A_1. M may stand for any."""
ALSO_CALLED = {"mean": "x0", "Sigma_w": "q", "Sigma_v": "r", "C": "h", "B": "g", "G": "b", "H": "c"}
"""What textbooks on Kalman filters call some of them, or commonly use for them."""

SERIES = ContextVar("SERIES", default=False)
"""Whether the value being read has a row for each step, so that one of its sides may be long."""


@dataclass(frozen=True)
class Other:
    """A variable that is no matrix of real numbers."""

    what: str
    remedy: str = "Save it as a matrix of real numbers"
    opaque: bool = False
    """Whether it may have matrices inside that cannot be reached."""


COMPLEX = Other("complex", "Use a real realisation of the model")
LOGICAL = Other("true and false, not numbers", "Convert it to numbers first")
NOT_NUMBERS = Other("not a matrix of numbers")

Contents = dict[str, Callable[[], Any] | Other]
"""By name, a function that loads each matrix. Only the one that is picked is ever loaded."""


def matlab_object(class_name: str) -> Other:
    """An instance of a MATLAB class, which only MATLAB can decode."""
    return Other(
        f"a MATLAB {quoted(class_name)} object, which only MATLAB can read",
        "Export its matrices there: [A, B, C, D] = ssdata(sys); save('model.mat', 'A', 'B', 'C')",
        opaque=class_name not in ("string", "datetime"),
    )


def check_shape(shape: Sequence[int]) -> None:
    """Refuse a shape that no key can use. Readers ask before they allocate."""
    if len(shape) > 2 or 0 in shape:
        found = "it is empty" if 0 in shape else f"it has {len(shape)} axes"
        raise InputError("", found, "Give a number, a list or a list of rows")
    size = "×".join(map(str, shape))
    if SERIES.get() and (len(shape) < 2 or 0 < min(shape) <= MAX_DIMENSION):
        if max(shape, default=1) > MAX_SCHEDULE_ROWS or math.prod(shape) > MAX_SCHEDULE_ENTRIES:
            cause = (
                f"its size is {size}, past the limit of {MAX_SCHEDULE_ROWS:,} rows or "
                f"{MAX_SCHEDULE_ENTRIES:,} numbers"
            )
            raise InputError("", cause, "Shorten it, or give its steps as changes")
    elif not all(0 < side <= MAX_DIMENSION for side in shape):
        cause = f"its size is {size}, past the limit of {MAX_DIMENSION} on any dimension"
        raise InputError("", cause, "Check that it is the right matrix, or reduce the model")


def check_unpacked(size: int) -> None:
    """Refuse compressed data that takes too many bytes once unpacked."""
    if size > MAX_FILE_BYTES:
        cause = f"unpacked, it is larger than the limit of {MAX_FILE_BYTES / 2**20:g} MiB"
        raise InputError("", cause, "Save the model's matrices in a file of their own")


def check_type(dtype: np.dtype[Any]) -> None:
    """Refuse any type but integers and floats."""
    if dtype.kind not in "iuf":
        other = {"c": COMPLEX, "b": LOGICAL}.get(dtype.kind, NOT_NUMBERS)
        raise InputError("", f"it is {other.what}", other.remedy)


def real_array(value: Any) -> Array:
    """A dense or sparse array as a new C-ordered array of floats."""
    check_shape(np.shape(value))
    array = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
    check_type(array.dtype)
    with np.errstate(all="ignore"):  # What is not finite is refused later, with its position.
        return np.array(array, dtype=np.float64, order="C")


def pick(contents: Contents, name: str | None, key: str) -> Array:
    """The matrix called `name`. Without a name, the one called like `key`, or the only one."""
    found = _matches(contents, key if name is None else name)
    if name is not None and not found:  # It may name a struct.
        found = _matches(contents, f"{name}.{key}")
    matrices = [one for one, entry in contents.items() if callable(entry)]
    objects = [one for one, entry in contents.items() if isinstance(entry, Other) and entry.opaque]
    if not found and name is None and len(matrices) <= 1:
        found = [] if objects and matrices else objects[:1] or matrices or list(contents)[:1]
        if matrices and not objects:
            check_meant(matrices[0], key)
    if not found and name is not None:
        found = [one for one in objects if name.lower().startswith(f"{one.lower()}.")]
    if len(found) != 1:
        raise _undecided(contents, found, name, key)
    entry = contents[found[0]]
    if isinstance(entry, Other):
        raise InputError("", f"{quoted(found[0])} is {entry.what}", entry.remedy)
    return real_array(entry())


def check_meant(name: str, key: str) -> None:
    """Refuse to take a file's only matrix for `key` if its `name` is that of another."""
    known = MATRIX_NAMES.fullmatch(name.rpartition(".")[2])
    if not known or not key:
        return
    # Of the small letters only a to d name a model's matrices, and d may be a disturbance.
    if known[1] and known[1].islower() and (SERIES.get() or known[1] not in "abcd"):
        return
    if (known[1] or known[2]).lower() not in (key.lower(), ALSO_CALLED.get(key)):
        cause = f"its only matrix is named {quoted(name)}, so it may not be {key}"
        remedy = f'Add {key} to the file. If you mean it, write {{ file = "...", name = "{name}" }}'
        raise InputError("", cause, remedy)


def stacked(place: str) -> InputError:
    """The error for a file in which one matrix ends at `place`, and another starts."""
    remedy = "Give each its own file or sheet, or a line like A = above it. If it is one, join it"
    return InputError(place, "it seems to hold several matrices, stacked or side by side", remedy)


def _matches(contents: Contents, name: str) -> list[str]:
    """The best matches: the whole name before a struct's field, and each in its own case first."""
    for dot in ("", "."):
        for fold in (str, str.lower):
            wanted = fold(dot + name)
            if found := [x for x in contents if fold(x[-len(wanted) :] if dot else x) == wanted]:
                return found
    return []


def _undecided(contents: Contents, found: list[str], name: str | None, key: str) -> InputError:
    names = found or list(contents)
    listed = ", ".join(map(quoted, names[:LISTED])) + (", ..." if len(names) > LISTED else "")
    wanted = quoted(key if name is None else name)
    remedy = 'Say which, as in { file = "...", name = "..." }'
    if found:
        return InputError("", f"{wanted} could mean any of {listed}", remedy)
    if not contents:
        return InputError("", "it holds no variables", "Check that this is the right file")
    for one, entry in contents.items():
        if isinstance(entry, Other) and entry.opaque:
            remedy += f". {quoted(one)} is {entry.what}. {entry.remedy}"
            break
    return InputError("", f"it holds nothing named {wanted}, only {listed}", remedy)
