"""The controller alone, for a loop of the user's own."""

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from controller.laws.choice import law_factory
from controller.laws.custom import BuiltIn
from lossympc_core.arrays import Array, masked
from lossympc_core.errors import InputError
from lossympc_core.scenario.specs import ControllerSpec, controller_spec
from orchestrator.catalogue import ScenarioLike, as_scenario
from orchestrator.loop.prepare import prepare

# An acknowledged input may have passed through single precision.
SAME_INPUT = 1e-6


def _vector(value: Any, size: int, name: str, remedy: str, gaps: bool = False) -> Array:
    """A row of finite numbers. With `gaps`, a masked entry or NaN comes back as NaN."""
    if masked(value) and not gaps:
        raise InputError(name, "it has masked entries, which have no value", remedy)
    try:
        vector = np.array(_filled(value), dtype=np.float64).reshape(1, size)
    except (ValueError, TypeError):
        raise InputError(
            name, f"wanted a vector of length {size}, found {value!r:.80}", remedy
        ) from None
    if (np.isinf(vector) if gaps else ~np.isfinite(vector)).any():
        raise InputError(name, f"found {vector[0].tolist()}, which is not finite", remedy)
    return vector


def _filled(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_filled(item) for item in value]
    return np.ma.filled(value.astype(np.float64), np.nan) if masked(value) else value


class Controller(BuiltIn):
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
        nu = self.spec.model.nu
        self._input, self._delivered = np.zeros((1, nu)), True
        self._command = np.full((self.spec.inputs_per_command, nu), np.nan)
        self._link_of = np.array(self.spec.link_of)
        self._stored = np.zeros((1, nu))
        """What the actuator applies on the next losses. The last row repeats."""

    def plan(self) -> None:
        """Do the step's heavy work, before its measurement arrives. A second call does nothing."""
        if self._phase == "acted":
            self._end_step()
        if self._phase != "planned":
            self._law.plan()
            self._phase = "planned"

    def _end_step(self) -> None:
        actuator = self.spec.actuator
        self._law.applied(self._input, np.array([self._delivered]) if actuator else None)
        if actuator and actuator.on_loss == "hold":
            self._stored = self._input
        elif actuator and actuator.on_loss == "buffer":
            played = self._command if self._delivered else self._stored
            self._stored = played[1:] if len(played) > 1 else played

    def act(self, y: ArrayLike | None) -> Array:
        """The input (nu,) for the measurement y (ny,). It plans first if `plan` was not called.

        NaN or a masked entry means that its link lost the packet, and None that all links did.
        On a link with a lag of d steps, y has the outputs that were sampled d steps ago.
        """
        ny, remedy = self.spec.model.ny, "Pass every output, NaN if lost, or None for a lost one"
        y = np.full(ny, np.nan) if y is None or y is np.ma.masked else y
        received = _vector(y, ny, "y", remedy, gaps=True)
        arrived = np.bincount(self._link_of, np.isnan(received[0]))[None] == 0
        if self._phase != "planned":
            self.plan()
        command = self._law.act(np.where(arrived[:, self._link_of], received, 0.0), arrived)
        self._command, self._phase = command.reshape(self._command.shape), "acted"
        self._input, self._delivered, self._acknowledged = self._command[:1], True, None
        return np.array(self._input[0])

    def applied(self, u: ArrayLike, delivered: bool | None = None) -> None:
        """Report the input that was really applied, if it differs from what `act` returned.

        On a lossy actuator link, `delivered` says whether the command got through. Left out, it is
        False if u is what the actuator applies on a loss, and not what `act` returned.
        """
        if self._phase != "acted":
            raise InputError("applied", "no input is waiting for it", "Call it right after act")
        if not isinstance(delivered, bool | np.bool_ | None):
            raise InputError("delivered", f"found {delivered!r:.80}", "Pass True or False")
        self._input = _vector(u, self.spec.model.nu, "u", "Pass the input that the plant got")
        delivered = self._acknowledged if delivered is None else delivered
        if delivered is None:
            sent, stored = self._command[0], self._stored[0]
            nearer = np.abs(self._input - stored).max() < np.abs(self._input - sent).max()
            delivered = not (nearer and np.allclose(self._input, stored, SAME_INPUT, 0))
        self._delivered = bool(delivered)

    @property
    def command(self) -> Array:
        """(1 + buffer, nu) the packet to send: the latest input, then those for the buffer."""
        return np.array(self._command)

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
