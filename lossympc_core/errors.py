"""The errors that users meet. Set-up errors give a remedy; run errors name the node and step."""

import difflib
import re
from collections.abc import Callable, Iterable
from pathlib import Path

# How alike two spellings of one word are at least: enough for two swapped letters in four.
ALIKE = 0.75
# A word of this many letters is still recognised without its first one.
LONG_WORD = 6


class LossyMPCError(Exception):
    """The base of every error that lossympc raises on purpose."""

    _original: str | None = None


def original(error: LossyMPCError) -> str:
    """The message as it was raised, in the terms of the command line."""
    return error._original or str(error)


def reword(error: LossyMPCError, change: Callable[[str], str]) -> None:
    """Put an error's advice in other terms."""
    error._original = original(error)
    error.args = tuple(change(one) if isinstance(one, str) else one for one in error.args)
    for part in {"place", "cause", "remedy"} & vars(error).keys():
        setattr(error, part, change(getattr(error, part)))


class InputError(LossyMPCError, ValueError):
    """Bad input, found before anything runs. The command line exits with status 2."""

    def __init__(self, place: str, cause: str, remedy: str) -> None:
        super().__init__(place, cause, remedy)
        self.place = place
        """The file, key or argument at fault."""
        self.cause = cause
        """What is wrong with it."""
        self.remedy = remedy
        """What to do about it."""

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
        """What went wrong."""
        self.node = node
        """The role that failed, or None if it was no single one."""
        self.step = step
        """The step at which it failed, or None."""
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


def _is_slip(word: str, name: str) -> bool:
    """Whether `word` misspells `name`. Shared parts prove nothing: du_max is not u_max."""
    typed, meant = (re.split(r"[-_ ]", one) for one in (word, name))
    if "".join(typed) == "".join(meant):
        return True
    ours = "".join(part for part in typed if part not in meant)
    theirs = "".join(part for part in meant if part not in typed)
    if typed[0] == meant[0] and len(ours) <= len(theirs) == 1:  # A subscript, as in Sigma_w.
        return True
    if len(ours) > 2 and theirs.startswith(ours):  # An abbreviation.
        return True
    if len(ours) > 2 and sorted(ours) == sorted(theirs):  # Swapped letters.
        return True
    alike = difflib.SequenceMatcher(None, ours, theirs).ratio() >= ALIKE
    return alike and (ours[:1] == theirs[:1] or (len(theirs) >= LONG_WORD and ours[1:] in theirs))


def suggest(word: str, known: Iterable[str]) -> str:
    """A remedy for an unknown word: the known one that it misspells, or else all of them."""
    by_lower = {name.lower(): name for name in known}
    slips = [name for name in by_lower if _is_slip(word.lower(), name)]
    if near := difflib.get_close_matches(word.lower(), slips, n=1, cutoff=0):
        return f"Did you mean '{by_lower[near[0]]}'? If so, write that"
    return f"Use one of: {', '.join(by_lower.values())}"
