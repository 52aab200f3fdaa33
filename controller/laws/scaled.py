"""A law that computes in balanced units, and talks in the user's."""

from typing import Any

import numpy as np

from controller.design.units import Units
from controller.laws.base import Law
from lossympc_core.arrays import Array, Mask
from lossympc_core.scenario.specs import ControllerSpec


class Scaled(Law):
    """`law` was designed for `units.spec(spec)`."""

    def __init__(self, law: Law, units: Units, spec: ControllerSpec) -> None:
        self._law, self._units, self._squares = law, units, np.outer(units.x, units.x)
        self._command = np.tile(units.u, spec.inputs_per_command)
        # A given H was scaled to keep the reference's units. Without one, it is C.
        self._reference = 1.0 if spec.reference else units.y

    def __getattr__(self, name: str) -> Any:
        """The figures of the latest plan, which are converted only if they are read."""
        if name.startswith("_"):
            raise AttributeError(name)
        figure, nx = getattr(self._law, name), len(self._squares)
        # The law's own state may go on with loads and delayed outputs.
        if name == "estimate":
            return figure[:, :nx] * self._units.x
        return figure[:, :nx, :nx] * self._squares if name == "error_moment" else figure

    def load(self) -> Array:
        """See `Law.load`. The loads follow the plant's own states."""
        return self._law.estimate[:, len(self._squares) :][:, : len(self._units.u)] * self._units.u

    def set_reference(self, value: Array) -> None:
        """See `Law.set_reference`."""
        self._law.set_reference(value / self._reference)

    def plan(self, solve: bool = True) -> None:
        """See `Law.plan`."""
        self._law.plan(solve)

    def act(self, y: Array, arrived: Mask) -> Array:
        """See `Law.act`."""
        return self._law.act(y / self._units.y, arrived) * self._command

    def applied(self, u: Array, delivered: Mask | None = None) -> None:
        """See `Law.applied`."""
        self._law.applied(u / self._units.u, delivered)
