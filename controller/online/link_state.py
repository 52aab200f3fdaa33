"""What a controller knows of its links, from the arrivals and the acknowledgements so far."""

import numpy as np

from controller.design.links import LinkedPlant
from lossympc_core.arrays import Array, Mask
from lossympc_core.scenario.specs import ControllerSpec


class LinkState:
    """The beliefs about both chains, (runs, states), and the actuator's memory m."""

    def __init__(self, spec: ControllerSpec, plant: LinkedPlant, runs: int) -> None:
        self._plant, self._actuator = plant, spec.actuator
        self._link_of = np.array(spec.link_of) if len(spec.sensors) > 1 else None
        self.sensors: Array = np.tile(plant.sensors.start, (runs, 1))
        self.actuator: Array = np.tile(plant.actuator.start, (runs, 1))
        self.memory: Array = np.zeros((runs, plant.A.shape[1] - plant.model.nx))

    def present(self, arrived: Mask) -> Mask:
        """From (runs, links) to (runs, outputs). For one link, one column stands for all."""
        return arrived.reshape(-1, 1) if self._link_of is None else arrived[:, self._link_of]

    def joined(self, estimate: Array) -> Array:
        """ẑ = (x̂, m)."""
        return np.hstack([estimate, self.memory]) if self.memory.size else estimate

    def advance(self, arrived: Mask, command: Array, u: Array, delivered: Mask | None) -> None:
        """Move to step k + 1. None stands for a command that was delivered in every run."""
        plant, nx = self._plant, self._plant.model.nx
        self.sensors = plant.sensors.filtered(self.sensors, arrived.reshape(len(u), -1))
        if self._actuator is None:
            return
        got = np.ones((len(u), 1), dtype=bool) if delivered is None else delivered[:, None]
        self.actuator = plant.actuator.filtered(self.actuator, got)
        if self._actuator.on_loss == "hold":
            self.memory = u  # After any saturation.
        else:
            kept, sent = self.memory.dot(plant.A[0, nx:, nx:].T), command.dot(plant.B[1, nx:].T)
            self.memory = np.where(got, sent, kept)
