"""Build the control law that a scenario names. No I/O."""

from collections.abc import Callable
from functools import partial

from controller.design.gains import (
    Gains,
    design_gains,
    feedback_gain,
    require_detectable,
    require_observer,
)
from controller.design.mpc import design_mpc
from controller.laws.base import Law
from controller.laws.custom import Custom
from controller.laws.lqg import Lqg
from controller.laws.mpc import Planner
from lossympc_core.scenario.specs import ControllerSpec
from lossympc_core.usercode import UserCode, require_code

LawFactory = Callable[[int], Law]
"""From a number of runs to a law at step 0."""


def law_gains(spec: ControllerSpec) -> Gains:
    """The fixed gains of a built-in law. An impossible design raises DesignError."""
    if spec.kind.startswith("mpc"):
        return design_gains(spec)
    K = feedback_gain(spec)
    require_detectable(spec.model)
    return Gains(K=K, M=require_observer(spec.model, spec.arrival))  # LQG needs only that M exists.


def design_law(
    spec: ControllerSpec, code: UserCode | None = None, gains: Gains | None = None
) -> LawFactory:
    """Do the offline work once. `gains` are those of `law_gains`, if they are known already."""
    require_code(spec.kind == "custom", code, "controller")
    if code is not None:
        return partial(Custom, spec, code)
    gains = gains or law_gains(spec)
    if spec.kind.startswith("mpc"):
        return Planner(design_mpc(spec, gains))
    return partial(Lqg, spec, gains.K)
