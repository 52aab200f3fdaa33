"""The interface that every control law offers, on a batch of runs."""

from abc import ABC, abstractmethod

import numpy as np

from lossympc_core.arrays import Array, Mask
from lossympc_core.scenario.specs import ControllerSpec


class Law(ABC):
    """Each step is `plan`, then `act`, then `applied`. The attributes describe the latest plan."""

    def __init__(self, spec: ControllerSpec, runs: int) -> None:
        self.estimate: Array = np.full((runs, spec.model.nx), np.nan)
        """(runs, nx) x̂_k, the estimate before z_k. NaN where the law keeps none."""
        self.error_moment: Array = np.full((runs, spec.model.nx, spec.model.nx), np.nan)
        """(runs, nx, nx) E[(x_k − x̂_k)(x_k − x̂_k)ᵀ], as the law believes it."""
        self.budgets: Array = np.full((runs, len(spec.budgets)), np.nan)
        """(runs, budgets) μ_k. NaN where the law did not plan within budgets."""
        self.predicted_cost: Array = np.full(runs, np.nan)
        """(runs,) J_k."""
        self.fell_back: Mask = np.zeros(runs, dtype=bool)
        """(runs,) where the solve failed, so that the shifted plan stands in."""
        self.raised: Mask = np.zeros(runs, dtype=bool)
        """(runs,) where a budget was out of reach, and μ_k is what the plan needs instead."""
        self.limited: Mask = np.zeros(runs, dtype=bool)
        """(runs,) where a limit changed the plan."""
        self.clipped: Mask = np.zeros(runs, dtype=bool)
        """(runs,) where the latest `act` had to clip its input."""

    def load(self) -> Array:
        """(runs, nu) an offset-free law's estimate of the load. NaN where the law keeps none."""
        return np.full((len(self.estimate), 1), np.nan)

    @abstractmethod
    def set_reference(self, value: Array) -> None:
        """Change the reference without notice, from the next plan on."""

    @abstractmethod
    def plan(self, solve: bool = True) -> None:
        """Prepare step k from the past alone. Without `solve`, save time by the shifted plan."""

    @abstractmethod
    def act(self, y: Array, arrived: Mask) -> Array:
        """The command: u_k, then any inputs for the actuator's buffer, as a row for each run.

        `arrived` is (runs, sensor links). y is (runs, ny), and zero in the outputs that were lost.
        """

    @abstractmethod
    def applied(self, u: Array, delivered: Mask | None = None) -> None:
        """End step k with the input (runs, nu) that was really applied.

        On a lossy actuator link, `delivered` (runs,) tells where the command got through.
        """
