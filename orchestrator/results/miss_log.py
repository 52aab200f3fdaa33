"""A run's missed deadlines while it lasts. Once it has ended, its scenario.toml has them."""

from collections import Counter, deque
from pathlib import Path

MISS_LOG = ".misses"
KINDS = ("sensor", "input", "plan")


class MissWriter:
    """Appends a line for each miss. A run without any gets no file."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / MISS_LOG
        self._written: Counter[int] = Counter()

    def extend(self, lists: list[tuple[str, list[int]]]) -> None:
        """Write what each kind's list of steps has gained since the last call."""
        lines = []
        for i, (kind, steps) in enumerate(lists):
            lines += [f"{kind} {k}\n" for k in steps[self._written[i] :]]
            self._written[i] = len(steps)
        if lines:
            with self._path.open("a", encoding="utf-8") as file:
                file.write("".join(lines))

    def remove(self) -> None:
        """Delete the file, if there is one."""
        self._path.unlink(missing_ok=True)


class MissReader:
    """Counts every miss, and keeps the steps of the latest `most` of each kind."""

    def __init__(self, folder: Path, most: int) -> None:
        self._path, self._read = folder / MISS_LOG, 0
        self.counts = dict.fromkeys(KINDS, 0)
        self.latest: dict[str, deque[int]] = {kind: deque(maxlen=most) for kind in KINDS}

    def add(self, kind: str, k: int) -> None:
        """Count one miss."""
        self.counts[kind] += 1
        self.latest[kind].append(k)

    def catch_up(self) -> None:
        """Take in the whole lines that are new."""
        try:
            file = self._path.open("rb")
        except FileNotFoundError:
            return
        with file:
            file.seek(self._read)
            while (line := file.readline()).endswith(b"\n"):
                kind, k = line.decode().split()
                self.add(kind, int(k))
                self._read += len(line)
