"""The errors that users meet. Set-up errors give a remedy; run errors name the node and step."""

import difflib
from collections.abc import Iterable
from pathlib import Path


class LossyMPCError(Exception):
    """The base of every error that lossympc raises on purpose."""


class InputError(LossyMPCError, ValueError):
    """Bad input, found before anything runs. The command line exits with status 2."""

    def __init__(self, place: str, cause: str, remedy: str) -> None:
        super().__init__(place, cause, remedy)
        self.place = place
        self.cause = cause
        self.remedy = remedy

    def __str__(self) -> str:
        return f"{self.place}: {self.cause}. {self.remedy}."


class DesignError(InputError):
    """Well-formed input that asks for a controller which cannot exist."""


class InfeasibleError(DesignError):
    """No plan meets the budgets at the first step."""


class RunError(LossyMPCError):
    """A run or study that started and could not finish. The command line exits with status 1."""

    def __init__(self, cause: str, node: str | None = None, step: int | None = None) -> None:
        super().__init__(cause, node, step)
        self.cause = cause
        self.node = node
        self.step = step
        self.folder: Path | None = None
        """The result folder, which keeps what was completed."""

    def __str__(self) -> str:
        if self.node is None:
            return self.cause
        when = "during start-up" if self.step is None else f"at step {self.step}"
        return f"{self.node} failed {when}: {self.cause}"


class DivergedError(RunError):
    """The numbers of a run left the range of floating point."""

    def __str__(self) -> str:
        return (
            f"the loop diverged: {self.cause} overflowed in the {self.node} at step {self.step}. "
            "`lossympc check` tells why a design diverges"
        )


def suggest(word: str, known: Iterable[str]) -> str:
    """A remedy for a mistyped word: the nearest known one, or else all of them."""
    by_lower = {name.lower(): name for name in known}
    near = difflib.get_close_matches(word.lower(), by_lower, n=1)
    if near:
        return f"Did you mean '{by_lower[near[0]]}'? If so, write that"
    return f"Use one of: {', '.join(by_lower.values())}"
