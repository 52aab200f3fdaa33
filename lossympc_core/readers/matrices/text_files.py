"""Matrices in text files: which kind of text a file is, and so which reader takes it."""

import re
from functools import partial

from lossympc_core.arrays import Array
from lossympc_core.errors import InputError
from lossympc_core.readers.matrices import spelling, titles
from lossympc_core.readers.matrices.contents import Contents, pick, stacked
from lossympc_core.readers.matrices.json_files import json_contents
from lossympc_core.readers.matrices.market_files import read_market
from lossympc_core.readers.matrices.octave_files import VARIABLE, octave_contents
from lossympc_core.readers.matrices.scripts import read_script
from lossympc_core.readers.matrices.table_files import read_table

# A file shows its kind within this many characters, which keeps a long one quick to judge.
HEAD = 100_000

_MARKET = re.compile(r"^ *+%++ *+MatrixMarket\b", re.IGNORECASE | re.MULTILINE)
_JSON = re.compile(r"""\s*+\{\s*+["'}]""")
_OPENING = re.compile(
    rf"(?im)^[^\S\n]*+(?:[\w.]++ *+= *+)?(?:{spelling.CALL})?(?:\[\s*+){{1,3}}([-+−.\d]|inf|np\.)"
)
_ASSIGNMENT = re.compile(r"(?:^|;)[^\S\n]*+[A-Za-z][\w.]*+[^\S\n]*+=", re.MULTILINE)
_NAMED = re.compile(r"^[^\S\n]*+([A-Za-z][\w.]*+) *+=(?: *+\d++[×x]\d++[ a-z]*+$)?", re.MULTILINE)
_PRINTED = re.compile(rf"{_NAMED.pattern}[^\S\n]*+\n\s*+(?!{spelling.CALL})[^\[]", re.MULTILINE)
# Python's prompt, Markdown's fence, and a comment that only JSON's reader would trip over.
_PASTED = re.compile(r"^(>>>.*|```.*|//.*(?=\n\s*+\{))", re.MULTILINE)
_PROMPT = re.compile(r"^(>>|octave:\d+>).*", re.MULTILINE)


def read_text_matrix(text: str, name: str | None, key: str, script: bool = False) -> Array:
    """The matrix in decoded `text`, which its file's name may show to be a `script`."""
    if any(mark in text[:HEAD] for mark in (">>>", "```", "//")):
        text = _PASTED.sub("", text)
    head = text[:HEAD]
    if banner := _MARKET.search(head):
        return read_market(text[banner.end() :])
    if VARIABLE.search(head):
        return pick(octave_contents(text), name, key)
    if _JSON.match(head):
        return pick(json_contents(text), name, key)
    code = spelling.uncommented(text if "[" in text else head)[:HEAD]
    if _PRINTED.search(code):
        return pick(_printed_contents(text, key), name, key)
    opening = _OPENING.search(code)
    last = code.rstrip().rpartition("\n")[2]
    if _ASSIGNMENT.search(code if opening or script else last):
        return read_script(text, name, key)
    if not opening:
        return read_table(text, name, key)
    titles.check_titles(code[: opening.start()], name, key)
    return spelling.parse_matlab(spelling.uncommented(text)[opening.start() :])


def _printed_contents(text: str, key: str) -> Contents:
    """The variables as MATLAB and Octave print them, each a table below a line like `A =`."""
    above, *parts = _NAMED.split(_PROMPT.sub("", text))
    titles.check_titles(above, None, "")
    contents: Contents = {}
    line = above.count("\n")
    for name, body in zip(parts[::2], parts[1::2], strict=True):
        if name in contents:
            raise stacked(f"line {line + 1}")
        if body.strip():
            contents[name] = partial(_printed, body, line, key)
        line += body.count("\n")
    return contents


def _printed(body: str, line: int, key: str) -> Array:
    if body.partition("\n")[0].strip(' \t,;"') or body.lstrip().startswith("["):
        return spelling.parse_matlab(body)
    if kind := re.search(r"(?i)sparse|logical", body[:HEAD]):
        raise InputError("", f"it is printed as {kind[0].lower()}", "Print full(double(A))")
    return read_table("\n" * line + body, None, key)
