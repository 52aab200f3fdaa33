"""TOML as people type it. Only text that is not valid TOML is ever mended."""

import itertools
import re
import tomllib
from typing import Any

from lossympc_core.errors import InputError
from lossympc_core.limits import MAX_DIMENSION
from lossympc_core.readers.matrices.contents import MATRIX_NAMES
from lossympc_core.readers.tables import parse_number
from lossympc_core.readers.text import quoted

BACKSLASH = (
    "a backslash in double quotes starts an escape, such as \\t for a tab",
    "Write a path with / or in single quotes, like 'data\\A.csv'",
)
TOO_DEEP = ("it is nested too deeply", "A matrix needs two levels of brackets at most")

_TOKEN = re.compile(
    r"""
      (?P<kept> \"{3} (?:\\.|[^\\])*? (?:\"{3,5}|\\?\Z) | '{3} .*? (?:'{3,5}|\Z)
        | " (?:\\[^\n]|[^"\\\n])*+ " | '[^'\n]*+' | \#[^\n]* )
    | (?<!\\) ["“”„«] (?P<double>[^"“”„«»\n]*+) ["“”»]
    | ['‘’‚] (?P<single>[^'‘’‚\n]*+) ['‘’]
    | (?P<unclosed> ["'][^\n]* )
    | (?P<space> [^\S\n\t ] | [\u200b\u2060] )
    | (?P<word> [^\s\u200b\u2060=,;\[\]{}\#"'“”„«‘’‚]++ ) (?P<key> [ \t]*+= )?
    """,
    re.VERBOSE | re.DOTALL,
)
_MINUS = str.maketrans("\u2212\u2013\u2010\u2011", "----")
# tomllib's memory grows with the square of the number of parts in a key.
_LONG_KEY = re.compile(
    r"""(?:^[ \t\[]*+|[{,][ \t]*+)(?:(?:[\w-]++|"(?:[^"\\\n]|\\.){0,200}+"|'[^'\n]{0,200}+')"""
    r"[ \t]*+\.[ \t]*+){100}",
    re.MULTILINE,
)
_NUMBER = re.compile(r"(?<![\w.])[-+]?\.?\d[\w.+-]*+")
_MOST = (MAX_DIMENSION + 1) ** 2
_ESCAPED_PATH = re.compile(r'^[^#\n"]*+"(?:[^"\n\\]|\\\\)*+\\[btnfr][^"\n]*\.[A-Za-z]', re.M)
_MISTAKES = (
    (r"^\s*(%|//|;)|\s(%|//)\s", "only # starts a comment", "Start the comment with #"),
    (r"^\s*\w+\s*:", "a key and its value are joined by =", "Write it like dt = 0.01"),
    (r";\s*$(?<=[\]\d\"];)", "it ends with a semicolon", "Remove that, or quote the whole matrix"),
    (
        r"=\s*[-+]?\d+,\d+([eEdD][-+]?\d+)?\s*$|\d,0\d",
        "a comma is not a decimal mark here",
        "Write decimals with a point, like 0.01, and a list in brackets",
    ),
    (r"=\s*[\d.,]+\s*%", "a percentage needs quotes", 'Write a loss as "40%", and else 0.4'),
    (
        r"=[^\"']*(\*|\^|\d\s*/\s*\d|\w\()",
        "expressions are not evaluated",
        "Write the numbers out. For a square matrix, one number is a multiple of the identity "
        "and a list is the diagonal",
    ),
    (
        r"^([^=]*=\s*\[|[\s\[\d.+-])[^\"'=]*?(;|(?<=[\d.])\s+[-+.\d]|\]'\s*$)",
        "MATLAB's spelling of a matrix needs quotes",
        'Write it like "[0 1; 2 3]", or as [[0, 1], [2, 3]]',
    ),
    (r"=\s*[-+]?\d[\d.]*\s*[^\W\d]+\s*$", "a number takes no unit", "Give times in seconds"),
    (r"=\s*\[?\s*(?!true|false|inf|nan)[^\W\d]", "text needs quotes", "Put it in double quotes"),
)
# The start of a line tells what is wrong with it, and keeps these patterns quick.
_JUDGED = 300


def parse_toml(text: str, place: str) -> dict[str, Any]:
    """The tables in decoded `text`, or an error that names the line, the cause and a remedy."""
    check_size(text, place)
    try:
        try:
            return tomllib.loads(text)
        except ValueError:
            text = _TOKEN.sub(_mended, text)
            return tomllib.loads(text)
    except RecursionError:
        raise InputError(place, *TOO_DEEP) from None
    except ValueError as error:
        raise _explain(str(error), text, place) from None


def check_size(text: str, place: str) -> None:
    """Refuse at a glance what tomllib would take many seconds to read, only to have it refused."""
    parts = re.sub(r"[#%].*", "", text).split("=") if len(text) > _MOST else []
    for index, value in enumerate(parts[1:]):
        if len(value) < _MOST or not re.match(r"""\s*+["']*+\s*+[\[\d+.-]""", value):
            continue
        key = re.split(r"[^\w]", parts[index][-_JUDGED:].rstrip(" \t\"'"))[-1]
        # Other keys may have a long list of steps, or a row for each step, but not both sides long.
        first_row = re.split(r"[\];]", value, maxsplit=1)[0]
        rows = max(value.count("[") - 1, value.count(";"))
        matrix = MATRIX_NAMES.fullmatch(key) or re.search("(?i)^m$|mean|covariance|noise", key)
        if (matrix and _exceeds(value, _MOST)) or (
            rows > 2 * MAX_DIMENSION and _exceeds(first_row, MAX_DIMENSION)
        ):
            line = sum(part.count("\n") for part in parts[: index + 1]) + 1
            cause = (
                f"the size of {quoted(key)} is past the limit of {MAX_DIMENSION} on any dimension"
            )
            remedy = "Check that it is the right matrix, or reduce the model"
            raise InputError(f"{place}, line {line}" if "\n" in text else place, cause, remedy)
    if _LONG_KEY.search(text):
        raise InputError(place, *TOO_DEEP)


def _exceeds(text: str, numbers: int) -> bool:
    return any(itertools.islice(_NUMBER.finditer(text), numbers, None))


def escaped_path_line(text: str) -> int | None:
    """The first line with a path like "data\\new.csv", which is valid TOML but holds a newline."""
    found = _ESCAPED_PATH.search(text)
    return text.count("\n", 0, found.start()) + 1 if found else None


def _mended(token: re.Match[str]) -> str:
    if token["double"] is not None:
        return f'"{token["double"]}"'
    if token["single"] is not None:
        return f"'{token['single']}'"
    if token["space"]:
        return " "
    if not token["word"] or token["key"]:
        return token[0]
    word = token["word"].translate(_MINUS)
    bare = word.lstrip("+-")
    if bare.lower() in ("true", "false", "inf", "nan"):
        return word.lower()
    # A leading zero stays an error: in [0,05] it follows a decimal comma.
    if bare.isdecimal() or re.match(r"0\d", bare):
        return word
    number = parse_number(word)
    return token[0] if number is None else repr(number)


def _explain(complaint: str, text: str, place: str) -> InputError:
    lines = text.rstrip().split("\n")
    where = re.search(r"\(at line (\d+)", complaint)
    number = min(int(where[1]), len(lines)) if where else len(lines)
    line = lines[number - 1].strip()
    reason = complaint.partition(" (at ")[0][:_JUDGED]
    cause, remedy = (
        f"it is not TOML ({reason})",
        "Correct that line, or close what is open above it",
    )
    if re.search("overwrite|twice|Duplicate", reason):
        cause, remedy = "it is given twice", "Remove one; several budgets each take [[constraint]]"
    elif "\\" in line and re.search("scaped|hex value", reason):
        cause, remedy = BACKSLASH
    else:
        # Strings and comments cannot be the mistake.
        code = _TOKEN.sub(_blanked, line[:_JUDGED]).rstrip()
        known = (rest for pattern, *rest in _MISTAKES if re.search(pattern, code))
        cause, remedy = next(known, [cause, remedy])
    return InputError(f"{place}, line {number}", f"cannot read {quoted(line)}: {cause}", remedy)


def _blanked(token: re.Match[str]) -> str:
    if not token["kept"]:
        return token[0]
    return "" if token[0].startswith("#") else '""'
