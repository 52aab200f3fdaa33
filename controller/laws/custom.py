"""The user's own controller, behind the interface of the built-in laws."""

import copy
import inspect
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from controller.design.course import zero_reference
from controller.laws.base import Law
from controller.online.task import kept_within
from lossympc_core.arrays import Array, Mask
from lossympc_core.errors import InputError, RunError
from lossympc_core.scenario.specs import ControllerSpec
from lossympc_core.scenario.tasks import Reference
from lossympc_core.usercode.calls import UserCode

EVENTS = ("clipped", "raised", "limited")


@dataclass
class Beside:
    """What the loop needs beside the one input that `act` and `applied` carry."""

    command: Array
    """(1 + buffer, nu) the whole packet of the latest `act`."""
    acknowledged: bool | None = None
    """Whether that packet was delivered, if the loop has said so."""
    events: tuple[str, ...] = ()
    """Those of EVENTS that the latest `act` and its plan had, until the loop has counted them."""


class BuiltIn:
    """A built-in law that users subclass. No override or attribute of theirs can drop `Beside`."""

    _lossympc_beside: Beside | None = None


def _beside(theirs: object) -> Beside | None:
    return theirs._lossympc_beside if isinstance(theirs, BuiltIn) else None


def _events(theirs: object) -> set[str]:
    """Those of the built-in laws that it is, or has as attributes."""
    found: set[str] = set()
    for beside in filter(None, map(_beside, [theirs, *getattr(theirs, "__dict__", {}).values()])):
        found, beside.events = found.union(beside.events), ()
    return found


def _takes_delivered(theirs: Any) -> bool:
    try:
        return "delivered" in inspect.signature(theirs.applied).parameters
    except (AttributeError, TypeError, ValueError):  # It has none, or a compiled one.
        return False


class Custom(Law):
    """One object of the user's class for each run.

    It is made as `Class(spec)` and must have `act(y)`, where y has NaN for each lost link, and is
    None if nothing arrived. `plan()`, `applied(u)` or `applied(u, delivered)`, and the attribute
    `estimate` are used if it has them. A reference needs `set_reference(r)`.
    """

    def __init__(self, spec: ControllerSpec, code: UserCode, runs: int) -> None:
        super().__init__(spec, runs)
        self._code, self._model, self._k = code, spec.model, 0
        self._spec, self._reference, self._plans = spec, spec.reference, 0
        self._r: Array | None = None
        if spec.reference:
            spec = spec.model_copy(update={"reference": spec.reference.as_announced()})
        self._expected = spec.reference or zero_reference(spec)
        """The reference as their objects know it."""
        self._last = np.tile(spec.limits.at_rest() if spec.limits else 0.0, (runs, 1))
        # Each gets its own copy, so that a change to one cannot reach another run.
        self._objects = {
            run: code.call(None, code.target, copy.deepcopy(spec)) for run in range(runs)
        }
        if not callable(getattr(self._objects[0], "act", None)):
            cause = f"{code.name} has no method act"
            raise InputError(str(code.path), cause, "Add act(self, y), which returns the input")
        self._link_of, self._inputs = spec.link_of, spec.inputs_per_command
        self._tell = code.call(None, _takes_delivered, self._objects[0])
        if spec.reference:
            self._require_set_reference()

    def _require_set_reference(self) -> None:
        if not all(callable(getattr(one, "set_reference", None)) for one in self._objects.values()):
            cause = f"{self._code.name} has no method set_reference, so it would miss the reference"
            remedy = "Add set_reference(self, r), which is called with each new value"
            raise InputError(str(self._code.path), cause, remedy)

    def set_reference(self, value: Array) -> None:
        """See `Law.set_reference`."""
        self._require_set_reference()
        self._reference = (self._reference or zero_reference(self._spec)).changed(
            self._plans, value
        )

    def _tell_reference(self, reference: Reference) -> None:
        """At each change, and where an announced change is called off."""
        r = reference.at(self._k)
        surprise = not np.array_equal(r, self._expected.at(self._k))
        if surprise:
            self._expected = self._expected.changed(self._k, r)
        if surprise or self._r is None or not np.array_equal(r, self._r):
            self._r = r
            for theirs in self._objects.values():
                self._code.call(self._k, theirs.set_reference, r.copy())

    def plan(self, solve: bool = True) -> None:
        """Their `plan` is called in every step, since we cannot know what skipping it would do."""
        code, self.estimate = self._code, np.full_like(self.estimate, np.nan)
        if self._reference:
            self._tell_reference(self._reference)
        self._plans += 1
        for run, theirs in self._objects.items():
            if hasattr(theirs, "plan"):
                code.call(self._k, theirs.plan)
            if (estimate := code.call(self._k, getattr, theirs, "estimate", None)) is not None:
                self.estimate[run] = code.vector(self._k, estimate, self._model.nx, "estimate")

    def act(self, y: Array, arrived: Mask) -> Array:
        """See `Law.act`."""
        code, commands = self._code, np.full((len(y), self._inputs * self._model.nu), np.nan)
        present = arrived.reshape(len(y), -1)[:, self._link_of]
        flags = np.zeros((len(y), len(EVENTS)), dtype=bool)
        for run, theirs in self._objects.items():
            seen = np.where(present[run], y[run], np.nan) if present[run].any() else None
            commands[run] = self._command(theirs, self._answer(theirs, seen))
            if events := _events(theirs):
                flags[run] = [name in events for name in EVENTS]
            if np.isnan(commands[run]).any():
                raise RunError(f"{code.path}: act returned NaN", "controller", self._k)
        self.clipped, self.raised, self.limited = flags.T
        if self._spec.limits:
            commands, clipped = kept_within(self._spec.limits, commands, self._last)
            self.clipped = self.clipped | clipped
        return commands

    def _answer(self, theirs: Any, y: Array | None) -> Any:
        try:
            return self._code.call(self._k, theirs.act, y)
        except RunError as error:
            if y is not None or "NoneType" not in error.cause:
                raise
            cause = f"{error.cause}. y is None in a step whose packet was lost"
            raise RunError(cause, error.node, error.step) from error.__cause__

    def _command(self, theirs: object, answer: Any) -> Array:
        """The flat packet, from an answer that is the packet or only its first input."""
        code, nu, inputs = self._code, self._model.nu, self._inputs
        if inputs == 1:
            return code.vector(self._k, answer, nu, "act")
        shape = code.call(self._k, np.shape, answer)
        if np.prod(shape) != nu:
            if shape not in ((inputs, nu), (inputs * nu,)):
                cause = (
                    f"{code.path}: act must give one input of length {nu}, or a packet of shape "
                    f"{(inputs, nu)}, but gave {f'shape {shape}' if shape else repr(answer)[:60]}"
                )
                raise RunError(cause, "controller", self._k)
            return code.vector(self._k, answer, inputs * nu, "act")
        first = code.vector(self._k, answer, nu, "act")
        beside = _beside(theirs)
        if not beside or np.isnan(beside.command).all():  # A subclass need not have called our act.
            return np.tile(first, inputs)
        return np.append(first, beside.command[1:])

    def applied(self, u: Array, delivered: Mask | None = None) -> None:
        """A run whose input is NaN has diverged, and its object is not called again."""
        self._objects = {
            run: one for run, one in self._objects.items() if np.isfinite(u[run]).all()
        }
        for run, theirs in self._objects.items():
            got = delivered is None or bool(delivered[run])
            if beside := _beside(theirs):
                beside.acknowledged = got
            if hasattr(theirs, "applied"):
                applied = partial(theirs.applied, delivered=got) if self._tell else theirs.applied
                self._code.call(self._k, applied, u[run].copy())
        self._k, self._last = self._k + 1, u
