"""The unconstrained baseline: the LQ gain on a Kalman filter for intermittent observations."""

from controller.estimator import Filter
from controller.law import Law
from lossympc_core.arrays import Array, Mask
from lossympc_core.scenario.specs import ControllerSpec


class Lqg(Law):
    """u_k = K x̃_k on the filtered estimate (`lqg`), or K x̂_k on the prior one (`lqg-paper`)."""

    def __init__(self, spec: ControllerSpec, K: Array, runs: int) -> None:
        super().__init__(spec, runs)
        self._K, self._on_prior = K, spec.kind == "lqg-paper"
        self._filter = Filter(spec, runs)

    def plan(self, solve: bool = True) -> None:
        """There is nothing to solve."""
        self.estimate, self.error_moment = self._filter.mean, self._filter.covariance

    def act(self, y: Array, arrived: Mask) -> Array:
        """See `Law.act`."""
        self._received = y, arrived
        return (self.estimate if self._on_prior else self._filter.filtered(y, arrived)) @ self._K.T

    def applied(self, u: Array) -> None:
        """See `Law.applied`."""
        self._filter.advance(*self._received, u)
