"""The controller's play-out buffer: packets come in any order, and leave by step. No I/O."""

import numpy as np

from lossympc_core.arrays import Array, Mask
from lossympc_core.scenario.specs import ControllerSpec
from lossympc_core.wire.messages import Slot


class Slots:
    """The slots of this step and of later ones, as far as they are filled."""

    def __init__(self, spec: ControllerSpec) -> None:
        self._ny = spec.model.ny
        self._outputs = [link.outputs for link in spec.sensors] or [tuple(range(self._ny))]
        self._lags = [link.lag for link in spec.sensors] or [0]
        self._parts: dict[int, dict[int, list[float]]] = {}

    def add(self, slot: Slot) -> None:
        """Keep what `slot` brings on each link."""
        arrivals = slot.arrivals or () if len(self._lags) > 1 else [True]
        if slot.y is not None:
            parts = self._parts.setdefault(slot.k, {})
            parts |= {link: slot.y for link, arrived in enumerate(arrivals) if arrived}

    def full(self, k: int) -> bool:
        """Whether nothing more can come for step k."""
        parts = self._parts.get(k, {})
        return all(link in parts or k < lag for link, lag in enumerate(self._lags))

    def take(self, k: int) -> tuple[Array, Mask]:
        """The arguments of `Law.act` in step k."""
        y, parts = [0.0] * self._ny, self._parts.pop(k, {})
        for link, values in parts.items():
            for output in self._outputs[link]:
                y[output] = values[output]
        return np.array([y]), np.array([[link in parts for link in range(len(self._lags))]])
