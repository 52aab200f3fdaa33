"""A local plant's latest rows on disk, so that sending them in batches loses none to a fault.

A write to a file costs a few microseconds, and outlives a process that is killed or frozen. An
encrypted message wakes two threads. Row k lies in slot k mod SLOTS, after its length.
"""

import contextlib
import os
from collections.abc import Mapping
from pathlib import Path

# A batch has at most this many rows, and the file has room for several batches on their way.
BATCH, SLOTS = 32, 256
LENGTH = 4


def journal_beside(connection: Path) -> Path:
    """The journal of the node that has this connection file."""
    return connection.with_suffix(".journal")


def _slot_bytes(sizes: Mapping[str, int]) -> int:
    """A row has each vector at most twice, at nine bytes a number, and its keys."""
    return 1024 + 18 * sum(sizes.values())


class Journal:
    """The writing end."""

    def __init__(self, path: Path, sizes: Mapping[str, int]) -> None:
        self._slot, self._file = _slot_bytes(sizes), -1
        with contextlib.suppress(OSError):
            self._file = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600)

    def keep(self, k: int, row: bytes) -> bool:
        """Whether the row is now safe. On a full disk it is not, and must be sent at once."""
        entry = len(row).to_bytes(LENGTH) + row
        try:
            return os.pwrite(self._file, entry, k % SLOTS * self._slot) == len(entry)
        except OSError:
            return False


def kept_row(path: Path, sizes: Mapping[str, int], k: int) -> bytes:
    """What lies in the slot of row k. That may be an earlier row, or nothing."""
    with contextlib.suppress(OSError), path.open("rb") as file:
        file.seek(k % SLOTS * _slot_bytes(sizes))
        entry = file.read(_slot_bytes(sizes))
        return entry[LENGTH:][: int.from_bytes(entry[:LENGTH])]
    return b""
