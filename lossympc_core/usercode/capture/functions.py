"""Write a function: its body as it was typed, and its defaults and variables as they are now."""

import ast
import builtins
import sys
import textwrap
from types import FunctionType, ModuleType
from typing import Any

from lossympc_core.usercode.capture.definitions import Definition, definition, nested, operands
from lossympc_core.usercode.capture.libraries import is_library
from lossympc_core.usercode.capture.script import IN_A_FILE, UNSET, Clash, Script

# What these reach cannot be told from the code.
_OPAQUE: tuple[str, ...] = ("globals", "eval", "exec", "__import__", "get_ipython")
_OPAQUE += ("importlib.import_module", "sys.modules")
# The fields of syntax nodes that bind a name, other than by assignment.
_BINDERS = ("arg", "name", "asname", "rest")


def write_function(script: Script, function: FunctionType, hint: str) -> str:
    """Define `function` at the top level, and return its name."""
    name = script.claim(hint)
    script.add(function_text(script, function, name))
    script.remember(function, name)
    if name != function.__name__:
        script.add(f"{name}.__name__ = {function.__name__!r}")
    for key, value in vars(function).items():
        with script.within(key):
            script.add(f"setattr({name}, {key!r}, {script.value(value, key)})")
    return name


def function_text(
    script: Script, function: FunctionType, name: str, home: str | None = None
) -> str:
    """A `def` of `name`, for the top level or for the body of its class, called `home`."""
    if (found := definition(function)) is None:
        raise script.refusal(
            f"has no source in {function.__code__.co_filename} that matches the code that it runs",
            f"If you edited that file, reload it. Or define it in a notebook, or {IN_A_FILE}",
        )
    node = found.node
    typed = None if isinstance(node, ast.Lambda) else [ast.dump(one) for one in node.body]
    body = [ast.Return(node.body)] if isinstance(node, ast.Lambda) else node.body
    word = "async def" if isinstance(node, ast.AsyncFunctionDef) else "def"
    written: Any = ast.parse(f"{word} {name}(): pass").body[0]
    written.args, written.body = node.args, body
    written.args.defaults, written.args.kw_defaults = [], [None] * len(node.args.kwonlyargs)
    if found.owner and home != found.owner:
        _mangle(written, found.owner)
    _Variables(script, function, found, written, home).rewrite()
    _defaults(script, function, written.args, found.owner)
    text = ast.unparse(ast.fix_missing_locations(written))
    if typed == [ast.dump(one) for one in written.body]:
        return _with_comments(text, found)
    return text


def _mangled(name: str, owner: str | None) -> str:
    private = name.startswith("__") and not name.endswith("__")
    return f"_{owner.lstrip('_')}{name}" if private and owner and owner.strip("_") else name


def _mangle(node: ast.AST, owner: str) -> None:
    """Spell out private names, as the compiler did within the class."""
    for child in ast.iter_child_nodes(node):
        for field in () if isinstance(child, ast.keyword) else ("id", "attr", "arg", "name"):
            if isinstance(name := getattr(child, field, None), str):
                setattr(child, field, _mangled(name, owner))
        if not isinstance(child, ast.ClassDef):
            _mangle(child, owner)


def _defaults(
    script: Script, function: FunctionType, args: ast.arguments, owner: str | None
) -> None:
    def written(arg: ast.arg, value: object) -> ast.expr:
        with script.within(arg.arg):
            return ast.parse(script.value(value, arg.arg), mode="eval").body

    pairs = zip(
        (args.posonlyargs + args.args)[::-1], (function.__defaults__ or ())[::-1], strict=False
    )
    args.defaults = [written(*pair) for pair in pairs][::-1]
    named = function.__kwdefaults__ or {}
    values = [(arg, named.get(_mangled(arg.arg, owner), UNSET)) for arg in args.kwonlyargs]
    args.kw_defaults = [None if value is UNSET else written(arg, value) for arg, value in values]


def _with_comments(text: str, found: Definition) -> str:
    """`text` with the body as it was typed, if that still means the same."""
    node: Any = found.node
    start = node.body[0].lineno - 1
    while start > node.lineno and found.lines[start - 1].strip()[:1] in ("#", ""):
        start -= 1
    body = textwrap.dedent("\n".join(found.lines[start : node.end_lineno]))
    typed = text.partition("\n")[0] + "\n" + textwrap.indent(body, "    ")
    try:
        return typed if _meaning(typed) == _meaning(text) else text
    except SyntaxError:
        return text


def _meaning(text: str) -> str:
    function: Any = ast.parse(text).body[0]
    if (doc := ast.get_docstring(function)) is not None:
        function.body[0].value.value = doc  # Its indentation does not count.
    return ast.dump(function)


class _Variables(ast.NodeTransformer):
    """Point a function's globals and closure at the script's variables."""

    def __init__(
        self,
        script: Script,
        function: FunctionType,
        found: Definition,
        node: ast.FunctionDef,
        home: str | None,
    ) -> None:
        self._script, self._node, self._globals = script, node, function.__globals__
        code, self._owner = found.code, found.owner
        self._cells = dict(zip(code.co_freevars, function.__closure__ or (), strict=True))
        if home and "__class__" in self._cells:
            del self._cells["__class__"]
        self._set = operands(code, "STORE_GLOBAL", "DELETE_GLOBAL")
        self._outer = {*self._set, *self._cells, *operands(code, "LOAD_GLOBAL", "LOAD_NAME")}
        self._locals = {name for one in nested(code) for name in one.co_varnames + one.co_cellvars}
        self._locals |= set(operands(code, "STORE_NAME"))
        self._scopes = [node]

    def rewrite(self) -> None:
        """The signature is left alone: annotations are never evaluated."""
        self._node.body = [self.visit(one) for one in self._node.body]

    def _value(self, name: str) -> Any:
        if name not in self._cells:
            return self._globals.get(name, UNSET)
        try:
            return self._cells[name].cell_contents
        except ValueError:
            return UNSET

    def _name(self, typed: str) -> str:
        name = _mangled(typed, self._owner)
        if name not in self._outer:
            return typed
        value = self._value(name)
        if name in _OPAQUE and (value is UNSET or name == "get_ipython"):
            what = "a %magic or a !command" if name == "get_ipython" else f"{name}()"
            raise self._script.refusal(f"uses {what}, which cannot be followed", "Do without it")
        if value is UNSET and hasattr(builtins, name) and name not in (*self._set, *self._cells):
            return typed
        if name in self._cells:
            hint = value.__name__ if name == "__class__" else name
            new = self._script.variable(self._cells[name], "", value, hint)
        else:
            new = self._script.variable(self._globals, name, value, name)
        if new != name and name in self._locals and self._is_bound_otherwise(name):
            cause = f"has two variables called {name}, and other code has a third"
            raise self._script.refusal(cause, "Rename one of them")
        return typed if new == typed else self._visible(new)

    def _is_bound_otherwise(self, name: str) -> bool:
        """Whether an inner scope has `name` in a way that renaming each use would break."""
        return any(
            isinstance(one, ast.ClassDef) or name in (vars(one).get(k) for k in _BINDERS)
            for statement in self._node.body
            for one in ast.walk(statement)
            if not isinstance(one, ast.keyword)
        )

    def _visible(self, name: str) -> str:
        if name in self._locals:
            raise Clash(name)
        return name

    def visit_Name(self, node: ast.Name) -> ast.AST:
        return ast.Name(self._name(node.id), node.ctx)

    def visit_Global(self, node: ast.Global) -> ast.AST:
        return ast.Global([self._name(name) for name in node.names])

    def visit_Nonlocal(self, node: ast.Nonlocal) -> ast.AST:
        outer = [name for name in node.names if name in self._cells]
        if outer and (outer != node.names or self._locals.intersection(outer)):
            cause = f"has `nonlocal {', '.join(node.names)}` for variables at several depths"
            raise self._script.refusal(cause, "Give each its own name and statement")
        return ast.Global([self._name(name) for name in outer]) if outer else node

    def visit_Import(self, node: ast.Import | ast.ImportFrom) -> ast.AST:
        names = [one.name for one in node.names]
        if isinstance(node, ast.ImportFrom):
            names = ["." * node.level + (node.module or "")]
        for name in names:
            if not is_library(name):
                cause = f"imports {name}, which is not an installed library"
                raise self._script.refusal(cause, "Move that import out of the function")
        return node

    def visit_ImportFrom(self, node: ast.ImportFrom) -> ast.AST:
        return self.visit_Import(node)

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        self._scopes.append(node)
        self.generic_visit(node)
        return self._scopes.pop()

    def visit_Call(self, node: ast.Call) -> ast.AST:
        """Outside its class, `super()` has to be told the class and the object."""
        args = self._scopes[-1].args
        first = (args.posonlyargs + args.args)[:1]
        bare = isinstance(node.func, ast.Name) and node.func.id == "super" and not node.args
        if bare and first and "__class__" in self._cells and len(self._scopes) == 1:
            node.args = [ast.Name(name, ast.Load()) for name in ("__class__", first[0].arg)]
        return self.generic_visit(node)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        """`helpers.gain`, in a module of the user's, is the variable that its functions use."""
        module = self._module(node.value)
        if module is None:
            return self.generic_visit(node)
        value, path = vars(module).get(node.attr, UNSET), f"{module.__name__}.{node.attr}"
        if path in _OPAQUE:
            raise self._script.refusal(f"uses {path}, which cannot be followed", "Do without it")
        if is_library(module.__name__):
            if isinstance(value, ModuleType) and sys.modules.get(path) is value:
                self._script.submodule(path)
            if isinstance(value, FunctionType) and value.__globals__.get("__name__") == "__main__":
                cause = f"uses {path}, which you have replaced"
                raise self._script.refusal(cause, "Call your own function by its own name")
            return self.generic_visit(node)
        if value is UNSET or not isinstance(node.ctx, ast.Load):
            cause = f"{'uses the missing' if value is UNSET else 'assigns to'} {path}"
            raise self._script.refusal(cause, f"Do without it, or {IN_A_FILE}")
        name = self._script.variable(vars(module), node.attr, value, node.attr)
        return ast.Name(self._visible(name), node.ctx)

    def _module(self, node: ast.expr) -> ModuleType | None:
        value = None
        if isinstance(node, ast.Name) and node.id in self._outer - self._locals:
            value = self._value(node.id)
        elif isinstance(node, ast.Attribute) and (parent := self._module(node.value)):
            value = vars(parent).get(node.attr)
        return value if isinstance(value, ModuleType) else None
