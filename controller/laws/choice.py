"""Build the control law that a scenario names. No I/O."""

from collections.abc import Callable
from functools import cached_property, partial

from controller.algebra.precision import within_precision
from controller.design.course import require_task
from controller.design.gains import (
    Gains,
    design_gains,
    feedback_gain,
    require_detectable,
    require_observer,
)
from controller.design.links import linked_plant
from controller.design.mpc import design_mpc
from controller.design.units import Units, balanced_units
from controller.laws.base import Law
from controller.laws.compiled import CompiledPlanner, obstacle
from controller.laws.custom import Custom
from controller.laws.lqg import Lqg
from controller.laws.mpc import Planner
from controller.laws.optimal import OptimalLaws
from controller.laws.scaled import Scaled
from lossympc_core.errors import DesignError
from lossympc_core.scenario.fields import Section
from lossympc_core.scenario.specs import ControllerSpec
from lossympc_core.usercode.calls import UserCode, require_code

LawFactory = Callable[[int], Law]
"""From a number of runs to a law at step 0."""


def law_gains(spec: ControllerSpec) -> Gains:
    """The fixed gains of a built-in law. An impossible design raises DesignError."""
    if spec.kind.startswith("mpc"):
        return design_gains(spec)
    K = feedback_gain(spec)
    require_detectable(spec.model)
    return Gains(K=K, M=require_observer(spec, linked_plant(spec)))  # Any M will do.


def design_law(spec: ControllerSpec, gains: Gains | None = None) -> LawFactory:
    """A built-in law, designed in the units of `spec`."""
    gains = gains or law_gains(spec)
    if spec.kind.startswith("mpc"):
        design = design_mpc(spec, gains)
        if spec.solver == "compiled" and (reason := obstacle(design)):
            raise DesignError("controller.solver", f"the compiled solver {reason}", 'Use "auto"')
        return Planner(design)
    return OptimalLaws(spec) if spec.kind == "optimal" else partial(Lqg, spec, gains.K)


class Known(Section):
    """The part of a design that travels to the controller's process: the gains and their units."""

    units: Units
    gains: Gains


class BalancedLaws:
    """A built-in law, designed once in balanced units. Call it with a number of runs."""

    def __init__(self, spec: ControllerSpec, known: Known | None = None) -> None:
        self._spec = spec
        with within_precision():
            units = known.units if known else balanced_units(spec)
            spec = units.spec(spec)
            require_task(spec)
            self.known = known or Known(units=units, gains=law_gains(spec))
            self._factory = design_law(spec, self.known.gains)
        self.planner = self._factory if isinstance(self._factory, Planner) else None
        """An MPC's design and first plan, in balanced units."""
        self.optimal = self._factory.design if isinstance(self._factory, OptimalLaws) else None

    def __call__(self, runs: int, compiled: bool = False) -> Law:
        """The law at step 0. `compiled` needs a design that has no `obstacle`."""
        named = self.planner and self._spec.solver == "compiled"
        factory = self._compiled if compiled or named else self._factory
        return Scaled(factory(runs), self.known.units, self._spec)

    @cached_property
    def _compiled(self) -> LawFactory:
        assert self.planner is not None
        try:
            return CompiledPlanner(self.planner)
        except (ImportError, RuntimeError):  # No Numba here, or no folder for it to keep code in.
            return self.planner


def law_factory(
    spec: ControllerSpec, code: UserCode | None = None, known: Known | None = None
) -> LawFactory:
    """The law that `spec` names, built in or the user's."""
    require_code(spec.kind == "custom", code, "controller")
    return BalancedLaws(spec, known) if code is None else partial(Custom, spec, code)
