"""A law that computes in balanced units, and talks in the user's."""

import numpy as np

from controller.design.units import Units
from controller.laws.base import Law
from lossympc_core.arrays import Array, Mask


class Scaled(Law):
    """`law` was designed for `units.spec(spec)`."""

    def __init__(self, law: Law, units: Units) -> None:
        self._law, self._units, self._squares = law, units, np.outer(units.x, units.x)
        self._describe()

    def _describe(self) -> None:
        law = self._law
        self.estimate = law.estimate * self._units.x
        self.error_moment = law.error_moment * self._squares
        self.budgets, self.predicted_cost = law.budgets, law.predicted_cost
        self.fell_back = law.fell_back

    def plan(self, solve: bool = True) -> None:
        """See `Law.plan`."""
        self._law.plan(solve)
        self._describe()

    def act(self, y: Array, arrived: Mask) -> Array:
        """See `Law.act`."""
        return self._law.act(y / self._units.y, arrived) * self._units.u

    def applied(self, u: Array) -> None:
        """See `Law.applied`."""
        self._law.applied(u / self._units.u)
