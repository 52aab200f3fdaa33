"""The file that is being written: its statements, and who has which name."""

import builtins
import contextlib
import itertools
import keyword
import re
import sys
from collections import Counter, deque
from collections.abc import Callable, Collection, Iterator
from types import ModuleType
from typing import Any

from lossympc_core.errors import InputError

MOST_BYTES = 2**25
UNSET: Any = object()
"""The value of a variable that has none."""
IN_A_FILE = 'put your code in a file and name it as "FILE.py:Name"'


class Clash(Exception):
    """A name that was given out turns out to be hidden where it is needed."""


class Reserved(str):
    """A hint that is the name of a variable, which the variable's own value may take."""

    __slots__ = ()


class Script:
    """Each global and each variable of a closure becomes one global of this file.

    `write` gives the expression for a value, after it has added any statements that this needs.
    """

    def __init__(self, write: Callable[["Script", Any, str], str], avoid: Collection[str]) -> None:
        self._write, self._taken = write, {*avoid, *vars(builtins), *keyword.kwlist}
        self._imports: dict[str, None] = {}
        self._statements: list[str] = []
        self._size, self._counts = 0, Counter[str]()
        self._objects: dict[int, tuple[object, str]] = {}
        self._variables: dict[tuple[int, str], str] = {}
        self._waiting: deque[tuple[str, object, list[str]]] = deque()
        self._bound: set[str] = set()
        self._trail: list[str] = []
        self.last: list[str] = []
        """Statements for the end of the file."""
        self.unfinished: dict[int, str | None] = {}
        """The containers being written, with a name once they turn up within themselves."""
        self.arrays: list[tuple[Any, str]] = []

    def value(self, value: object, hint: str = "value") -> str:
        """An expression for `value`. One that needs a name gets one like `hint`."""
        return self.known(value) or self._write(self, value, hint)

    def known(self, value: object) -> str | None:
        """The name of an object that has been written."""
        return self._objects.get(id(value), (None, None))[1]

    def remember(self, value: object, name: str) -> str:
        """Every later use of this object is to mean `name`."""
        self._objects[id(value)] = value, name
        return name

    def claim(self, hint: str) -> str:
        """A name that nothing else has."""
        if isinstance(hint, Reserved) and hint not in self._bound:
            self._bound.add(hint)
            return str(hint)
        stem = re.sub(r"^_(_+)|\W", "", hint)
        stem = stem if stem.isidentifier() else "value"
        name = stem
        while name in self._taken:
            self._counts[stem] += 1
            name = f"{stem}_{self._counts[stem] + 1}"
        self._taken.add(name)
        return name

    def assign(self, value: object, hint: str, expression: str) -> str:
        """Give `value` a name."""
        name = self.remember(value, self.claim(hint))
        self.add(f"{name} = {expression}")
        return name

    def variable(self, holder: object, key: str, value: object, hint: str) -> str:
        """The global that stands for `key` in a module's namespace, or for a closure's cell."""
        if (id(holder), key) not in self._variables:
            if self.known(value) == hint and hint not in self._variables.values():
                name = hint
            else:
                name = self.claim(hint)
            self._variables[id(holder), key] = name
            if value is not UNSET:
                self._waiting.append((name, value, [*self._trail, hint]))
        return self._variables[id(holder), key]

    def module(self, path: str, hint: str | None = None) -> str:
        """The name of a library's module."""
        module: ModuleType = sys.modules.get(path) or __import__(path, fromlist=["_"])
        if not (name := self.known(module)):
            name = self.claim(hint or {"numpy": "np"}.get(path, path.rpartition(".")[2]))
            self.remember(module, name)
            parent, _, last = path.rpartition(".")
            line = f"import {path}" if name == path else f"import {path} as {name}"
            if parent and getattr(sys.modules.get(parent), last, None) is not module:
                line = f"{name} = __import__({path!r}, fromlist=['_'])"  # A function hides it.
            self._imports[line] = None
        return name

    def submodule(self, path: str) -> None:
        """Load a module that the code reaches as an attribute of its package."""
        self._imports[f"__import__({path!r})"] = None

    def add(self, statement: str) -> None:
        """Add a statement."""
        self.make_room(len(statement))
        self._size += len(statement)
        self._statements.append(statement)

    def make_room(self, size: int) -> None:
        """Refuse to grow past the limit."""
        if self._size + size > MOST_BYTES:
            cause = f"takes the code and its values past the limit of {MOST_BYTES >> 20} MiB"
            raise self.refusal(cause, "Save large data to a file, and load it in your code")

    @contextlib.contextmanager
    def within(self, step: str) -> Iterator[None]:
        """A refusal inside names `step` on the way to its cause."""
        self._trail.append(step)
        yield
        self._trail.pop()

    def refusal(self, cause: str, remedy: str) -> InputError:
        """`cause` goes on from the name of what is being written."""
        trail = [name for name, _ in itertools.groupby(self._trail)]
        trail = trail if len(trail) < 8 else [*trail[:4], "…", *trail[-2:]]
        return InputError(trail[0], f"{' → '.join(trail)} {cause}", remedy)

    def bind(self, name: str, value: object) -> None:
        """Make the claimed `name` mean `value`, with no second name if it is new."""
        if (expression := self.value(value, Reserved(name))) != name:
            self.add(f"{name} = {expression}")

    def settle(self) -> None:
        """Write the variables that the functions so far use, and those that these bring."""
        while self._waiting:
            name, value, self._trail = self._waiting.popleft()
            self.bind(name, value)

    def text(self) -> str:
        """The file."""
        head = '"""Written by lossympc from live objects, with the values that they had."""'
        imports = sorted(self._imports, key=lambda line: ("__import__" in line, line))
        parts = [head, "", "from __future__ import annotations", "", *imports, ""]
        parts += [f"\n{one}\n" if "\n" in one else one for one in self._statements + self.last]
        return "\n".join(parts).rstrip("\n") + "\n"
