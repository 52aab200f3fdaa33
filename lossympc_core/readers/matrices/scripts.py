"""MATLAB scripts and functions, which are never run.

A variable is read only if the last statement that may change it surely assigns plain numbers.
"""

import re
from collections.abc import Iterator

from lossympc_core.arrays import Array
from lossympc_core.errors import InputError
from lossympc_core.readers.matrices import spelling, titles
from lossympc_core.readers.matrices.contents import Contents, Other, pick
from lossympc_core.readers.text import quoted

# Both are far above any script that states a model, and keep the reader quick.
MAX_STATEMENTS, MAX_DEPTH = 20_000, 50
RUN_IT = "Run the file, and save its matrices, as in save('model.mat', 'A', 'B', 'C')"

_HIDDEN = re.compile(
    rf"""(?=['"%#.…])(?:(?P<text>(?<![\w)\]}}.'])'(?:[^'\n]|'')*+'|"[^"\n]*+")"""
    rf"|[%#].*|(?P<joined>{spelling.CONTINUATION}))"
)
_OUTSIDE, _INSIDE = re.compile(r"[\[\](){};,\n]"), re.compile(r"[\[\](){}]")
_PLAIN = re.compile(r"([A-Za-z][\w.]*+)\s*+=(?!=)(.*)", re.DOTALL)
_EQUALS = re.compile(r"(?<![=<>~!])=(?!=)|\+\+|--")
_NAME = re.compile(r"(?<![\w.])[A-Za-z][\w.]*+")
_GROUP = re.compile(r"\([^()]*+\)")
_OPENS = re.compile(r"(if|for|parfor|while|switch|try|do|unwind_protect|arguments|spmd)\b(?! *=)")
_CLOSES = re.compile(r"end(if|for|parfor|while|switch|function|_\w+)?$|until\b")
_WRITES = re.compile(
    r"\b(eval|evalc|evalin|assignin)\b"
    r"|^((if|else|try|for|while|case|otherwise).*\s)?(load|run|source|uiopen|uiload)\b(?! *=)"
)
# Any other lone word may be a script, which shares the variables.
_HARMLESS = re.compile(
    r"clc|clear|clearvars|close|clf|cla|figure|format|grid|hold|box|legend|tic|toc|drawnow|pause"
    r"|who|whos|shg|else|otherwise|catch|break|continue"
)


def read_script(text: str, name: str | None, key: str) -> Array:
    """The matrix that a script assigns, chosen as `pick` does."""
    if re.search(r"^(import numpy|from numpy\b)", text, re.MULTILINE):
        cause = "it is a Python program, which is never run"
        raise InputError("", cause, "Save its matrices with np.savez(FILE, A=A, B=B)")
    contents = _variables(text)
    computes = any(isinstance(entry, Other) for entry in contents.values())
    small = contents.get(key.lower())
    if computes and name is None and key not in contents and callable(small) and small().size == 1:
        cause = f"it has no {quoted(key)}, and its number {quoted(key.lower())} may be a parameter"
        raise InputError("", cause, f'If you mean that number, add name = "{key.lower()}"')
    return pick(contents, name, key)


def _variables(text: str) -> Contents:
    contents: Contents = {}
    trusted: dict[str, set[str]] = {}  # By the name before any dot, those that hold numbers.
    depth, sure, begun = 0, True, False

    def distrust(target: str, other: Other) -> None:
        known = trusted.get(target.partition(".")[0], set())
        for one in [x for x in known if f"{x}.".startswith(f"{target}.")]:
            contents[one] = other
            known.remove(one)

    for line, code in _statements(text):
        where = f"by line {line}, {quoted(' '.join(code[:200].split()))}"
        changed = Other(f"set {where}, and expressions are not evaluated", RUN_IT, opaque=True)
        plain = _PLAIN.fullmatch(code)
        if re.match(r"function\b", code):
            sure = sure and not begun  # Only the file's own function is sure to run.
        elif _CLOSES.match(code):
            depth, sure = max(depth - 1, 0), sure and depth > 0
        elif code == "return":
            sure = False
        elif _WRITES.search(code) or _may_be_script(code, contents):
            for root in list(trusted):
                distrust(root, Other(f"perhaps changed {where}", RUN_IT, opaque=True))
                del trusted[root]
        elif not _EQUALS.search(code) and "(" not in code and not _OPENS.match(code):
            titles.check_titles(code, None, "", line)
        depth += bool(_OPENS.match(code))
        begun = True
        for target in [plain[1]] if plain else _targets(code):
            distrust(target, changed)
            contents[target] = changed
        if plain and (depth or not sure):
            contents[plain[1]] = Other(f"set {where}, which may or may not run", RUN_IT, True)
        elif plain:
            try:
                contents[plain[1]] = spelling.parse_matlab(plain[2]).copy
                trusted.setdefault(plain[1].partition(".")[0], set()).add(plain[1])
            except InputError as error:
                remedy = RUN_IT if error.remedy == spelling.SHORT_FORMS else error.remedy
                contents[plain[1]] = Other(f"set by line {line}, where {error.cause}", remedy, True)
    return contents


def _may_be_script(code: str, contents: Contents) -> bool:
    word = re.fullmatch(r"(\w++)(\( *\))?", code)
    return bool(word and word[1] not in contents) and not (
        _HARMLESS.fullmatch(code) or _OPENS.match(code)
    )


def _targets(code: str) -> list[str]:
    """The variables that a statement like A(1, k) = 2, [A, B] = f(x) or A++ assigns to."""
    if re.match(r"function\b", code):
        return []
    for _ in range(MAX_DEPTH):
        code, groups = _GROUP.subn(" ", code)
        if not groups:
            break
    signs = list(_EQUALS.finditer(code))
    if not signs:
        return []
    left = code if signs[-1][0] != "=" else code[: signs[-1].start()]
    return [name.rstrip(".") for name in _NAME.findall(left)]


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Each statement with its line. What does not start like one belongs to the one before."""
    code = _HIDDEN.sub(_blank, spelling.without_blocks(text))
    start, end, line = 0, 0, 1
    for count, (left, right) in enumerate(_pieces(code)):
        if count > MAX_STATEMENTS:
            raise InputError("", f"it has more than {MAX_STATEMENTS:,} statements", RUN_IT)
        piece = code[left:right]
        if re.match(r"[^\W\d]", piece) or _EQUALS.search(piece) or not end:
            if end:
                yield line, code[start:end].rstrip()
            line += code.count("\n", start, left) + code.count("\v", start, left)
            start = left
        end = right
    yield line, code[start:end].rstrip()


def _blank(found: re.Match[str]) -> str:
    # A vertical tab is white space that ends no statement, and still counts as a line.
    return '""' if found["text"] else "\v" if found["joined"] else ""


def _pieces(code: str) -> Iterator[tuple[int, int]]:
    """The spans between the commas, semicolons and line ends that no bracket encloses."""
    at, filled = 0, re.compile(r"[^\s;,]")
    while first := filled.search(code, at):
        at, depth = first.start(), 0
        while (mark := (_INSIDE if depth else _OUTSIDE).search(code, at)) and mark[0] not in ";,\n":
            at, depth = mark.end(), max(depth + (1 if mark[0] in "[({" else -1), 0)
            if depth > MAX_DEPTH:
                break
        if depth:
            line = code.count("\n", 0, first.start()) + code.count("\v", 0, first.start()) + 1
            raise InputError(f"line {line}", *spelling.UNPAIRED)
        at = mark.start() if mark else len(code)
        yield first.start(), at
