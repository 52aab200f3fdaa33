"""The last rows of a CSV file that is still growing, at a cost that its length does not change."""

import os
from pathlib import Path

import numpy as np

from lossympc_core.arrays import Array

BLOCK = 2**17


def last_rows(path: Path, count: int) -> dict[str, Array]:
    """Up to `count` whole rows, by column name. Empty until there is one."""
    with path.open("rb") as file:
        header = file.readline()
        if not header.endswith(b"\n"):
            return {}
        first, start = file.tell(), file.seek(0, os.SEEK_END)
        blocks, ends = [], 0
        while start > first and ends <= count:
            size = min(BLOCK, start - first)
            start = file.seek(start - size)
            blocks.append(file.read(size))
            ends += blocks[-1].count(b"\n")
    # What follows the last line end is a row half written.
    lines = b"".join(reversed(blocks)).decode().split("\n")[:-1][-count:]
    if not lines:
        return {}
    table = np.loadtxt(lines, delimiter=",", ndmin=2)
    return dict(zip(header.decode("utf-8-sig").strip().split(","), table.T, strict=True))
