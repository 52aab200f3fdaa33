"""All that an MPC computes once, as one value that `check`, the laws and the studies share."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from controller.design.diagonal import Diagonal
from controller.design.forms import FixedLoop, Form, quadratic_form
from controller.design.gains import Gains, design_gains, require_finite_sums
from controller.design.limits import LimitMaps, limit_maps
from controller.design.links import linked_plant
from controller.design.moments import moment_map
from lossympc_core.arrays import Array
from lossympc_core.scenario.specs import ControllerSpec

# Against a command's usual weight in the cost, this is rounding.
RIDGE = 1e-12


@dataclass(frozen=True)
class MpcDesign:
    """Form 0 is the cost, and form i is budget i."""

    spec: ControllerSpec
    gains: Gains
    loop: FixedLoop
    forms: tuple[Form, ...]
    quadratic: tuple[int, ...]
    """The forms of the quadratic budgets. The first of them is diagonal."""
    linear: tuple[int, ...]
    """The forms of the first-moment budgets."""
    W: Array
    """(forms, a, n, n). This and the next two are the forms' own arrays, stacked."""
    from_start: Array
    base: Array
    moments: Callable[[Array, Array], list[Array]]
    diagonal: Diagonal
    """For the W of the first step. It serves every step unless the actuator's link has memory."""
    limits: LimitMaps | None


def design_mpc(spec: ControllerSpec, gains: Gains | None = None) -> MpcDesign:
    """The design for the given gains, or for the spec's own."""
    gains = gains or design_gains(spec)
    loop = FixedLoop(linked_plant(spec), gains)
    require_finite_sums(spec, loop.plant, gains.K)
    forms = tuple(quadratic_form(loop, one, spec.horizon) for one in (spec.cost, *spec.budgets))
    quadratic = tuple(f for f, budget in enumerate(spec.budgets, 1) if budget.quadratic)
    stages = spec.horizon if spec.policy == "affine" else 0  # Those whose ζ the plan may use.
    W = np.stack([form.W for form in forms])
    if spec.actuator:
        W[0] += np.diag(_ridge(spec, W[0]))
    first = np.tensordot(W, loop.plant.actuator.start, axes=(1, 0))
    budget = quadratic[0] if quadratic else None
    return MpcDesign(
        spec,
        gains,
        loop,
        forms,
        quadratic,
        linear=tuple(f for f in range(1, len(forms)) if f not in quadratic),
        W=W,
        from_start=np.hstack([form.from_start for form in forms]).mT.reshape(-1, W[:, 0, 0].size),
        base=np.dstack([form.base.reshape(len(loop.chain), -1).T for form in forms]),
        moments=moment_map(loop, forms, stages),
        diagonal=Diagonal(forms, first, budget, len(gains.K), spec.model.ny, stages),
        limits=limit_maps(spec, spec.limits, loop, forms[0]) if spec.limits else None,
    )


def _ridge(spec: ControllerSpec, W: Array) -> Array:
    """A command that is surely lost, or never played, costs nothing. This makes its plan zero."""
    usual = np.tile(spec.R.diagonal(), spec.inputs_per_command)
    nominal = np.outer(spec.discount ** np.arange(spec.horizon), usual).ravel()
    ridge: Array = RIDGE * np.maximum(nominal, np.diagonal(W, axis1=1, axis2=2).max(axis=0))
    return ridge
