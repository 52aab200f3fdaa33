"""The controller alone, for a loop of the user's own."""

from collections.abc import Callable
from typing import Any, Generic, Literal, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from controller.design.course import Aim, Course
from controller.laws.choice import law_factory
from controller.laws.custom import EVENTS, Beside, BuiltIn
from lossympc_core.arrays import Array, masked
from lossympc_core.errors import InputError
from lossympc_core.limits import OVERFLOW
from lossympc_core.scenario.specs import ControllerSpec, controller_spec
from orchestrator.catalogue import ScenarioLike, as_scenario
from orchestrator.loop.prepare import prepare

# An acknowledged input may have passed through single precision.
SAME_INPUT = 1e-6

T = TypeVar("T")


class _Reading(Generic[T]):
    """A property that gives way to an attribute of its name, which older programs may assign."""

    def __init__(self, read: Callable[[Any], T]) -> None:
        self._read, self.__doc__ = read, read.__doc__

    def __get__(self, instance: object, owner: type | None = None) -> T:
        return self if instance is None else self._read(instance)  # type: ignore[return-value]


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
    class of your own can wrap or subclass it, and may use any attribute names of its own.
    """

    def __init__(self, scenario: ScenarioLike | ControllerSpec = "pendulum") -> None:
        if isinstance(scenario, ControllerSpec):
            kind = "mpc" if scenario.kind == "custom" else scenario.kind
            self.spec: ControllerSpec = scenario.model_copy(update={"kind": kind})
            """The model, the prior, the weights and the budgets."""
            self.__law = law_factory(self.spec)(1)
        else:
            scenario = as_scenario(scenario)
            self.spec, self.__law = controller_spec(scenario), prepare(scenario).law_factory()(1)
        self.__phase: Literal["new", "planned", "acted"] = "new"
        nu = self.spec.model.nu
        self.__input, self.__delivered = np.zeros((1, nu)), True
        self.__beside = Beside(np.full((self.spec.inputs_per_command, nu), np.nan))
        self._lossympc_beside = self.__beside
        self.__course = Course(self.spec) if self.spec.reference else None
        self.__aim: Aim | None = None
        self.__link_of = np.array(self.spec.link_of)
        self.__stored = np.zeros((1, nu))
        """What the actuator applies on the next losses. The last row repeats."""

    def __repr__(self) -> str:
        # A subclass may be shown before it has called __init__.
        return f"<{type(self).__name__} for {getattr(self, 'spec', 'no scenario yet')!r}>"

    def set_reference(self, value: ArrayLike) -> None:
        """Follow `value` from the next plan on, until the scenario's next change.

        That starts a new promise, unless the reference was to have this value anyway.
        """
        course = self.__course or Course(self.spec)
        size, remedy = len(course.reference.H), "Pass one for each row of reference.H, or of C"
        r = _vector(value, size, "reference", remedy)[0]
        if np.abs(r).max() > OVERFLOW**0.25:
            raise InputError("reference", f"found {r.tolist()}", "Pass numbers below 1e25 in size")
        if not np.array_equal(r, course.reference.at(course.k)):
            course.change(r)
            self.__law.set_reference(r)
            self.__course = course

    def plan(self) -> None:
        """Do the step's heavy work, before its measurement arrives. A second call does nothing."""
        if self.__phase == "acted":
            self.__end_step()
        if self.__phase != "planned":
            self.__law.plan()
            self.__aim = next(self.__course) if self.__course else None
            self.__phase = "planned"

    def __end_step(self) -> None:
        actuator = self.spec.actuator
        self.__law.applied(self.__input, np.array([self.__delivered]) if actuator else None)
        if actuator and actuator.on_loss == "hold":
            self.__stored = self.__input
        elif actuator and actuator.on_loss == "buffer":
            played = self.__beside.command if self.__delivered else self.__stored
            self.__stored = played[1:] if len(played) > 1 else played

    def act(self, y: ArrayLike | None) -> Array:
        """The input (nu,) for the measurement y (ny,). It plans first if `plan` was not called.

        NaN or a masked entry means that its link lost the packet, and None that all links did.
        On a link with a lag of d steps, y has the outputs that were sampled d steps ago.
        """
        ny, remedy = self.spec.model.ny, "Pass every output, NaN if lost, or None for a lost one"
        y = np.full(ny, np.nan) if y is None or y is np.ma.masked else y
        received = _vector(y, ny, "y", remedy, gaps=True)
        arrived = np.bincount(self.__link_of, np.isnan(received[0]))[None] == 0
        if self.__phase != "planned":
            self.plan()
        command = self.__law.act(np.where(arrived[:, self.__link_of], received, 0.0), arrived)
        self.__beside.command, self.__phase = command.reshape(self.__beside.command.shape), "acted"
        self.__input, self.__delivered, self.__beside.acknowledged = (
            self.__beside.command[:1],
            True,
            None,
        )
        self.__beside.events = tuple(name for name in EVENTS if getattr(self.__law, name)[0])
        return np.array(self.__input[0])

    def applied(self, u: ArrayLike, delivered: bool | None = None) -> None:
        """Report the input that was really applied, if it differs from what `act` returned.

        On a lossy actuator link, `delivered` says whether the command got through. Left out, it is
        False if u is what the actuator applies on a loss, and not what `act` returned.
        """
        if self.__phase != "acted":
            raise InputError("applied", "no input is waiting for it", "Call it right after act")
        if not isinstance(delivered, bool | np.bool_ | None):
            raise InputError("delivered", f"found {delivered!r:.80}", "Pass True or False")
        self.__input = _vector(u, self.spec.model.nu, "u", "Pass the input that the plant got")
        delivered = self.__beside.acknowledged if delivered is None else delivered
        if delivered is None:
            sent, stored = self.__beside.command[0], self.__stored[0]
            nearer = np.abs(self.__input - stored).max() < np.abs(self.__input - sent).max()
            delivered = not (nearer and np.allclose(self.__input, stored, SAME_INPUT, 0))
        self.__delivered = bool(delivered)

    @_Reading
    def command(self) -> Array:
        """(1 + buffer, nu) the packet to send: the latest input, then those for the buffer."""
        return np.array(self.__beside.command)

    @property
    def estimate(self) -> Array:
        """(nx,) x̂_k, as of the latest plan."""
        return np.array(self.__law.estimate[0])

    @property
    def budgets(self) -> Array:
        """(budgets,) μ_k, as of the latest plan."""
        return np.array(self.__law.budgets[0])

    @property
    def predicted_cost(self) -> float:
        """J_k, as of the latest plan."""
        return float(self.__law.predicted_cost[0])

    def __aimed(self) -> Aim:
        if self.__phase == "new" or not self.__aim:
            model, given = self.spec.model, self.spec.reference
            value = np.nan if self.__phase == "new" else 0.0
            point = np.full(model.nx + model.nu, value)
            return Aim(
                np.full(len(given.H) if given else model.ny, value), point, point[None], False
            )
        return self.__aim

    @_Reading
    def reference(self) -> Array:
        """(rows of H,) what H x is to follow, as of the latest plan."""
        return np.array(self.__aimed().r)

    @_Reading
    def target(self) -> Array:
        """(nx,) the state's target, as of the latest plan."""
        return np.array(self.__aimed().path[0, : self.spec.model.nx])

    @_Reading
    def input_target(self) -> Array:
        """(nu,) the input's target as of the latest plan, less any estimate of the load."""
        target: Array = self.__aimed().path[0, self.spec.model.nx :]
        estimated = self.spec.offset_free and self.__phase != "new"
        return target - self.__law.load()[0] if estimated else np.array(target)

    @_Reading
    def clipped(self) -> bool:
        """Whether the latest `act` had to clip its input to the limits."""
        return bool(self.__law.clipped[0])

    @_Reading
    def raised(self) -> bool:
        """Whether the latest plan had to raise a budget that was out of reach."""
        return bool(self.__law.raised[0])
