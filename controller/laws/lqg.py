"""The unconstrained baseline: the LQ gain on a Kalman filter for intermittent observations."""

from controller.laws.base import Law
from controller.online.estimator import Filter, innovation
from lossympc_core.arrays import Array, Mask
from lossympc_core.scenario.specs import ControllerSpec


class Lqg(Law):
    """u_k = K x̃_k on the filtered estimate (`lqg`), or K x̂_k on the prior one (`lqg-paper`)."""

    def __init__(self, spec: ControllerSpec, K: Array, runs: int) -> None:
        super().__init__(spec, runs)
        self._K, self._on_prior = K, spec.kind == "lqg-paper"
        self._model, self._filter = spec.model, Filter(spec, runs)

    def plan(self, solve: bool = True) -> None:
        """There is nothing to solve."""
        self.estimate, self.error_moment = self._filter.mean, self._filter.covariance

    def act(self, y: Array, arrived: Mask) -> Array:
        """See `Law.act`."""
        zeta = innovation(self._model, self.estimate, y, arrived)
        self._received = zeta, arrived
        return (self.estimate if self._on_prior else self._filter.filtered(zeta)) @ self._K.T

    def applied(self, u: Array) -> None:
        """See `Law.applied`."""
        self._filter.advance(*self._received, u)
