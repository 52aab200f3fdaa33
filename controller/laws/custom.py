"""The user's own controller, behind the interface of the built-in laws."""

import copy

import numpy as np

from controller.laws.base import Law
from lossympc_core.arrays import Array, Mask
from lossympc_core.errors import InputError, RunError
from lossympc_core.scenario.specs import ControllerSpec
from lossympc_core.usercode.calls import UserCode


class Custom(Law):
    """One object of the user's class for each run.

    It is made as `Class(spec)` and must have `act(y)`, where y is None for a loss. `plan()`,
    `applied(u)` and the attribute `estimate` are used if it has them.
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
        code, u = self._code, np.full((len(y), self._model.nu), np.nan)
        for run, theirs in self._objects.items():
            answer = code.call(self._k, theirs.act, y[run].copy() if arrived[run] else None)
            u[run] = code.vector(self._k, answer, self._model.nu, "act")
            if np.isnan(u[run]).any():
                raise RunError(f"{code.path}: act returned NaN", "controller", self._k)
        return u

    def applied(self, u: Array, delivered: Mask | None = None) -> None:
        """A run whose input is NaN has diverged, and its object is not called again."""
        self._objects = {
            run: one for run, one in self._objects.items() if np.isfinite(u[run]).all()
        }
        for run, theirs in self._objects.items():
            if hasattr(theirs, "applied"):
                self._code.call(self._k, theirs.applied, u[run].copy())
        self._k += 1
