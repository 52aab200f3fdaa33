"""Load the user's own code by path, and point at their line when it raises."""

import hashlib
import sys
import traceback
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from lossympc_core.arrays import Array
from lossympc_core.errors import InputError, RunError, suggest


def split_reference(reference: str) -> tuple[Path, str]:
    """The file and the name in `FILE.py:Name`."""
    file, _, name = reference.strip().rpartition(":")
    if not file.lower().endswith(".py") or not name.isidentifier():
        cause = f"'{reference}' does not name your code"
        raise InputError("", cause, "Write the file and the name in it, like mine.py:MyClass")
    return Path(file), name


class UserCode:
    """The class or function that `FILE.py:Name` refers to, to be run in `node`."""

    def __init__(self, reference: str, node: str) -> None:
        self.path, self.name = split_reference(reference)
        self.path = self.path.absolute()
        self._node = node
        # A private name, so that a plant.py or controller.py of theirs cannot replace ours.
        digest = hashlib.sha256(bytes(self.path)).hexdigest()[:12]
        module = types.ModuleType(f"_lossympc_user_{digest}")
        module.__file__ = str(self.path)
        sys.modules[module.__name__] = module
        if str(self.path.parent) not in sys.path:
            sys.path.append(str(self.path.parent))  # Last, so that it shadows nothing.
        try:
            # Compiled afresh: cached bytecode can miss an edit made within the same second.
            exec(compile(self.path.read_bytes(), self.path, "exec"), vars(module))
        except (Exception, SystemExit) as error:
            cause = f"loading it raised {self._describe(error)}"
            remedy = "Correct the file"
            if isinstance(error, ModuleNotFoundError):
                remedy = f"Install that module, or copy it into {self.path.parent}"
            raise InputError(str(self.path), cause, remedy) from error
        defined = [name for name, value in vars(module).items() if callable(value)]
        if self.name not in defined:
            cause = f"it defines no class or function called {self.name}"
            remedy = suggest(self.name, defined) if defined else "Define it"
            raise InputError(str(self.path), cause, remedy)
        self.target: Any = getattr(module, self.name)

    def call(self, step: int | None, function: Callable[..., Any], *args: object) -> Any:
        """`function(*args)`, with any exception turned into a RunError that shows their line."""
        try:
            return function(*args)
        except (Exception, SystemExit) as error:
            raise RunError(self._describe(error), self._node, step) from error

    def vector(self, step: int, value: object, size: int, what: str) -> Array:
        """What their code returned, as a flat vector of `size` numbers."""
        try:
            array = np.asarray(value)
        except ValueError:
            array = np.asarray(None)
        if array.dtype.kind not in "iuf" or array.size != size:
            found = f"shape {array.shape}" if array.dtype.kind in "iuf" else repr(value)[:60]
            cause = (
                f"{self.path}: {what} must give a real vector of length {size}, but gave {found}"
            )
            raise RunError(cause, self._node, step)
        return array.astype(np.float64).ravel()

    def _describe(self, error: BaseException) -> str:
        text = f"{type(error).__name__}: {error}"
        frames = traceback.extract_tb(error.__traceback__)
        theirs = [frame for frame in frames if Path(frame.filename) == self.path]
        if not theirs:
            return f"{text} ({self.path})"
        return f"{text} ({self.path}, line {theirs[-1].lineno}: {theirs[-1].line})"


def require_code(wanted: bool, code: UserCode | None, node: str) -> None:
    """Refuse to run a node with the user's code missing, or with code that the scenario lacks."""
    if wanted and code is None:
        raise InputError(node, "the scenario runs your own code here", "Add --code FILE.py:NAME")
    if code is not None and not wanted:
        raise InputError(node, "the scenario names no code of yours here", "Leave out --code")


def check_source(reference: str) -> None:
    """Refuse a file that is not Python or lacks the name, without running any of it."""
    path, name = split_reference(reference)
    try:
        module = compile(path.read_bytes(), path, "exec")
    except (SyntaxError, ValueError, OSError) as error:
        place = f"{path}, line {error.lineno}" if isinstance(error, SyntaxError) else str(path)
        cause = error.msg if isinstance(error, SyntaxError) else str(error)
        raise InputError(place, f"{type(error).__name__}: {cause}", "Correct the file") from None
    if name not in module.co_names and ("*",) not in module.co_consts:
        remedy = suggest(name, module.co_names) if module.co_names else "Define it"
        raise InputError(str(path), f"it defines no class or function called {name}", remedy)
