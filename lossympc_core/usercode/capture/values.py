"""Write any value as Python source that makes an equal one, with shared objects still shared."""

import base64
import copyreg
import functools
import math
from collections.abc import Callable
from types import FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any

import numpy as np

from lossympc_core.errors import InputError
from lossympc_core.usercode.capture.classes import write_class
from lossympc_core.usercode.capture.functions import write_function
from lossympc_core.usercode.capture.libraries import import_path, is_library, search
from lossympc_core.usercode.capture.script import IN_A_FILE, Clash, Reserved, Script

# A larger array is written as its bytes, which load far sooner than its numbers.
READABLE_ENTRIES = 2500
_MAKE_IT = f"Make it inside your class or function, or {IN_A_FILE}"
# Their recipes hold a pickle. CVXPY's hold serial numbers, which another process gives out again.
_NO_RECIPES = ("pickle", "_pickle", "cloudpickle", "dill", "numba", "cvxpy")
_CACHED = type(functools.cache(len))


def source_of(target: object, name: str) -> tuple[str, str]:
    """The text of a file that defines `target`, and its name there: `name` if that is free."""
    avoid: set[str] = set()
    while True:
        script = Script(_write, avoid)
        try:
            with script.within(name):
                script.bind(given := script.claim(name), target)
            script.settle()
        except Clash as clash:
            if clash.args[0] in avoid:
                raise script.refusal(f"hides the name {clash}", "Rename it") from None
            avoid.add(clash.args[0])
        except RecursionError:
            raise script.refusal("is nested too deeply, or within itself", _MAKE_IT) from None
        else:
            _protect_views(script)
            return script.text(), given


def _write(script: Script, value: Any, hint: str) -> str:
    kind = type(value)
    if value is None or value is Ellipsis or kind in (bool, int, str, bytes, range):
        return repr(value)
    if kind is float:
        return repr(value) if math.isfinite(value) else f"float('{value}')"
    if kind is complex:
        return f"complex({script.value(value.real)}, {script.value(value.imag)})"
    if kind is tuple:
        return f"({_items(script, value, hint)}{',' * (len(value) == 1)})"
    if kind in (list, dict, set):
        return _container(script, value, hint)
    if kind is np.ndarray and value.dtype.kind in "biufc":
        return _array(script, value, hint)
    if isinstance(value, np.generic) and _is_readable(value.dtype):
        return f"{script.module('numpy')}.{kind.__name__}({script.value(value.item())})"
    if isinstance(value, ModuleType):
        if not is_library(value.__name__):
            cause = f"is your module {value.__name__}, used as a whole"
            raise script.refusal(cause, f"Use its members by name, or {IN_A_FILE}")
        return script.module(value.__name__, hint if isinstance(hint, Reserved) else None)
    if path := import_path(value):
        return _imported(script, *path)
    if isinstance(value, type | FunctionType):
        hint = hint if isinstance(hint, Reserved) else value.__name__
        writer: Callable[..., str] = write_class if isinstance(value, type) else write_function
        return writer(script, value, hint)
    return _wrapper(script, value, hint) or _reduced(script, value, hint)


def _imported(script: Script, module: str, name: str) -> str:
    return name if module == "builtins" else f"{script.module(module)}.{name}"


def _items(script: Script, values: Any, hint: str) -> str:
    script.make_room(3 * len(values))
    inner = f"{hint.removesuffix('_item')}_item"
    return ", ".join(script.value(one, inner) for one in values)


def _table(script: Script, table: dict[Any, Any]) -> str:
    entries = []
    for key, value in table.items():
        with script.within(label := key if isinstance(key, str) else "item"):
            entries.append(f"{script.value(key, 'key')}: {script.value(value, label)}")
    return f"{{{', '.join(entries)}}}"


def _container(script: Script, value: Any, hint: str) -> str:
    if id(value) in script.unfinished:  # It is within itself, so it starts empty.
        name = script.unfinished[id(value)] = script.assign(
            value, hint, f"{type(value).__name__}()"
        )
        return name
    script.unfinished[id(value)] = None
    text = _table(script, value) if type(value) is dict else f"[{_items(script, value, hint)}]"
    if begun := script.unfinished.pop(id(value)):
        script.add(f"{begun}.{'extend' if isinstance(value, list) else 'update'}({text})")
        return begun
    return script.assign(value, hint, f"set({text})" if isinstance(value, set) else text)


def _is_readable(dtype: np.dtype[Any]) -> bool:
    """Whether Python's own numbers hold its values exactly."""
    return dtype.kind in "biufc" and dtype.char not in "gG" and dtype.isnative


def _array(script: Script, array: Any, hint: str) -> str:
    script.make_room(array.nbytes * 4 // 3)
    numpy = script.module("numpy")
    if 0 < array.size <= READABLE_ENTRIES and _is_readable(array.dtype):
        text = f"{numpy}.array({_numbers(script, array.tolist())}, dtype={array.dtype.name!r})"
    else:
        data = f"{script.module('base64')}.b64decode({base64.b64encode(array.tobytes())!r})"
        text = f"{numpy}.frombuffer({data}, {array.dtype.str!r}).reshape({array.shape}).copy()"
    if array.ndim > 1 and array.flags.f_contiguous and not array.flags.c_contiguous:
        text += ".copy('F')"  # The layout decides the order of a product's sums.
    name = script.assign(array, hint, text)
    script.arrays.append((array, name))
    return name


def _numbers(script: Script, rows: Any) -> str:
    if isinstance(rows, list):
        return f"[{', '.join(_numbers(script, row) for row in rows)}]"
    return script.value(rows)


def _protect_views(script: Script) -> None:
    """Arrays that overlapped are now apart. A write to one fails, as it would miss the other."""
    spans = sorted(
        (np.lib.array_utils.byte_bounds(array), number)
        for number, (array, _) in enumerate(script.arrays)
    )
    shared, reaching = set[int](), list[tuple[int, int]]()
    for (start, end), number in spans:
        reaching = [(stop, other) for stop, other in reaching if stop > start]
        for _, other in reaching:
            pair = {number, other}
            if not pair <= shared and np.shares_memory(*(script.arrays[i][0] for i in pair)):
                shared |= pair
        reaching.append((end, number))
    for number in sorted(shared):
        name = script.arrays[number][1]
        script.last.append(f"{name}.flags.writeable = False  # It overlapped another array.")


def _wrapper(script: Script, value: Any, hint: str) -> str | None:
    """The standard library's wrappers of functions, which cannot describe themselves."""
    kind = type(value)
    if kind is MethodType:
        parts = _items(script, (value.__func__, value.__self__), hint)
        return f"{script.module('types')}.MethodType({parts})"
    if kind in (staticmethod, classmethod):
        return f"{kind.__name__}({script.value(value.__func__)})"
    if kind is property:
        return f"property({_items(script, (value.fget, value.fset, value.fdel), hint)})"
    if kind is MappingProxyType:
        return f"{script.module('types')}.MappingProxyType({_table(script, dict(value))})"
    if kind is functools.cached_property:
        text = f"{script.value(kind)}({script.value(value.func)})"
        name = script.assign(value, hint, text)
        script.add(f"{name}.attrname = {value.attrname!r}")
        return name
    if kind is _CACHED:
        cache = f"{script.module('functools')}.lru_cache(**{value.cache_parameters()!r})"
        return script.assign(value, hint, f"{cache}({script.value(value.__wrapped__)})")
    if kind is functools.partial:
        parts = _items(script, (value.func, *value.args), hint)
        keywords = f", **{_table(script, value.keywords)}" if value.keywords else ""
        return script.assign(value, hint, f"{script.value(kind)}({parts}{keywords})")
    return None


def _reduced(script: Script, value: Any, hint: str) -> str:
    """Any other object, by the recipe that it gives to `copy`."""
    cause = f"is a {type(value).__name__}, which cannot be written as source"
    try:
        reducer = copyreg.dispatch_table.get(type(value))
        recipe: Any = reducer(value) if reducer else value.__reduce_ex__(4)
    except (InputError, RecursionError):
        raise
    except Exception:
        raise script.refusal(cause, _MAKE_IT) from None
    if isinstance(recipe, str):
        if path := search(value, recipe):
            return _imported(script, *path)
        raise script.refusal(cause, _MAKE_IT)
    recipe += (None,) * (6 - len(recipe))
    maker, args, state, items, pairs, setter = recipe
    homes = (str(getattr(one, "__module__", "")) for one in (maker, *type(value).__mro__))
    if any(home.partition(".")[0] in _NO_RECIPES for home in homes):
        raise script.refusal(cause, _MAKE_IT)
    if getattr(maker, "__name__", "") == "__newobj__":
        call = f"{script.value(args[0])}.__new__"
    else:
        call = script.value(maker)
    arguments = _items(script, args, hint)
    if known := script.known(value):  # Its class holds it.
        return known
    name = script.assign(value, hint, f"{call}({arguments})")
    for item in items or ():
        script.add(f"{name}.append({script.value(item, 'item')})")
    for key, item in pairs or ():
        script.add(f"{name}[{script.value(key, 'key')}] = {script.value(item, 'item')}")
    if state is None:
        return name
    if setter:
        script.add(f"{script.value(setter)}({name}, {script.value(state, 'state')})")
    elif hasattr(value, "__setstate__"):
        script.add(f"{name}.__setstate__({script.value(state, 'state')})")
    else:
        attributes, slots = state if isinstance(state, tuple) else (state, {})
        if attributes:
            script.add(f"vars({name}).update({_table(script, attributes)})")
        for key, item in slots.items():
            script.add(f"object.__setattr__({name}, {key!r}, {script.value(item, key)})")
    return name
