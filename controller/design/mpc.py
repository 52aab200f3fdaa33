"""All that an MPC computes once, as one value that `check`, the laws and the studies share."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from controller.design.diagonal import Diagonal
from controller.design.forms import FixedLoop, Form, quadratic_form
from controller.design.gains import Gains, design_gains
from controller.design.moments import moment_map
from lossympc_core.arrays import Array
from lossympc_core.scenario.specs import ControllerSpec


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
    """(forms, n, n). This and the next two are the forms' own arrays, stacked."""
    from_start: Array
    base: Array
    moments: Callable[[Array], tuple[Array, Array]]
    diagonal: Diagonal


def design_mpc(spec: ControllerSpec, gains: Gains | None = None) -> MpcDesign:
    """The design for the given gains, or for the spec's own."""
    gains, model = gains or design_gains(spec), spec.model
    loop = FixedLoop(model, gains, spec.arrival)
    forms = tuple(quadratic_form(loop, one, spec.horizon) for one in (spec.cost, *spec.budgets))
    quadratic = tuple(f for f, budget in enumerate(spec.budgets, 1) if budget.quadratic)
    stages = spec.horizon if spec.policy == "affine" else 0  # Those whose ζ the plan may use.
    return MpcDesign(
        spec,
        gains,
        loop,
        forms,
        quadratic,
        linear=tuple(f for f in range(1, len(forms)) if f not in quadratic),
        W=np.stack([form.W for form in forms]),
        from_start=np.vstack([form.from_start for form in forms]).T.copy(),
        base=np.column_stack([form.base.ravel() for form in forms]),
        moments=moment_map(loop, forms, stages),
        diagonal=Diagonal(forms, quadratic[0] if quadratic else None, model.nu, model.ny, stages),
    )
