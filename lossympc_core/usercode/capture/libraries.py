"""Tell what another process can import from what has to be written out for it."""

import functools
import importlib.util
import site
import sys
import sysconfig
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from typing import Any

from lossympc_core.usercode.sources import ROLE_NAMES

_OURS = Path(__file__).parents[3]
_ABSENT = object()


def is_library(module: object) -> bool:
    """Whether the module of this name is installed or compiled, and so is not the user's text."""
    top = module.partition(".")[0] if isinstance(module, str) else ""
    if top in ("", "__main__"):
        return False
    if top in sys.builtin_module_names or top in ("lossympc", "lossympc_core"):
        return True
    try:
        spec = importlib.util.find_spec(top)
    except (ImportError, ValueError):
        return False
    places = [spec.origin] if spec and spec.origin else spec and spec.submodule_search_locations
    return any(_is_installed(top, place) for place in places or ())


@functools.cache
def _is_installed(top: str, place: str) -> bool:
    if place == "frozen" or place.endswith(tuple(EXTENSION_SUFFIXES)):
        return True
    roots = [sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages()]
    if top in ROLE_NAMES:
        roots.append(str(_OURS / top))
    path = Path(place).resolve()
    return "site-packages" in path.parts or any(
        path.is_relative_to(Path(r).resolve()) for r in roots
    )


def import_path(value: Any) -> tuple[str, str] | None:
    """The library module that has this very object, and its name there."""
    name = getattr(value, "__qualname__", None) or getattr(value, "__name__", None)
    home = getattr(value, "__module__", None) or type(value).__module__
    if isinstance(name, str) and is_library(home):
        parts = home.split(".")
        for module in (".".join(parts[:count]) for count in range(1, len(parts) + 1)):
            for path in (name, name.rpartition(".")[2]):
                if _lookup(module, path) is value:
                    return module, path
    for module in (type(value).__module__, "types"):  # Such as a library's mark for "no value".
        if module in sys.modules and is_library(module):
            for key, one in list(vars(sys.modules[module]).items()):
                if one is value and key != "_":
                    return module, key
    return None


def search(value: object, name: str) -> tuple[str, str] | None:
    """The same for an object that knows its name but not its module, such as a ufunc."""
    for module in sorted(sys.modules, key=lambda one: ("._" in one or one[0] == "_", len(one))):
        if _lookup(module, name) is value and is_library(module):
            return module, name
    return None


def _lookup(module: str, path: str) -> object:
    first, *rest = path.split(".")
    found = getattr(sys.modules.get(module), "__dict__", {}).get(first, _ABSENT)
    return functools.reduce(lambda owner, key: getattr(owner, key, _ABSENT), rest, found)
