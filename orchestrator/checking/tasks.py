"""What set-points, loads and limits do to the guarantee, and whether the horizon suits them."""

from collections.abc import Iterator

import numpy as np

from controller.analysis.tail import tail_inputs
from controller.design.course import Course
from controller.design.gains import damping
from controller.design.mpc import design_mpc
from controller.design.targets import require_within_limits
from controller.laws.mpc import Planner
from lossympc_core.arrays import Array
from lossympc_core.errors import DesignError
from lossympc_core.scenario.model import Scenario
from lossympc_core.scenario.specs import ControllerSpec, controller_spec, plant_spec
from lossympc_core.scenario.tasks import Schedule
from orchestrator.checking.report import MEASURE, Finding
from orchestrator.words import number

# How far past the horizon the fixed gain's inputs are followed.
TAIL_STEPS = 100


def _values(schedule: Schedule, steps: int) -> tuple[list[int], Array]:
    """The steps of the run at which a schedule may change, and its values there."""
    starts = {*range(len(schedule.values)), *(change.at for change in schedule.changes)}
    at = sorted(k for k in starts if k < steps)
    return at, np.array([schedule.at(k) for k in at])


def lapses(scenario: Scenario, planner: Planner) -> Iterator[Finding]:
    """Where the theorem does not reach."""
    spec, load = controller_spec(scenario), plant_spec(scenario).load
    if spec.limits:
        now = (
            "They shape the first plan"
            if planner.first.optimum.limited[0]
            else "Noise can reach them"
        )
        message = f"The theorem does not cover limits. {now}, so there is no guarantee{MEASURE}."
        yield Finding("limits", "warning", message)
    for budget, limit in zip(spec.budgets, planner.first.limits, strict=True):
        if planner.first.optimum.raised[0] and limit > budget.bound:
            message = (
                f"Limits come first, so the first plan raises {budget.name} from {budget.bound:g} "
                f"to {number(limit)}. Widen the limits, or lengthen controller.horizon."
            )
            yield Finding("raised", "warning", message)
    zero = bool(spec.actuator and spec.actuator.on_loss == "zero")
    if spec.offset_free:
        message = (
            "offset_free models the load as a random walk, which the true load is not, so there "
            f"is no guarantee{MEASURE}."
        )
        if zero:
            message += ' An offset remains under on_loss = "zero": use "hold" or "buffer".'
        yield Finding("offset-free", "warning", message)
    elif load and _values(load, scenario.run.steps)[1].any():
        message = (
            "The controller is not told plant.load, so the guarantee does not apply, and an offset "
            "remains. controller.offset_free = true removes it"
        )
        message += ', with on_loss = "hold" or "buffer".' if zero else "."
        yield Finding("load", "warning", message)
    if spec.reference:
        yield from reference_findings(spec, scenario.run.steps)
    if damping(spec) < 1:
        message = "No input moves some mode on the unit circle, so K is the discounted LQ gain."
        yield Finding("marginal-mode", "info", message)


def reference_findings(spec: ControllerSpec, steps: int) -> Iterator[Finding]:
    """What the reference's changes do to an MPC's guarantee."""
    course, nx = Course(spec), spec.model.nx
    reference, (at, values) = course.reference, _values(course.reference, steps)
    told = {change.at: change.announced for change in reference.changes}
    moves = [at[i + 1] for i in np.flatnonzero(np.diff(values, axis=0).any(axis=1))]
    surprises = [k for k in moves if not told.get(k, reference.announced)]
    if surprises:
        more = f" and {len(surprises) - 1:,} more times" * (len(surprises) > 1)
        message = (
            f"The reference changes without notice at step {surprises[0]:,}{more}. Each change "
            "starts a new promise with fresh budgets. `check` gives the first one's bounds."
        )
        yield Finding("new-promises", "info", message)
    if spec.actuator and course.moving:
        message = (
            "A lost command takes the plant off an announced path that moves, which the theorem "
            f"does not allow for, so there is no guarantee{MEASURE}."
        )
        yield Finding("moving-path", "warning", message)
    if spec.actuator and spec.actuator.on_loss == "zero" and course.targets(values)[:, nx:].any():
        message = (
            'The target needs an input, but on_loss = "zero" applies none after a loss. That '
            'leaves an offset and no guarantee: "hold" and "buffer" keep both.'
        )
        yield Finding("zero-off-target", "warning", message)


def overload(scenario: Scenario) -> Iterator[Finding]:
    """A load that the input cannot hold at the reference, within its limits."""
    spec, load, steps = controller_spec(scenario), plant_spec(scenario).load, scenario.run.steps
    if not (spec.limits and load):
        return
    course = Course(spec)
    at = sorted({*_values(load, steps)[0], *_values(course.reference, steps)[0]})
    targets = course.targets(np.array([course.reference.at(k) for k in at]))
    targets[:, spec.model.nx :] -= [load.at(k) for k in at]
    try:
        require_within_limits(spec, targets, "")
    except DesignError as error:
        message = f"Under plant.load, {error.cause}. Lighten the load, or widen the limit."
        yield Finding("overload", "warning", message)


def short_horizon(scenario: Scenario, planner: Planner) -> Iterator[Finding]:
    """Whether the first plan, or that for the largest unannounced step, ends beyond the limits."""
    design, spec = planner.design, planner.design.spec
    if spec.limits is None:
        return
    plans = {"the first plan": planner}
    if spec.reference and (jump := _largest_jump(spec, scenario.run.steps)):
        at, start, changed = jump
        try:
            plans[f"the plan for the change at step {at:,}"] = Planner(
                design_mpc(spec.model_copy(update=changed | {"prior_mean": start}), design.gains)
            )
        except DesignError:
            return
    beyond = {}
    for name, one in plans.items():
        u = tail_inputs(one.design, one.first.theta, TAIL_STEPS)
        beyond[name] = (u < spec.limits.u_min) | (u > spec.limits.u_max)
    name = max(beyond, key=lambda name: beyond[name].any(axis=1).sum())
    if not (steps := int(beyond[name].any(axis=1).sum())):
        return
    which = spec.limits.input_names[beyond[name].sum(axis=0).argmax()]
    message = (
        f"After its {spec.horizon} steps, {name} leaves {which} to a feedback that would pass its "
        f"limit in {steps} more."
    )
    if 2 * steps <= spec.horizon:
        yield Finding("short-horizon", "info", f"{message} A longer horizon would plan those too.")
        return
    message += (
        " So it does not see all that the limit costs, which can lose a plant that is unstable. "
        "Lengthen controller.horizon, or ask for a smaller or an announced step."
    )
    yield Finding("short-horizon", "warning", message)


def _largest_jump(spec: ControllerSpec, steps: int) -> tuple[int, Array, dict[str, object]] | None:
    """Its step, the steady state before it, and the spec's changes for a plan from there."""
    course, nx = Course(spec), spec.model.nx
    at, values = _values(course.reference, steps)
    told = {change.at: change.announced for change in course.reference.changes}
    states = course.targets(values)[:, :nx]
    sizes = np.vecdot(moves := np.diff(states, axis=0), moves @ spec.Q)
    sizes *= [not told.get(k, course.reference.announced) for k in at[1:]]
    if not sizes.any():
        return None
    i = int(sizes.argmax())
    after = course.reference.model_copy(update={"values": values[[i + 1]], "changes": ()})
    return at[i + 1], states[i], {"reference": after, "budgets": ()}
