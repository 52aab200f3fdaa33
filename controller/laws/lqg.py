"""The unconstrained baseline: the LQ gain on a Kalman filter for intermittent observations."""

from controller.design.links import linked_plant
from controller.laws.base import Law
from controller.online.estimator import Filter, innovation
from controller.online.link_state import LinkState
from lossympc_core.arrays import Array, Mask
from lossympc_core.scenario.specs import ControllerSpec


class Lqg(Law):
    """u_k = K x̃_k on the filtered estimate (`lqg`), or K x̂_k on the prior one (`lqg-paper`)."""

    def __init__(self, spec: ControllerSpec, K: Array, runs: int) -> None:
        super().__init__(spec, runs)
        self._K, self._on_prior = K, spec.kind == "lqg-paper"
        plant = linked_plant(spec)
        self._model, self._filter = plant.model, Filter(spec, plant.model, runs)
        self._links = LinkState(spec, plant, runs)

    def plan(self, solve: bool = True) -> None:
        """There is nothing to solve."""
        self.estimate, self.error_moment = self._filter.mean, self._filter.covariance

    def act(self, y: Array, arrived: Mask) -> Array:
        """See `Law.act`."""
        present = self._links.present(arrived)
        zeta = innovation(self._model, self.estimate, y, present)
        estimate = self.estimate if self._on_prior else self._filter.filtered(zeta, present)
        command = self._links.joined(estimate) @ self._K.T
        self._step = arrived, present, zeta, command
        return command

    def applied(self, u: Array, delivered: Mask | None = None) -> None:
        """See `Law.applied`."""
        arrived, present, zeta, command = self._step
        self._filter.advance(zeta, present, u)
        self._links.advance(arrived, command, u, delivered)
