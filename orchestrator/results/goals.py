"""What each step is judged against. It comes from the scenario alone, whatever the controller."""

from typing import NamedTuple

import numpy as np

from controller.design.course import Course
from lossympc_core.arrays import Array
from lossympc_core.scenario.model import Scenario
from lossympc_core.scenario.specs import controller_spec
from lossympc_core.scenario.tasks import Reference, load_of


class Goal(NamedTuple):
    """Costs and budgets weigh the state less `x`, and the input less `u`."""

    r: Array
    x: Array
    u: Array
    load: Array
    fresh: bool
    """Whether the reference has changed without notice, which starts a new promise."""


class Goals:
    """`next()` gives the goal of step 0, 1, and so on."""

    def __init__(self, scenario: Scenario) -> None:
        spec, self._load, self._k = controller_spec(scenario), load_of(scenario), 0
        nx, nu, ny = spec.model.nx, spec.model.nu, spec.model.ny
        self._course = Course(spec) if spec.reference else None
        self._zero = Goal(np.zeros(ny), np.zeros(nx), np.zeros(nu), np.zeros(nu), False)
        self._cancels = spec.offset_free and self._load is not None
        self.H: Array = spec.reference.H if spec.reference else spec.model.C
        """H x is to follow r."""
        self.columns: dict[str, tuple[str, int]] = {}
        """For each field of a goal that this scenario sets, its name in a table and its length."""
        if spec.reference:
            self.columns |= {"r": ("r", len(self.H)), "x": ("target", nx)}
        if spec.reference or self._cancels:
            self.columns["u"] = ("input_target", nu)
        if self._load:
            self.columns["load"] = ("load", nu)

    def amend(self, reference: Reference) -> None:
        """Go on with a reference that has another unannounced change at a later step."""
        assert self._course is not None
        self._course.reference = reference

    def __next__(self) -> Goal:
        goal, k, nx = self._zero, self._k, len(self._zero.x)
        self._k += 1
        if self._course:
            aim = next(self._course)
            goal = Goal(aim.r, aim.path[0, :nx], aim.path[0, nx:], goal.load, aim.fresh)
        if self._load:
            load = self._load.at(k)
            goal = goal._replace(load=load, u=goal.u - load if self._cancels else goal.u)
        return goal
