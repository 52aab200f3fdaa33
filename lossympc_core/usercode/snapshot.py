"""The user's code as it was at one moment, in memory and as a copy in a result folder."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

from lossympc_core.errors import InputError, suggest
from lossympc_core.usercode.sources import gather, is_inside, split_reference


@dataclass(frozen=True)
class Snapshot:
    """The class or function `name` in the file `path`, with all that `gather` finds for it."""

    path: Path
    name: str
    files: dict[str, bytes] = field(repr=False)
    """By their paths from the folder of `path`."""
    original: Path
    """The user's own file, of which `path` may be a copy."""
    home: Path
    """The folder that `__file__` points into."""

    @classmethod
    def take(cls, reference: str) -> Self:
        """Read `FILE.py:Name`. An untouched copy stays tied to its original, for the data there."""
        path, name = split_reference(reference)
        path = path.absolute()
        if (kept := _kept(path)) is None:
            try:
                return cls(path, name, gather(path), path, path.parent)
            except OSError as error:
                cause = f"{type(error).__name__}: {error}"
                raise InputError(str(path), cause, "Correct the file") from None
        files, original = kept
        copy = cls(path, name, files, original, path.parent)
        differing = [file for file in files if _read(original.parent / file) != files[file]]
        if not original.is_file() or not all(file.lower().endswith(".py") for file in differing):
            return copy
        return replace(copy, path=path if differing else original, home=original.parent)

    def save(self, folder: Path) -> None:
        """Write a copy, and beside it a record of where it came from."""
        for file, content in self.files.items():
            if _read(folder / file) != content:
                (folder / file).parent.mkdir(parents=True, exist_ok=True)
                (folder / file).write_bytes(content)
        record = {"original": str(self.original), "files": _digests(self.files)}
        _record(folder / self.path.name).write_text(json.dumps(record, indent=2), encoding="utf-8")

    def changes(self) -> list[Path]:
        """The user's own files that now hold something else."""
        now = {file: _read(self.original.parent / file) for file in self.files}
        return [self.original.parent / f for f in now if now[f] not in (None, self.files[f])]

    def check(self) -> None:
        """Refuse a file that is not Python or lacks the name, without running any of it."""
        path, name = self.path, self.name
        try:
            module = compile(self.files[path.name], path, "exec")
        except (SyntaxError, ValueError) as error:
            place = f"{path}, line {error.lineno}" if isinstance(error, SyntaxError) else str(path)
            cause = f"{type(error).__name__}: {getattr(error, 'msg', error)}"
            raise InputError(place, cause, "Correct the file") from None
        if name not in module.co_names and ("*",) not in module.co_consts:
            remedy = suggest(name, module.co_names) if module.co_names else "Define it"
            raise InputError(str(path), f"it defines no class or function called {name}", remedy)


Code = Mapping[str, Snapshot]
"""By the role that runs it."""


def is_recorded(copy: Path) -> bool:
    """Whether `Snapshot.save` wrote this file. Older folders hold the file alone."""
    return _record(copy).is_file()


def is_edited(copy: Path) -> bool:
    """Whether a saved snapshot has been changed since."""
    return is_recorded(copy) and _kept(copy) is None


def _record(copy: Path) -> Path:
    return copy.with_name(f"{copy.name}.origin.json")


def _read(file: Path) -> bytes | None:
    try:
        return file.read_bytes() if file.is_file() else None
    except (OSError, ValueError):
        return None


def _digests(files: Mapping[str, bytes]) -> dict[str, str]:
    return {file: hashlib.sha256(files[file]).hexdigest() for file in sorted(files)}


def _kept(copy: Path) -> tuple[dict[str, bytes], Path] | None:
    """The files and the original of a saved snapshot, if it is as it was saved."""
    try:
        record = json.loads(_record(copy).read_bytes())
        names = [copy.name, *filter(is_inside, record["files"])]
        files = {file: (copy.parent / file).read_bytes() for file in names}
        return (files, Path(record["original"])) if _digests(files) == record["files"] else None
    except (OSError, ValueError, KeyError, TypeError):
        return None
