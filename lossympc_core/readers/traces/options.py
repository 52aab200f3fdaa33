"""What a user may say about how to read a trace."""

import re
from dataclasses import dataclass

from lossympc_core.errors import InputError

NO_WRAP = 0
"""`bits=none`: the counter never wraps, so it falls only when its sender restarts."""
ANY = "*"
"""`where NAME=*`: the values of that field share one count."""
KEYS = "column|lost|bits|within|start"


@dataclass(frozen=True)
class Options:
    """The words after `trace FILE`."""

    column: str | None = None
    """A header, a JSON path or a number from 1."""
    lost: int | None = None
    """The value, 0 or 1, that marks a lost packet in a 0/1 column."""
    bits: int | None = None
    """The width of the counter, or NO_WRAP."""
    where: tuple[tuple[str, str], ...] = ()
    """Names of fields, each with the value that a packet must have there."""
    within: float | None = None
    """Milliseconds. A ping whose reply takes longer counts as lost."""

    def refuse(self, place: str, kind: str, *names: str) -> None:
        """Refuse those of the options `names` that were given, as `kind` has no use for them."""
        for name in names:
            if getattr(self, name) not in (None, ()):
                raise InputError(
                    place, f"the option {name} does not apply to {kind}", "Leave it out"
                )


def spelled(text: str, quote: bool = False) -> str:
    """`text` in quotes, if it needs them to be read back."""
    mark = "'" if '"' in text else '"'
    return f"{mark}{text}{mark}" if quote or re.search(r"[\s\"'“‘]", text) else text


def condition(name: str, value: str) -> str:
    """One `where`, as a user writes it."""
    odd = re.compile(rf"{KEYS}|where|.*[=,].*|", re.IGNORECASE).fullmatch
    return f"where {spelled(name, bool(odd(name)))}={spelled(value, bool(odd(value)))}"
