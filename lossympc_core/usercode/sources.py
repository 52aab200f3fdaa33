"""Find the files that a user's Python file needs from its own folder, without running it."""

import ast
import contextlib
import itertools
import os
import site
import sys
from collections.abc import Iterator
from importlib.machinery import PathFinder
from pathlib import Path, PurePosixPath

from lossympc_core.errors import InputError

# Data files are kept up to this size in all, since every point of a study gets a copy.
DATA_BYTES = 2**20
# Names of ours that users also give their modules.
ROLE_NAMES = ("plant", "controller", "sensor_channel", "orchestrator")


def split_reference(reference: str) -> tuple[Path, str]:
    """The file and the name in `FILE.py:Name`."""
    file, _, name = reference.strip().rpartition(":")
    if not file.lower().endswith(".py") or not name.isidentifier():
        cause = f"'{reference}' does not name your code"
        raise InputError("", cause, "Write the file and the name in it, like mine.py:MyClass")
    return Path(file), name


def is_inside(name: str) -> bool:
    """Whether a path stays within the folder that it starts from."""
    return not PurePosixPath(name).is_absolute() and ".." not in PurePosixPath(name).parts


def is_installed(name: str, script: Path) -> bool:
    """Whether a top-level name means a library, even if a file beside `script` has it too."""
    if name in ROLE_NAMES:
        return name == script.stem
    if name in sys.stdlib_module_names or name in ("lossympc", "lossympc_core"):
        return True
    spec = PathFinder.find_spec(name, [*site.getsitepackages(), site.getusersitepackages()])
    return spec is not None and spec.origin is not None


def import_roots(source: bytes) -> list[str]:
    """Where a script's imports may come from: subfolders that it puts on sys.path, and its own."""
    texts = _texts(_nodes(source)) if b"sys.path" in source else set()
    names = {str(PurePosixPath(text.strip("/"))) for text in texts} - {"."}
    return [*(f"{name}/" for name in sorted(names) if is_inside(name)), ""]


def gather(script: Path) -> dict[str, bytes]:
    """`script`, the modules beside it that it imports, and the small files that they name."""
    folder, files, texts = script.parent, {script.name: script.read_bytes()}, set[str]()
    roots = [root for root in import_roots(files[script.name]) if os.path.isdir(folder / root)]  # noqa: PTH112
    waiting = [script.name]
    while waiting:
        file = waiting.pop()
        texts |= _texts(nodes := _nodes(files[file]))
        for parts, root in itertools.product(_imported(nodes, file, folder), roots):
            for found in (root + one for one in _module_files(folder / root, parts)):
                if found not in files and not is_installed(parts[0], script):
                    with contextlib.suppress(OSError):
                        files[found] = (folder / found).read_bytes()
                        waiting.append(found)
    return _data(folder, texts, {Path(file).parent for file in files}) | files


def _nodes(source: bytes) -> list[ast.AST]:
    try:
        return list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError, RecursionError):
        return []  # Importing it will tell.


def _texts(nodes: list[ast.AST]) -> set[str]:
    return {n.value for n in nodes if isinstance(n, ast.Constant) and isinstance(n.value, str)}


def _imported(nodes: list[ast.AST], file: str, folder: Path) -> Iterator[list[str]]:
    """The parts of each name that may be a module which `file` imports."""
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = file.split("/")[: -node.level] + (node.module.split(".") if node.module else [])
            for alias in node.names:
                yield [*base, alias.name]
                if alias.name == "*" and folder.joinpath(*base).is_dir():
                    yield from ([*base, *parts] for parts in _modules(folder.joinpath(*base)))
        elif getattr(node, "attr", getattr(node, "id", "")) in ("import_module", "__import__"):
            yield from _modules(folder)  # The name is known only when it runs.


def _modules(folder: Path) -> Iterator[list[str]]:
    yield from ([file.stem] for file in folder.glob("*.py"))
    for package in (file.parent for file in folder.glob("*/__init__.py")):
        yield from ([package.name, *parts] for parts in _modules(package))


def _module_files(folder: Path, parts: list[str]) -> Iterator[str]:
    for count in range(1, len(parts) + 1):
        stem = "/".join(parts[:count])
        yield from [f for f in (f"{stem}/__init__.py", f"{stem}.py") if (folder / f).is_file()][:1]


def _data(folder: Path, texts: set[str], places: set[Path]) -> dict[str, bytes]:
    """The files that `texts` name, also as in `here / "data" / "gain.csv"`."""
    names = sorted(text for text in texts if 0 < len(text) < 200 and is_inside(text))
    found, room = dict[str, bytes](), DATA_BYTES
    for _ in range(2):
        paths, places = [place / name for place in sorted(places) for name in names], set()
        for path in paths:
            with contextlib.suppress(OSError, ValueError):
                file = folder / path
                if file.is_dir():
                    places.add(path)
                elif file.is_file() and str(path) not in found and file.stat().st_size <= room:
                    found[str(path)] = file.read_bytes()
                    room -= len(found[str(path)])
    return found
