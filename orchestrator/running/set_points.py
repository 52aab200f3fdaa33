"""Check a live change of the reference, before the run hears of it."""

import numpy as np
from numpy.typing import ArrayLike

from controller.design.targets import Targets
from lossympc_core.errors import InputError
from lossympc_core.limits import OVERFLOW
from lossympc_core.scenario import shapes
from lossympc_core.scenario.model import Scenario
from lossympc_core.scenario.specs import controller_spec
from lossympc_core.wire.messages import Retarget


def typed_reference(text: str) -> str | list[str]:
    """The numbers of a reference as it is typed, such as 0.5 or [1, 0]."""
    words = text.strip().strip("[]").replace(",", " ").split()
    return words[0] if len(words) == 1 else words


def retarget(scenario: Scenario, value: ArrayLike, at: int | None, place: str) -> Retarget:
    """The message that asks for `value` from step `at`, or as soon as possible."""
    spec = controller_spec(scenario)
    if (reference := spec.reference) is None:
        remedy = "Start the run with one, such as by --set reference.value=0"
        raise InputError(place, "this run has no [reference] to change", remedy)
    if at is not None and (not isinstance(at, int | np.integer) or at < 1):
        raise InputError("--at", f"found {at}", "Give a step from 1 on, as step 0 is planned first")
    if any(change.announced and change.at == at for change in reference.changes):
        raise InputError("--at", f"step {at} has an announced change", "Choose another step")
    try:
        numbers = np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError):
        numbers = np.array(np.nan)
    if not (np.abs(numbers) < OVERFLOW).all():
        remedy = f"Give a finite number for {', '.join(reference.names)}, such as 1 or [1, 0]"
        raise InputError(place, f"found {str(value)[:60]}", remedy)
    why = f"one for each of {', '.join(reference.names)}"
    vector = shapes.vector(numbers, place, len(reference.H), why)
    Targets(spec, reference).require_reachable(vector[None], place)
    return Retarget(k=int(at or 0), reference=vector.tolist(), soonest=at is None)
