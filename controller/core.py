"""Build the control law that a scenario names. No I/O."""

from collections.abc import Callable
from functools import partial

from controller.custom import Custom
from controller.gains import feedback_gain, require_detectable, require_observer
from controller.law import Law
from controller.lqg import Lqg
from controller.mpc import Design
from lossympc_core.scenario.specs import ControllerSpec
from lossympc_core.usercode import UserCode, require_code

LawFactory = Callable[[int], Law]
"""From a number of runs to a law at step 0."""


def design_law(spec: ControllerSpec, code: UserCode | None = None) -> LawFactory:
    """Do the offline work once. An impossible design raises DesignError."""
    require_code(spec.kind == "custom", code, "controller")
    if code is not None:
        return partial(Custom, spec, code)
    if spec.kind.startswith("mpc"):
        return Design(spec)
    K = feedback_gain(spec)
    require_detectable(spec.model)
    require_observer(spec.model, spec.arrival)
    return partial(Lqg, spec, K)
