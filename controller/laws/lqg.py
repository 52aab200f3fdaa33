"""The unconstrained baseline: the LQ gain on a Kalman filter for intermittent observations."""

from controller.design.links import linked_plant
from controller.laws.base import Law
from controller.online.estimator import Filter, innovation
from controller.online.link_state import LinkState
from controller.online.task import Task
from lossympc_core.arrays import Array, Mask
from lossympc_core.scenario.specs import ControllerSpec


class Lqg(Law):
    """u_k = K x̃_k on the filtered estimate (`lqg`), or K x̂_k on the prior one (`lqg-paper`)."""

    def __init__(self, spec: ControllerSpec, K: Array, runs: int) -> None:
        super().__init__(spec, runs)
        self._K, self._on_prior = K, spec.kind == "lqg-paper"
        plant = linked_plant(spec)
        self._model, self._filter = plant.model, Filter(spec, plant, runs)
        self._links, self._task = LinkState(spec, plant, runs), Task(spec, plant, runs)
        self._age = -1
        """Steps since the present promise began."""

    def set_reference(self, value: Array) -> None:
        """See `Law.set_reference`."""
        self._task.change(value)

    def plan(self, solve: bool = True) -> None:
        """There is nothing to solve."""
        self._age = 0 if self._task.begin_step() else self._age + 1
        self.estimate, self.error_moment = self._filter.mean, self._filter.covariance

    def _command(self, z: Array) -> Array:
        return self._task.feedback(self._K, z)

    def act(self, y: Array, arrived: Mask) -> Array:
        """See `Law.act`."""
        present = self._links.present(arrived)
        zeta = innovation(self._model, self.estimate, y, present)
        estimate = self.estimate if self._on_prior else self._filter.filtered(zeta, present)
        command = self._task.within_limits(self._command(self._links.joined(estimate)))
        self.clipped = self._task.clipped
        self._step = arrived, present, zeta, command
        return command

    def applied(self, u: Array, delivered: Mask | None = None) -> None:
        """See `Law.applied`."""
        arrived, present, zeta, command = self._step
        self._filter.advance(zeta, present, u)
        self._links.advance(arrived, command, u, delivered)
        self._task.last = u
