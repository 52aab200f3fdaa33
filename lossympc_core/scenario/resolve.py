"""Check a scenario's sections against one another, and give every matrix its full shape."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lossympc_core import limits
from lossympc_core.arrays import Array
from lossympc_core.errors import InputError
from lossympc_core.scenario import resolve_tasks as tasks
from lossympc_core.scenario import shapes
from lossympc_core.scenario.model import (
    ConstraintSection,
    ControllerSection,
    PlantSection,
    Scenario,
)
from lossympc_core.scenario.resolve_links import resolve_actuator, resolve_channel

PER_STATE, PER_INPUT, PER_OUTPUT = "one for each state", "one for each input", "one for each output"

# The last stage's weight, discountᴺ, must leave room to be squared and inverted.
LEAST_STAGE_WEIGHT = 1e-100


def resolve(scenario: Scenario) -> Scenario:
    """The same scenario with full matrices. Resolving twice changes nothing."""
    plant = _plant(scenario.plant)
    (nx, nu), ny = plant.B.shape, len(plant.C)
    prior = {
        "mean": shapes.vector(scenario.prior.mean, "prior.mean", nx, PER_STATE),
        "covariance": shapes.semidefinite(
            scenario.prior.covariance, "prior.covariance", nx, PER_STATE
        ),
    }
    constraints = tuple(
        _constraint(constraint, f"constraint.{i}", nx, nu)
        for i, constraint in enumerate(scenario.constraint, 1)
    )
    controller = _controller(scenario.controller, nx, nu, ny)
    actuator = resolve_actuator(scenario.actuator) if scenario.actuator else None
    sent = 1 + (actuator.buffer or 0) if actuator and actuator.on_loss == "buffer" else 1
    _check_plan_size(controller, len(constraints), nx, sent * nu, ny)
    return scenario.model_copy(
        update={
            "plant": plant,
            "prior": scenario.prior.model_copy(update=prior),
            "channel": resolve_channel(scenario.channel, plant),
            "actuator": actuator,
            "reference": scenario.reference and tasks.resolve_reference(scenario.reference, plant),
            "limits": scenario.limits and tasks.resolve_limits(scenario.limits, plant),
            "controller": controller,
            "constraint": constraints,
        }
    )


def _maybe(shape: Callable[..., Array], array: Array | None, *args: Any) -> Array | None:
    return None if array is None else shape(array, *args)


def _plant(plant: PlantSection) -> PlantSection:
    if plant.time == "continuous" and plant.dt is None:
        raise InputError("plant.dt", "a continuous plant needs a sample time", "Add dt, in seconds")
    A = plant.A if plant.A.ndim == 2 else np.diag(shapes.matrix(plant.A, "plant.A", 1, None, "")[0])
    nx = len(A)
    A = shapes.matrix(A, "plant.A", nx, nx, "it is square")
    B = shapes.matrix(plant.B, "plant.B", nx, None, PER_STATE)
    C = shapes.matrix(plant.C, "plant.C", None, nx, PER_STATE)
    nu, ny = B.shape[1], len(C)
    if plant.D is not None and plant.D.any():
        raise InputError(
            "plant.D",
            "D is feedthrough, which must be zero",
            "Remove it. If you mean the matrix through which the disturbance enters, call it G",
        )
    # A flat G is a column when Sigma_w can be that of one disturbance, and else a diagonal.
    if plant.G.size == 1 or (plant.G.ndim == 1 and nx > 1 and plant.Sigma_w.size > 1):
        G = shapes.square(plant.G, "plant.G", nx, PER_STATE)
    else:
        G = shapes.matrix(plant.G, "plant.G", nx, None, PER_STATE)
    if plant.x0 is None and plant.x0_covariance is not None:
        cause = "it is the spread around x0, which is not given"
        raise InputError("plant.x0_covariance", cause, "Add plant.x0, or remove this key")
    u_min = _maybe(shapes.vector, plant.u_min, "plant.u_min", nu, PER_INPUT, True)
    u_max = _maybe(shapes.vector, plant.u_max, "plant.u_max", nu, PER_INPUT, True)
    low, high = (-np.inf if u_min is None else u_min), (np.inf if u_max is None else u_max)
    if np.any(low > high) or np.any(low == np.inf) or np.any(high == -np.inf):
        raise InputError(
            "plant.u_min", "no input lies between u_min and u_max", "Swap or widen them"
        )
    for what, size in (("state", nx), ("input", nu), ("output", ny)):
        for key in (f"{what}_names", f"{what}_units"):
            labels = getattr(plant, key)
            if labels is not None and len(labels) != size:
                cause = f"wanted {size} entries (one for each {what}), found {len(labels)}"
                raise InputError(f"plant.{key}", cause, 'Correct its length; "" leaves one blank')
    shaped = {
        "A": A,
        "B": B,
        "C": C,
        "D": None,
        "G": G,
        "Sigma_w": shapes.semidefinite(
            plant.Sigma_w, "plant.Sigma_w", G.shape[1], "one for each column of G"
        ),
        "Sigma_v": shapes.semidefinite(plant.Sigma_v, "plant.Sigma_v", ny, PER_OUTPUT, True),
        "x0": _maybe(shapes.vector, plant.x0, "plant.x0", nx, PER_STATE),
        "x0_covariance": _maybe(
            shapes.semidefinite, plant.x0_covariance, "plant.x0_covariance", nx, PER_STATE
        ),
        "u_min": u_min,
        "u_max": u_max,
        "load": plant.load and tasks.resolve_schedule(plant.load, "plant.load", nu, PER_INPUT),
    }
    return plant.model_copy(update=shaped)


def _controller(controller: ControllerSection, nx: int, nu: int, ny: int) -> ControllerSection:
    shaped = {
        "Q": shapes.semidefinite(controller.Q, "controller.Q", nx, PER_STATE),
        "R": shapes.semidefinite(controller.R, "controller.R", nu, PER_INPUT, True),
        "K": _maybe(shapes.matrix, controller.K, "controller.K", nu, nx, "inputs × states"),
        "M": _maybe(shapes.matrix, controller.M, "controller.M", nx, ny, "states × outputs"),
        "load_noise": _maybe(
            shapes.semidefinite, controller.load_noise, "controller.load_noise", nu, PER_INPUT, True
        ),
    }
    if controller.discount**controller.horizon < LEAST_STAGE_WEIGHT:
        cause = f"a discount of {controller.discount:g} leaves its last steps no weight at all"
        raise InputError("controller.horizon", cause, "Shorten it, or raise the discount")
    return controller.model_copy(update=shaped)


def _check_plan_size(law: ControllerSection, budgets: int, nx: int, nu: int, ny: int) -> None:
    N = law.horizon
    stages = N if law.policy == "affine" else 1
    entries = (1 + budgets) * (stages * (N * nu) ** 2 + stages**2 * ny * (nx + ny))
    entries += 10 * (stages * ny) ** 2
    if law.kind.startswith("mpc") and entries > limits.MAX_PLAN_ENTRIES:
        raise InputError(
            "controller.horizon",
            f"with {nx} states, {nu} inputs and {ny} outputs, a horizon of {N} needs "
            f"{entries:,} stored numbers, past the limit of {limits.MAX_PLAN_ENTRIES:,}",
            'Shorten the horizon, or set policy = "open-loop"',
        )


def _constraint(budget: ConstraintSection, place: str, nx: int, nu: int) -> ConstraintSection:
    quadratic = budget.H is not None or budget.Hu is not None
    if quadratic == (budget.h is not None or budget.hu is not None):
        raise InputError(
            place,
            "it mixes the two kinds of budget" if quadratic else "it weighs nothing",
            "Give H and/or Hu for a quadratic budget, or h and/or hu for a first-moment one",
        )
    if quadratic and budget.bound < 0:
        raise InputError(f"{place}.bound", "a sum of squares cannot be negative", "Raise the bound")
    if isinstance(budget.initial, float) and budget.initial > budget.bound:
        cause = f"{budget.initial:g} is above the bound, {budget.bound:g}"
        raise InputError(f"{place}.initial", cause, 'Choose at most the bound, or "least"')
    H = _maybe(shapes.matrix, budget.H, f"{place}.H", None, nx, PER_STATE)
    rows, why = (None, PER_INPUT) if H is None else (len(H), "rows of H × inputs")
    shaped = {
        "H": H,
        "Hu": _maybe(shapes.matrix, budget.Hu, f"{place}.Hu", rows, nu, why),
        "h": _maybe(shapes.vector, budget.h, f"{place}.h", nx, PER_STATE),
        "hu": _maybe(shapes.vector, budget.hu, f"{place}.hu", nu, PER_INPUT),
    }
    return budget.model_copy(update=shaped)
