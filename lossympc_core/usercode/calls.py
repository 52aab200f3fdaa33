"""Call the user's own code, and point at their line when it raises or hangs."""

import os
import traceback
import weakref
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from lossympc_core.arrays import Array, masked
from lossympc_core.errors import InputError, RunError, suggest
from lossympc_core.usercode.modules import Modules
from lossympc_core.usercode.patience import Overdue, Patience, Watch
from lossympc_core.usercode.snapshot import Snapshot


class UserCode:
    """A fresh load of a snapshot's class or function, to be run in `node`."""

    def __init__(self, snapshot: Snapshot, node: str, patience: Patience | None = None) -> None:
        self.path, self.name, self._node = snapshot.path, snapshot.name, node
        self._modules, self._timed = Modules(snapshot), None
        self._directory: str | None = None
        """Their working directory, once they have changed it."""
        weakref.finalize(self, self._modules.close)
        if patience:
            self._timed = patience, Watch(partial(_overdue, self._modules, self.path))
            weakref.finalize(self, self._timed[1].close)
        try:
            module = self._run(None, self._modules.load, ())
        except Overdue as error:
            raise RunError(str(error), node) from None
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
            return self._run(step, function, args)
        except Overdue as error:
            raise RunError(str(error), self._node, step) from None
        except (Exception, SystemExit) as error:
            raise RunError(self._describe(error), self._node, step) from error

    def _run(self, step: int | None, function: Callable[..., Any], args: tuple[object, ...]) -> Any:
        """Their imports and their working directory hold during the call alone."""
        ours = _working_directory()
        try:
            if self._directory:
                os.chdir(self._directory)
            with self._modules:
                if self._timed is None:
                    return function(*args)
                patience, watch = self._timed
                return watch.run(patience.start if step is None else patience.step, function, args)
        finally:
            theirs = _working_directory()
            self._directory = None if theirs == ours else theirs
            if ours and theirs != ours:
                os.chdir(ours)

    def vector(self, step: int, value: object, size: int, what: str) -> Array:
        """What their code returned, as a flat vector of `size` numbers."""
        if masked(value):
            cause = f"{self.path}: {what} gave masked entries, which have no value"
            raise RunError(cause, self._node, step)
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
        where = _place(self._modules, self.path, traceback.extract_tb(error.__traceback__))
        return f"{type(error).__name__}: {error} ({where})"


def _working_directory() -> str | None:
    try:
        return os.getcwd()  # noqa: PTH109 (a Path costs more than many a call)
    except OSError:
        return None  # It has been removed.


def _place(modules: Modules, path: Path, stack: traceback.StackSummary) -> str:
    """The innermost line of theirs."""
    for frame in reversed(stack):
        if (line := modules.line(frame.filename, frame.lineno or 0)) is not None:
            return f"{frame.filename}, line {frame.lineno}: {line}"
    return str(path)


def _overdue(modules: Modules, path: Path, limit: float, stack: traceback.StackSummary) -> str:
    where = _place(modules, path, stack)
    return f"your code did not return within {limit:g} s ({where}). --timeout allows more"


def require_code(wanted: bool, code: UserCode | None, node: str) -> None:
    """Refuse to run a node with the user's code missing, or with code that the scenario lacks."""
    if wanted and code is None:
        raise InputError(node, "the scenario runs your own code here", "Add --code FILE.py:NAME")
    if code is not None and not wanted:
        raise InputError(node, "the scenario names no code of yours here", "Leave out --code")
