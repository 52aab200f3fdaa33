"""A class or function that was given as itself, where a scenario would name a file."""

import builtins
import functools
import hashlib
import secrets
from pathlib import Path
from typing import Any, Self

from lossympc_core.errors import InputError
from lossympc_core.usercode.snapshot import Snapshot

FILE = "as_defined.py"
"""What its source is called in a result folder."""


class Given(str):
    """It reads like `FILE.py:Name`, and holds the object, or a snapshot once it is pinned."""

    held: Any

    @classmethod
    def of(cls, target: object) -> Self:
        """Refuse what cannot be called. Each result differs from all others as text."""
        if not callable(target):
            cause = f"found a {type(target).__name__}, which is neither text nor code"
            remedy = "Give the class or function itself, without calling it"
            raise InputError("", cause, remedy)
        return cls._holding(f"<{secrets.token_hex(4)}>/{FILE}:{_name(target)}", target)

    @classmethod
    def _holding(cls, text: str, held: object) -> Self:
        given = cls(text)
        given.held = held
        return given

    def snapshot(self) -> Snapshot:
        """The object and all that it uses, as they are now."""
        if isinstance(self.held, Snapshot):
            return self.held
        from lossympc_core.usercode.capture.values import source_of

        name = self.rpartition(":")[2]
        text, defined = source_of(self.held, name)
        source = (text if defined == name else f"{text}{name} = {defined}\n").encode()
        nowhere = Path(f"<defined in Python {hashlib.sha256(source).hexdigest()[:16]}>")
        return Snapshot(Path(FILE), name, {FILE: source}, nowhere / FILE, nowhere)

    def pinned(self) -> Self:
        """The same text, for the object as it is now."""
        return self._holding(str(self), self.snapshot())

    def __reduce__(self) -> tuple[Any, ...]:
        return self._holding, (str(self), self.snapshot())

    def __deepcopy__(self, memo: object) -> Self:
        return self


def _name(target: Any) -> str:
    while isinstance(target, functools.partial):
        target = target.func
    name = str(getattr(target, "__name__", type(target).__name__))
    # The file may need a built-in name for the built-in.
    return f"{name}_" if hasattr(builtins, name) else name if name.isidentifier() else "function"


def snapshot_of(reference: str) -> Snapshot:
    """The code that a scenario names or holds, as it is now."""
    return reference.snapshot() if isinstance(reference, Given) else Snapshot.take(reference)


def short_name(kind: str) -> str:
    """A built-in kind, a file and class without the folder, or the name of a given object."""
    return Path(kind).name.removeprefix(f"{FILE}:")
