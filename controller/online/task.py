"""What a law aims at in each step, and the limits that its commands keep."""

import numpy as np

from controller.design.course import Aim, Course
from controller.design.links import LinkedPlant
from lossympc_core.arrays import Array, Mask
from lossympc_core.limits import OVERFLOW
from lossympc_core.scenario.specs import ControllerSpec
from lossympc_core.scenario.tasks import Limits


def kept_within(limits: Limits, command: Array, last: Array) -> tuple[Array, Mask]:
    """The command, clipped, and the runs in which that changed the present input."""
    kept, nu = limits.clipped(command, last), len(limits.u_min)
    # A plan that rests on a limit passes it by rounding.
    moved = np.abs(kept - command)[:, :nu] > 1e-8 * np.minimum(np.abs(command[:, :nu]), OVERFLOW)
    return kept, np.asarray(moved.any(axis=1))


class Task:
    """A law steers z − z̄ to zero, with the command c̄ + K (ẑ − z̄) + v."""

    def __init__(self, spec: ControllerSpec, plant: LinkedPlant, runs: int) -> None:
        self._spec, self._nx = spec, plant.model.nx
        self._course = Course(spec) if spec.reference else None
        self.aim: Aim | None = None
        """None while the target is zero."""
        self.state: Array = np.zeros(plant.A.shape[1])
        self.command: Array = np.zeros(plant.B.shape[2])
        rest = spec.limits.at_rest() if spec.limits else np.zeros(spec.model.nu)
        self.last: Array = np.tile(rest, (runs, 1))
        """The input that was applied in the step before."""
        self.clipped: Mask = np.zeros(runs, dtype=bool)

    def change(self, value: Array) -> None:
        """Change the reference from the next step on."""
        self._course = self._course or Course(self._spec)
        self._course.change(value)

    def begin_step(self) -> bool:
        """Take the next step's aim, and say whether a new promise starts."""
        if self._course is None:
            return False
        aim, own = next(self._course), self._spec.model.nx
        if aim is not self.aim:
            self.aim, inputs = aim, aim.path[:, own:].ravel()
            # The actuator's memory should hold the target's inputs from this step on.
            self.state[:own] = aim.path[0, :own]
            self.state[self._nx :] = inputs[: len(self.state) - self._nx]
            self.command = inputs[: len(self.command)]
        return aim.fresh

    def feedback(self, K: Array, z: Array) -> Array:
        """c̄ + K (ẑ − z̄)."""
        command: Array = (z - self.state).dot(K.T) + self.command if self.aim else z.dot(K.T)
        return command

    def within_limits(self, command: Array) -> Array:
        """The command, clipped. `clipped` tells where that changed the present input."""
        if (limits := self._spec.limits) is None:
            return command
        kept, self.clipped = kept_within(limits, command, self.last)
        return kept
