"""What a user may say about how to read a trace."""

from dataclasses import dataclass

from lossympc_core.errors import InputError


@dataclass(frozen=True)
class Options:
    """The words after `trace FILE`."""

    column: str | None = None
    """A header, a JSON path or a number from 1."""
    lost: int | None = None
    """The value, 0 or 1, that marks a lost packet in a 0/1 column."""
    bits: int | None = None
    """The width of the counter."""
    where: tuple[tuple[str, str], ...] = ()
    """Names of fields, each with the value that a packet must have there."""

    def refuse(self, place: str, kind: str, *names: str) -> None:
        """Refuse those of the options `names` that were given, as `kind` has no use for them."""
        for name in names:
            if getattr(self, name) not in (None, ()):
                raise InputError(
                    place, f"the option {name} does not apply to {kind}", "Leave it out"
                )
