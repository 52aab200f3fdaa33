"""The controller alone, for a loop of the user's own."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from controller.laws.choice import law_factory
from lossympc_core.arrays import Array, masked
from lossympc_core.errors import InputError
from lossympc_core.scenario.specs import ControllerSpec, controller_spec
from orchestrator.catalogue import ScenarioLike, as_scenario
from orchestrator.loop.prepare import prepare


def _vector(value: ArrayLike, size: int, name: str, remedy: str) -> Array:
    if masked(value):
        raise InputError(name, "it has masked entries, which have no value", remedy)
    try:
        vector = np.array(value, dtype=np.float64).reshape(1, size)
    except (ValueError, TypeError):
        raise InputError(
            name, f"wanted a vector of length {size}, found {value!r:.80}", remedy
        ) from None
    if not np.isfinite(vector).all():
        raise InputError(name, f"found {vector[0].tolist()}, which is not finite", remedy)
    return vector


def _wholly_masked(value: object) -> bool:
    if isinstance(value, list | tuple):
        return bool(value) and all(map(_wholly_masked, value))
    return masked(value) and bool(np.ma.getmaskarray(np.ma.asanyarray(value)).all())


class Controller:
    """A scenario's control law. In each step: `plan()`, then `u = act(y)`.

    Given the ControllerSpec that a custom controller is made with, it is the `mpc` law. So a
    class of your own can wrap or subclass it.
    """

    def __init__(self, scenario: ScenarioLike | ControllerSpec = "pendulum") -> None:
        if isinstance(scenario, ControllerSpec):
            kind = "mpc" if scenario.kind == "custom" else scenario.kind
            self.spec: ControllerSpec = scenario.model_copy(update={"kind": kind})
            """The model, the prior, the weights and the budgets."""
            self._law = law_factory(self.spec)(1)
        else:
            scenario = as_scenario(scenario)
            self.spec, self._law = controller_spec(scenario), prepare(scenario).law_factory()(1)
        self._phase: Literal["new", "planned", "acted"] = "new"
        self._input = np.zeros((1, self.spec.model.nu))

    def plan(self) -> None:
        """Do the step's heavy work, before its measurement arrives. A second call does nothing."""
        if self._phase == "acted":
            self._law.applied(self._input)
        if self._phase != "planned":
            self._law.plan()
            self._phase = "planned"

    def act(self, y: ArrayLike | None) -> Array:
        """The input (nu,) for the measurement y (ny,), or for None if it was lost.

        A wholly masked y is a lost one too. It plans first if `plan` was not called.
        """
        ny, remedy = self.spec.model.ny, "Pass the whole measurement, or None for a lost one"
        y = None if _wholly_masked(y) else y
        received = np.zeros((1, ny)) if y is None else _vector(y, ny, "y", remedy)
        if self._phase != "planned":
            self.plan()
        self._input, self._phase = self._law.act(received, np.array([y is not None])), "acted"
        return np.array(self._input[0])

    def applied(self, u: ArrayLike) -> None:
        """Report the input that was really applied, if it differs from what `act` returned."""
        if self._phase != "acted":
            raise InputError("applied", "no input is waiting for it", "Call it right after act")
        self._input = _vector(u, self.spec.model.nu, "u", "Pass the input that the plant got")

    @property
    def estimate(self) -> Array:
        """(nx,) x̂_k, as of the latest plan."""
        return np.array(self._law.estimate[0])

    @property
    def budgets(self) -> Array:
        """(budgets,) μ_k, as of the latest plan."""
        return np.array(self._law.budgets[0])

    @property
    def predicted_cost(self) -> float:
        """J_k, as of the latest plan."""
        return float(self._law.predicted_cost[0])
