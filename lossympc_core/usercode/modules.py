"""Import a snapshot's modules under a package of their own, so that nobody else shares them."""

import builtins
import importlib
import secrets
import sys
import tempfile
import threading
from collections.abc import Mapping, Sequence
from importlib.abc import Loader
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import decode_source
from pathlib import Path
from types import ModuleType
from typing import Any

from lossympc_core.usercode.snapshot import Snapshot
from lossympc_core.usercode.sources import ROLE_NAMES, import_roots, is_installed

_PREFIX = "_lossympc_user_"
_open: dict[str, "Modules"] = {}


class _Running(threading.local):
    modules: "Modules | None" = None


_running = _Running()


class Modules(Loader):
    """One fresh load of a snapshot. Its code runs inside `with`.

    Import statements reach the private modules through an `__import__` of their own. For pickle
    and importlib, which look in sys.modules, the plain name is lent until the `with` ends.
    """

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot, self.home, self._scratch = snapshot, snapshot.home, None
        if not self.home.is_dir():  # As on another host.
            self._scratch = tempfile.TemporaryDirectory(prefix="lossympc-")
            self.home = Path(self._scratch.name)
            snapshot.save(self.home)
        self._package = _PREFIX + secrets.token_hex(6)
        self._main = f"{self._package}.{snapshot.path.stem.replace('.', '_')}"
        self._files = {
            f"{self._package}.{_dotted(file.removeprefix(root))}": file
            for root in reversed(import_roots(snapshot.files[snapshot.path.name]))
            for file in snapshot.files
            if file.startswith(root) and file.endswith(".py")
        } | {self._main: snapshot.path.name}
        tops = {name.split(".")[1] for name in self._files}
        self._local = {name for name in tops if not is_installed(name, snapshot.path)}
        self._builtins = vars(builtins) | {"__import__": self._import}
        self._by_name = any(b"import_module" in text for text in snapshot.files.values())
        self._lent: set[str] = set()
        self._hidden: dict[str, ModuleType] = {}
        self._outer: Modules | None = None
        _open[self._package] = self
        if _Private not in sys.meta_path:
            sys.meta_path[:] = [_Private, *sys.meta_path, _Beside]

    def load(self) -> ModuleType:
        """Run the user's file."""
        return importlib.import_module(self._main)

    def close(self) -> None:
        """Forget the modules."""
        _open.pop(self._package, None)
        for name in _family(self._package):
            sys.modules.pop(name, None)
        if self._scratch:
            self._scratch.cleanup()

    def __enter__(self) -> None:
        self._outer, _running.modules = _running.modules, self
        if self._by_name:  # importlib would take a module that the program had imported before.
            for top in (self._local - set(ROLE_NAMES)) & sys.modules.keys():
                self._hidden |= {name: sys.modules.pop(name) for name in _family(top)}

    def __exit__(self, *_: object) -> None:
        _running.modules = self._outer
        while self._lent:
            sys.modules.pop(self._lent.pop(), None)
        while self._hidden:
            sys.modules.update([self._hidden.popitem()])

    def _import(
        self,
        name: str,
        globals: Mapping[str, Any] | None = None,
        locals: Mapping[str, Any] | None = None,
        fromlist: Sequence[str] | None = (),
        level: int = 0,
    ) -> ModuleType:
        top = name.partition(".")[0]
        if level or top not in self._local:
            return builtins.__import__(name, globals, locals, fromlist or (), level)
        module = builtins.__import__(f"{self._package}.{name}", None, None, fromlist or ())
        if fromlist == []:  # This comes from C, as in pickle, which then looks in sys.modules.
            self.lend(name)
        return module if fromlist else sys.modules[f"{self._package}.{top}"]

    def _private(self, name: str) -> str:
        """For a plain name, or for that of an earlier load, which a pickle may hold."""
        _, dot, rest = name.partition(".")
        return self._package + (dot + rest if name.startswith(_PREFIX) else f".{name}")

    def lend(self, name: str) -> None:
        """Put a private module in sys.modules under its plain name."""
        module = importlib.import_module(self._private(name))
        if name in sys.modules and name not in self._lent:
            self._hidden[name] = sys.modules[name]
        sys.modules[name] = module
        self._lent.add(name)

    def spec(self, name: str) -> ModuleSpec | None:
        """How to import a private name, or the plain name of a private module."""
        top, *parts = name.split(".")
        if top != self._package:
            ours = top in self._local or top.startswith(_PREFIX)
            private = ours and self.spec(self._private(name))
            return ModuleSpec(name, self) if private else None
        file = self._files.get(name)
        if file is None and not any(other.startswith(f"{name}.") for other in self._files):
            return None  # A compiled module, say, which Python finds on its package's path.
        spec = ModuleSpec(name, self, origin=file and str(self.home / file))
        spec.has_location = file is not None
        if file is None or file.endswith("/__init__.py"):
            folder = (self.home / file).parent if file else self.home.joinpath(*parts)
            spec.submodule_search_locations = [str(folder)]
        return spec

    def exec_module(self, module: ModuleType) -> None:
        """Compile from the snapshot. Cached bytecode can miss an edit made within one second."""
        if not module.__name__.startswith(self._package):
            self._lent.add(module.__name__)
            self.lend(module.__name__)
        elif file := self._files.get(module.__name__):
            vars(module)["__builtins__"] = self._builtins
            path = self._snapshot.path.parent / file
            exec(compile(self._snapshot.files[file], path, "exec"), vars(module))

    def get_data(self, path: str) -> bytes:
        """For pkgutil.get_data."""
        return Path(path).read_bytes()

    def get_resource_reader(self, name: str) -> Any:
        """For importlib.resources."""
        path = str(self.home / self._files.get(name, self._snapshot.path.name))
        return SourceFileLoader(name, path).get_resource_reader(name)

    def line(self, filename: str, number: int) -> str | None:
        """A line as it ran, or None if the file is not the user's."""
        for file in self._files.values():
            if filename == str(self._snapshot.path.parent / file):
                lines = decode_source(self._snapshot.files[file]).split("\n")
                return "".join(lines[number - 1 : number]).strip()
        return None


def _dotted(file: str) -> str:
    return file.removesuffix(".py").removesuffix("/__init__").replace("/", ".")


def _family(package: str) -> list[str]:
    return [name for name in list(sys.modules) if name.partition(".")[0] == package]


class _Private:
    """The first finder: the modules of snapshots."""

    @staticmethod
    def find_spec(name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        modules = _open.get(name.partition(".")[0], _running.modules)
        return modules.spec(name) if modules else None


class _Beside:
    """The last finder: what lies beside the running code but is in no snapshot."""

    @staticmethod
    def find_spec(name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if path is not None or (modules := _running.modules) is None:
            return None
        if spec := PathFinder.find_spec(name, [str(modules.home)]):
            modules._lent.add(name)
        return spec
