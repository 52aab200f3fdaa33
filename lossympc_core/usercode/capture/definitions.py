"""Find the text that a function was compiled from, and prove that it is the right one."""

import __future__

import ast
import contextlib
import copy
import dis
import functools
import linecache
import sys
import tokenize
import warnings
from collections.abc import Iterator
from types import CodeType, FunctionType
from typing import NamedTuple

Node = ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda

_MARK = 10**7
"""A line number that no text reaches."""


class Definition(NamedTuple):
    """A function's own copy of its syntax tree, and where that stood."""

    node: Node
    lines: list[str]
    owner: str | None
    """The innermost class around it, which its private names are mangled with."""
    code: CodeType


def definition(function: FunctionType) -> Definition | None:
    """None unless some text compiles to just the code that `function` runs."""
    code = function.__code__
    wanted = _bare(code)
    for text in _texts(function):
        if (tree := _parsed(text)) is None:
            continue
        named = [
            (node, owner, statement)
            for statement in tree.body
            for node, owner in _functions(statement, None)
            if getattr(node, "name", "<lambda>") == code.co_name
        ]
        named.sort(key=lambda found: abs(_first_line(found[0]) - code.co_firstlineno))
        for node, owner, statement in named:
            # IPython compiles each statement alone, which can give other instructions.
            for body in ([statement], tree.body):
                plain = made = _compiled(body, node, code)
                if any("@pytest_ar" in one.co_names for one in nested(code)):
                    made = _compiled(body, node, code, text)
                if plain and made and _bare(made) == wanted:
                    return Definition(copy.deepcopy(node), text.split("\n"), owner, plain)
    return None


def nested(code: CodeType) -> Iterator[CodeType]:
    """`code`, and that of the functions, classes and comprehensions within it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested(constant)


def operands(code: CodeType, *operations: str) -> list[str]:
    """The names that these instructions work on, in order and each once."""
    steps = (step for one in nested(code) for step in dis.get_instructions(one))
    return list(dict.fromkeys(step.argval for step in steps if step.opname in operations))


def _texts(function: FunctionType) -> Iterator[str]:
    file = function.__code__.co_filename
    yield "".join(linecache.getlines(file, function.__globals__))
    with contextlib.suppress(OSError, SyntaxError, ValueError), tokenize.open(file) as now:
        yield now.read()
    if file == "<string>" and "-c" in sys.orig_argv[:-1]:
        yield sys.orig_argv[sys.orig_argv.index("-c") + 1]
    # Under %%time and the like, IPython's history has the cell as the argument of a call.
    for cell in reversed(function.__globals__.get("_ih", ())):
        if "_magic(" in cell and (tree := _parsed(cell)):
            constants = (node.value for node in ast.walk(tree) if isinstance(node, ast.Constant))
            yield from (one for one in constants if isinstance(one, str))


@functools.lru_cache(maxsize=16)
def _parsed(text: str) -> ast.Module | None:
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(text)
    except (SyntaxError, ValueError):
        return None


def _functions(node: ast.AST, owner: str | None) -> Iterator[tuple[Node, str | None]]:
    if isinstance(node, Node):
        yield node, owner
    for child in ast.iter_child_nodes(node):
        yield from _functions(child, node.name if isinstance(node, ast.ClassDef) else owner)


def _first_line(node: Node) -> int:
    return min(one.lineno for one in (node, *getattr(node, "decorator_list", ())))


def _compiled(
    body: list[ast.stmt], node: Node, like: CodeType, asserts: str | None = None
) -> CodeType | None:
    """The code of `node` within `body`. With `asserts`, the text, it is as pytest rewrites it."""
    if isinstance(node, ast.Lambda) or asserts:
        body, node = copy.deepcopy((body, node))
    if isinstance(node, ast.Lambda):  # One line may have several.
        node.lineno, node.end_lineno, node.col_offset = _MARK, _MARK, 0
    module = ast.Module(body, [])
    if asserts and (pytest := sys.modules.get("_pytest.assertion.rewrite")):
        pytest.rewrite_asserts(module, asserts.encode())
    flags = like.co_flags & __future__.annotations.compiler_flag | ast.PyCF_ALLOW_TOP_LEVEL_AWAIT
    try:
        with warnings.catch_warnings(action="ignore"):
            whole = compile(module, like.co_filename, "exec", flags, dont_inherit=True)
    except (SyntaxError, ValueError):
        return None
    place = like.co_name, _first_line(node)
    return next((one for one in nested(whole) if (one.co_name, one.co_firstlineno) == place), None)


def _bare(code: CodeType) -> CodeType:
    """`code` without its place in a file."""
    constants = tuple(_bare(one) if isinstance(one, CodeType) else one for one in code.co_consts)
    return code.replace(co_consts=constants, co_firstlineno=1, co_linetable=b"")
