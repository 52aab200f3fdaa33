"""How objects show themselves: as HTML in which users' text stays text, and as pandas tables."""

import html
import importlib
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from lossympc_core.errors import InputError

if TYPE_CHECKING:
    from pandas import DataFrame

# Only our own code is set as code. Any other backtick is part of a user's name, and stays.
_CODE = re.compile(
    r"""`((?:lossympc[ .]|dask |nonlocal |\{"|\["|[a-z_]+=)[^`]*|check|with)`"""
    r"|(?<!\S)(--steps \d+|--controller optimal|lossympc run .+ --run-index \d+$)"
)


def prose(text: str) -> str:
    """A message as HTML, with its code as code."""
    parts, done = [], 0
    for found in _CODE.finditer(text):
        before, code = html.escape(text[done : found.start()]), html.escape(found[1] or found[2])
        parts.append(f"{before}<code>{code}</code>")
        done = found.end()
    return "".join(parts) + html.escape(text[done:])


def _row(cells: Sequence[str], tag: str) -> str:
    inner = (f'<{tag} style="text-align: left">{html.escape(one)}</{tag}>' for one in cells)
    return f"<tr>{''.join(inner)}</tr>"


def card(
    name: str,
    verdict: str,
    rows: Sequence[Sequence[str]] = (),
    header: Sequence[str] = (),
    notes: Iterable[tuple[str, str]] = (),
) -> str:
    """HTML for a notebook: a heading, a table, and (level, message) for each note."""
    parts = [f"<p><strong>{html.escape(name)}</strong>: {prose(verdict)}</p>"]
    if rows:
        head = f"<thead>{_row(header, 'th')}</thead>" if header else ""
        parts.append(f"<table>{head}{''.join(_row(one, 'td') for one in rows)}</table>")
    for level, message in notes:
        word = "note" if level == "info" else html.escape(level)
        parts.append(f"<p>{f'<b>{word}:</b> ' * bool(level)}{prose(message)}</p>")
    # The classes keep a notebook from reading a name between dollar signs as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def counted(count: int, thing: str) -> str:
    """Such as "1 state" or "1,000 steps"."""
    return f"{count:,} {thing}{'s' * (count != 1)}"


def frame(data: Mapping[str, Any] | Sequence[Mapping[str, Any]], index: str = "") -> "DataFrame":
    """A table from its columns or its rows, which shares no memory with them."""
    try:
        pandas = importlib.import_module("pandas")
    except ImportError:
        remedy = "Run pip install 'lossympc[pandas]'"
        raise InputError("to_pandas", "pandas is not installed", remedy) from None
    table = pandas.DataFrame(data, copy=True)
    return table.set_index(index) if index else table
