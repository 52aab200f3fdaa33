"""The yardstick as a law: a gain that varies with time, on the Kalman estimate."""

from controller.analysis.optimal import design_optimal
from controller.laws.lqg import Lqg
from lossympc_core.arrays import Array
from lossympc_core.scenario.specs import ControllerSpec


class OptimalLaws:
    """The design, which any number of runs can share."""

    def __init__(self, spec: ControllerSpec) -> None:
        self.spec, self.design = spec, design_optimal(spec)

    def __call__(self, runs: int) -> "OptimalLaw":
        """The law at step 0, for a batch of runs."""
        return OptimalLaw(self.spec, self.design.gains, runs)


class OptimalLaw(Lqg):
    """Its K has a gain on (x̃ − x̄, 1) for each step of a promise. The last one stays."""

    def _command(self, z: Array) -> Array:
        gain = self._K[min(self._age, len(self._K) - 1)]
        command: Array = self._task.feedback(gain[:, :-1], z) + gain[:, -1]
        return command
