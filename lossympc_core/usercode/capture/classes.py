"""Write a class from what it holds now. Its decorators and its body do not run again."""

import abc
import ast
import dataclasses
import enum
import functools
import inspect
import io
import tokenize
from types import FunctionType, GetSetDescriptorType, MemberDescriptorType
from typing import Any, Generic

from lossympc_core.usercode.capture.functions import function_text
from lossympc_core.usercode.capture.libraries import is_library
from lossympc_core.usercode.capture.script import IN_A_FILE, Clash, Script

# Python makes these anew with the class.
_AUTOMATIC = {
    *("__module__", "__doc__", "__annotations__", "__firstlineno__", "__static_attributes__"),
    *("__orig_bases__", "__parameters__", "__type_params__", "__slotnames__", "__slots__"),
    *("_abc_impl", "__abstractmethods__", "__dataclass_fields__", "__dataclass_params__"),
    *("__annotate_func__", "__annotations_cache__"),
}
_WRAPPED_IN = {
    staticmethod: "__func__",
    classmethod: "__func__",
    property: "fget",
    functools.cached_property: "func",
}
_PLAIN = (bool, int, float, str, type(None))


def write_class(script: Script, cls: type, hint: str) -> str:
    """Define `cls`, and return its name."""
    if type(cls) not in (type, abc.ABCMeta, enum.EnumType):
        cause = f"has the metaclass {type(cls).__name__}, which cannot be rebuilt"
        raise script.refusal(cause, f"Use a plain class or a dataclass, or {IN_A_FILE}")
    name = script.claim(hint)
    members = {key: one for key, one in vars(cls).items() if not _is_automatic(cls, key, one)}
    bases, body, decorator = _bases(script, cls), [], ""
    if isinstance(cls, enum.EnumType):
        values: dict[str, Any] = dict(cls.__members__)
        body = [f"{key} = {script.value(one.value, key)}" for key, one in values.items()]
        members = {k: one for k, one in members.items() if k not in values and _is_theirs(one)}
    elif _is_named_tuple(cls):
        fields = vars(cls)["_fields"]
        members = {k: one for k, one in members.items() if k not in fields and _is_theirs(one)}
        body = ["__slots__ = ()"]
    elif "__dataclass_fields__" in vars(cls):
        decorator, body = _dataclass(script, cls)
    elif "__slots__" in vars(cls):
        slots = [k for k, one in vars(cls).items() if _is_slot(cls, one)]
        body = [f"__slots__ = {tuple(slots)!r}"]
    later = {}
    for key, member in members.items():
        with script.within(key):
            text = None
            if key.isidentifier() and key not in vars(cls).get("__dataclass_fields__", ()):
                text = _in_body(script, cls, name, key, member)
        if text:
            body.append(text)
        else:
            later[key] = member
    _require_visible(body)
    body = [repr(cls.__doc__)] * isinstance(vars(cls).get("__doc__"), str) + body
    lines = "\n".join(_indented(one) for one in body or ["pass"]).lstrip("\n")
    script.add(f"{decorator}class {name}{f'({bases})' if bases else ''}:\n{lines}")
    script.remember(cls, name)
    if name != cls.__name__:
        script.add(f"{name}.__name__ = {cls.__name__!r}")
    for key, member in later.items():
        with script.within(key):
            value = script.value(member, key)
        statement = f"{name}.{key} = {value}" if key.isidentifier() else None
        # The subclasses that exist have been through this hook already.
        add = script.last.append if key == "__init_subclass__" else script.add
        add(statement or f"setattr({name}, {key!r}, {value})")
    return name


def _is_slot(cls: type, member: Any) -> bool:
    descriptor = isinstance(member, MemberDescriptorType | GetSetDescriptorType)
    return descriptor and member.__objclass__ is cls


def _is_automatic(cls: type, key: str, member: Any) -> bool:
    if key in _AUTOMATIC or _is_slot(cls, member):
        return True
    generated = isinstance(member, FunctionType) and not _is_theirs(member)
    return generated and key.startswith("__") and "__dataclass_fields__" in vars(cls)


def _is_theirs(member: Any) -> bool:
    """Whether the user wrote this member of a class that a library has filled."""
    function = inspect.unwrap(getattr(member, _WRAPPED_IN.get(type(member), ""), member))
    if not isinstance(function, FunctionType):
        return False
    code = function.__code__
    generated = code.co_qualname.startswith("__create_fn__") or "_tuple_new" in code.co_names
    return not generated and not is_library(function.__globals__.get("__name__"))


def _is_named_tuple(cls: type) -> bool:
    return issubclass(cls, tuple) and "_field_defaults" in vars(cls)


def _bases(script: Script, cls: Any) -> str:
    if _is_named_tuple(cls):
        defaults = script.value(cls.__new__.__defaults__)
        maker = f"{script.module('collections')}.namedtuple"
        return f"{maker}({cls.__name__!r}, {cls._fields!r}, rename=True, defaults={defaults})"
    bases = []
    for base in (one for one in cls.__bases__ if one not in (object, Generic)):
        with script.within(base.__name__):
            bases.append(script.value(base, base.__name__))
    if type(cls) is abc.ABCMeta and abc.ABCMeta not in map(type, cls.__bases__):
        bases.append(f"metaclass={script.value(abc.ABCMeta)}")
    return ", ".join(bases)


def _dataclass(script: Script, cls: Any) -> tuple[str, list[str]]:
    """The decorator and the fields."""
    module, params = script.module("dataclasses"), cls.__dataclass_params__
    keys = ("init", "repr", "eq", "order", "unsafe_hash", "frozen")
    options = {key: getattr(params, key) for key in keys} | {"slots": "__slots__" in vars(cls)}
    lines = []
    for key in inspect.get_annotations(cls):
        field = cls.__dataclass_fields__.get(key)
        if field is None or field._field_type.name == "_FIELD_CLASSVAR":
            continue
        kind = f"{module}.InitVar" if field._field_type.name == "_FIELD_INITVAR" else "object"
        given = {
            option: getattr(field, option)
            for option in ("default", "default_factory", "init", "repr", "hash", "compare")
        }
        with script.within(key):
            arguments = _changed(script, dataclasses.field, given, key)
        arguments += ["kw_only=True"] * (field.kw_only is True)
        lines.append(f"{key}: {kind} = {module}.field({', '.join(arguments)})")
    chosen = _changed(script, dataclasses.dataclass, options, "option")
    return f"@{module}.dataclass({', '.join(chosen)})\n", lines


def _changed(script: Script, maker: Any, given: dict[str, Any], hint: str) -> list[str]:
    usual = maker.__kwdefaults__
    return [f"{k}={script.value(one, hint)}" for k, one in given.items() if one is not usual[k]]


def _in_body(script: Script, cls: type, name: str, key: str, member: Any) -> str | None:
    """A member as it would be typed in the class. None for one that is to be set afterwards."""
    if key == "__init_subclass__" or (key.startswith("__") and not key.endswith("__")):
        return None
    if type(member) in _PLAIN:
        return f"{key} = {script.value(member)}"
    function, decorator = member, ""
    if type(member) in _WRAPPED_IN:
        if isinstance(member, property) and (member.fset or member.fdel):
            return None
        function = getattr(member, _WRAPPED_IN[type(member)])
        decorator = f"@{script.value(type(member))}\n"
    if not isinstance(function, FunctionType) or vars(function):
        return None
    code = function.__code__
    cells = dict(zip(code.co_freevars, function.__closure__ or (), strict=True))
    if "__class__" in cells and cells["__class__"].cell_contents is not cls:
        return None
    if code.co_qualname.split(".")[-2:] != [cls.__name__, code.co_name]:
        return None
    return "\n" + decorator + function_text(script, function, key, name)


def _require_visible(body: list[str]) -> None:
    """In a class body, an earlier member hides a global of the same name."""
    bound: set[str] = set()
    statement: Any
    for statement in ast.parse("\n".join(body)).body:
        if isinstance(statement, ast.Assign | ast.AnnAssign):
            target = getattr(statement, "targets", None) or [statement.target]  # type: ignore[union-attr]
            name, parts = target[0].id, [statement.value]
        else:
            args = statement.args
            name = statement.name
            parts = [*statement.decorator_list, *args.defaults, *args.kw_defaults]
        for node in (one for part in parts if part for one in ast.walk(part)):
            if isinstance(node, ast.Name) and node.id in bound:
                raise Clash(node.id)
        bound.add(name)


def _indented(text: str) -> str:
    """One level deeper, but for lines within a string."""
    tokens = tokenize.generate_tokens(io.StringIO(text).readline)
    inside = {row for one in tokens for row in range(one.start[0] + 1, one.end[0] + 1)}
    lines = enumerate(text.split("\n"), 1)
    return "\n".join(line if row in inside or not line else f"    {line}" for row, line in lines)
