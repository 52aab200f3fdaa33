"""Matrix Market files. SciPy's compiled reader only ever sees text that has been checked here."""

import io
import re

import numpy as np

from lossympc_core.arrays import Array
from lossympc_core.errors import InputError
from lossympc_core.readers.matrices.contents import check_shape, real_array
from lossympc_core.readers.tables import parse_number
from lossympc_core.readers.text import quoted

_BANNER = re.compile(
    r"matrix (coordinate|array) (?:real|double|integer) (general|symmetric|skew-symmetric)"
)
_ROW = re.compile(r"^[^\S\n]*+([^%\s].*)", re.MULTILINE)
_AGAIN = "Write it again, as with scipy.io.mmwrite"


def read_market(text: str) -> Array:
    """The matrix in `text`, which is what follows the word MatrixMarket."""
    from scipy.io import mmread

    first, _, body = text.partition("\n")
    kind = " ".join(first.lower().split())
    if not (banner := _BANNER.fullmatch(kind)):
        cause = f"its Matrix Market kind is {quoted(kind)}, not a matrix of real numbers"
        raise InputError("", cause, "Save it as real, in coordinate or array form")
    sparse, symmetry = banner[1] == "coordinate", banner[2]
    rows = (found[1].split(maxsplit=3) for found in _ROW.finditer(body))
    size = next(rows, [])
    if len(size) != 2 + sparse or not all(re.fullmatch(r"[0-9]{1,18}", one) for one in size):
        raise InputError("", "its first line of numbers is not its size", _AGAIN)
    m, n, *declared = map(int, size)
    check_shape([m, n])
    if symmetry != "general" and m != n:
        raise InputError("", f"it is {symmetry}, but its size is {m}×{n}", _AGAIN)
    room = {"general": m * n, "symmetric": n * (n + 1) // 2}.get(symmetry, n * (n - 1) // 2)
    count = declared[0] if sparse else room
    lines: list[str] = []
    seen = set()
    for row in rows:
        if len(lines) == room:
            raise InputError("", f"it has more entries than fit its size of {m}×{n}", _AGAIN)
        value = parse_number(row[-1]) if len(row) == 1 + 2 * sparse else None
        at = [int(one) if re.fullmatch(r"[0-9]{1,9}", one) else 0 for one in row[:-1]]
        if value is None or not all(0 < i <= side for i, side in zip(at, (m, n), strict=False)):
            raise InputError("", f"{quoted(' '.join(row))} is no entry of a {m}×{n} matrix", _AGAIN)
        place = tuple(at if symmetry == "general" else sorted(at))
        if sparse and (place in seen or (symmetry == "skew-symmetric" and at[0] == at[1])):
            cause = f"it gives entry ({at[0]}, {at[1]}) twice, so it may mean their sum or one"
            raise InputError("", cause, "Give it once; a symmetric file holds one triangle")
        seen.add(place)
        lines.append(" ".join(map(repr, [*at, value])))
    if len(lines) != count:
        raise InputError("", f"it declares {count} entries, and holds {len(lines)}", _AGAIN)
    if not lines:
        return np.zeros((m, n))
    head = [f"%%MatrixMarket matrix {banner[1]} real {symmetry}", " ".join(size)]
    return real_array(mmread(io.BytesIO("\n".join([*head, *lines, ""]).encode())))
