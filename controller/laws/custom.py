"""The user's own controller, behind the interface of the built-in laws."""

import copy
import inspect
from abc import ABC, abstractmethod
from functools import partial
from typing import Any

import numpy as np

from controller.laws.base import Law
from lossympc_core.arrays import Array, Mask
from lossympc_core.errors import InputError, RunError
from lossympc_core.scenario.specs import ControllerSpec
from lossympc_core.usercode.calls import UserCode


class BuiltIn(ABC):
    """A built-in law that users subclass. Their `act(y)` and `applied(u)` carry one input each.

    What a lossy actuator adds to that passes beside those two, so no override can drop it.
    """

    _acknowledged: bool | None = None
    """Whether the latest command was delivered, if the loop has said so."""

    @property
    @abstractmethod
    def command(self) -> Array:
        """(1 + buffer, nu) the whole packet of the latest `act`."""


def _takes_delivered(theirs: Any) -> bool:
    try:
        return "delivered" in inspect.signature(theirs.applied).parameters
    except (AttributeError, TypeError, ValueError):  # It has none, or a compiled one.
        return False


class Custom(Law):
    """One object of the user's class for each run.

    It is made as `Class(spec)` and must have `act(y)`, where y has NaN for each lost link, and is
    None if nothing arrived. `plan()`, `applied(u)` or `applied(u, delivered)`, and the attribute
    `estimate` are used if it has them.
    """

    def __init__(self, spec: ControllerSpec, code: UserCode, runs: int) -> None:
        super().__init__(spec, runs)
        self._code, self._model, self._k = code, spec.model, 0
        # Each gets its own copy, so that a change to one cannot reach another run.
        self._objects = {
            run: code.call(None, code.target, copy.deepcopy(spec)) for run in range(runs)
        }
        if not callable(getattr(self._objects[0], "act", None)):
            cause = f"{code.name} has no method act"
            raise InputError(str(code.path), cause, "Add act(self, y), which returns the input")
        self._link_of, self._inputs = spec.link_of, spec.inputs_per_command
        self._tell = code.call(None, _takes_delivered, self._objects[0])

    def set_reference(self, value: Array) -> None:
        """See `Law.set_reference`."""
        raise InputError("reference", "your controller cannot be given one", "Use a built-in kind")

    def plan(self, solve: bool = True) -> None:
        """Their `plan` is called in every step, since we cannot know what skipping it would do."""
        code, self.estimate = self._code, np.full_like(self.estimate, np.nan)
        for run, theirs in self._objects.items():
            if hasattr(theirs, "plan"):
                code.call(self._k, theirs.plan)
            if (estimate := code.call(self._k, getattr, theirs, "estimate", None)) is not None:
                self.estimate[run] = code.vector(self._k, estimate, self._model.nx, "estimate")

    def act(self, y: Array, arrived: Mask) -> Array:
        """See `Law.act`."""
        code, commands = self._code, np.full((len(y), self._inputs * self._model.nu), np.nan)
        present = arrived.reshape(len(y), -1)[:, self._link_of]
        for run, theirs in self._objects.items():
            seen = np.where(present[run], y[run], np.nan) if present[run].any() else None
            commands[run] = self._command(theirs, code.call(self._k, theirs.act, seen))
            if np.isnan(commands[run]).any():
                raise RunError(f"{code.path}: act returned NaN", "controller", self._k)
        return commands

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
        planned = (
            code.call(self._k, getattr, theirs, "command") if isinstance(theirs, BuiltIn) else None
        )
        if planned is None or np.isnan(planned).all():  # A subclass need not have called our act.
            return np.tile(first, inputs)
        return np.append(first, planned[1:])

    def applied(self, u: Array, delivered: Mask | None = None) -> None:
        """A run whose input is NaN has diverged, and its object is not called again."""
        self._objects = {
            run: one for run, one in self._objects.items() if np.isfinite(u[run]).all()
        }
        for run, theirs in self._objects.items():
            got = delivered is None or bool(delivered[run])
            if isinstance(theirs, BuiltIn):
                theirs._acknowledged = got
            if hasattr(theirs, "applied"):
                applied = partial(theirs.applied, delivered=got) if self._tell else theirs.applied
                self._code.call(self._k, applied, u[run].copy())
        self._k += 1
