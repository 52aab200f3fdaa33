"""Check a scenario's reference, load and limits, and give them their full shapes."""

from collections import Counter
from typing import Any, TypeVar

import numpy as np

from lossympc_core.arrays import Array
from lossympc_core.errors import InputError
from lossympc_core.scenario import shapes
from lossympc_core.scenario.model import LimitsSection, LoadSection, PlantSection, ReferenceSection

Scheduled = TypeVar("Scheduled", LoadSection, ReferenceSection)


def signal_names(plant: PlantSection, what: str) -> tuple[str, ...]:
    """Each "state", "input" or "output" as messages call it, such as "x3 (angle)"."""
    (nx, nu), ny = plant.B.shape, len(plant.C)
    letter, count = {"state": ("x", nx), "input": ("u", nu), "output": ("y", ny)}[what]
    names = enumerate(getattr(plant, f"{what}_names") or [""] * count, 1)
    return tuple(f"{letter}{i} ({name})" if name.strip() else f"{letter}{i}" for i, name in names)


def resolve_schedule(table: Scheduled, place: str, size: int, why: str) -> Scheduled:
    """`value` becomes a matrix with a row for each step, and the changes come in order."""
    changes = []
    for number, change in enumerate(table.change, 1):
        value = shapes.vector(change.value, f"{place}.change.{number}.value", size, why)
        changes.append(change.model_copy(update={"value": value}))
    for at, count in Counter(change.at for change in changes).items():
        if count > 1:
            raise InputError(
                f"{place}.change", f"two changes are at step {at}", "Remove or move one"
            )
    rows = table.value
    if size == 1 and rows.size in rows.shape:  # One signal's values, as a list or a row too.
        rows = rows.reshape(-1, 1)
    elif rows.ndim < 2 or rows.shape == (size, 1):
        rows = shapes.vector(rows, f"{place}.value", size, why)[None]
    rows = shapes.matrix(rows, f"{place}.value", None, size, f"{why}; a row for each step")
    ordered = tuple(sorted(changes, key=lambda change: change.at))
    return table.model_copy(update={"value": rows, "change": ordered})


def resolve_reference(table: ReferenceSection, plant: PlantSection) -> ReferenceSection:
    """H stays None where it is C."""
    if table.H is None:
        why = "one for each output, as reference.H is not given"
        return resolve_schedule(table, "reference", len(plant.C), why)
    H = shapes.matrix(table.H, "reference.H", None, len(plant.A), "one for each state")
    table = table.model_copy(update={"H": H})
    return resolve_schedule(table, "reference", len(H), "one for each row of reference.H")


def resolve_limits(table: LimitsSection, plant: PlantSection) -> LimitsSection:
    """Each limit becomes a vector. Limits that leave a signal no room are refused."""
    shaped: dict[str, Any] = {}

    def side(key: str, what: str, default: float) -> Array:
        size = len(signal_names(plant, what))
        if (given := getattr(table, key)) is None:
            return np.full(size, default)
        vector = shapes.vector(given, f"limits.{key}", size, f"one for each {what}", True)
        shaped[key] = vector
        return vector

    for letter, what in (("u", "input"), ("x", "state")):
        low, high = side(f"{letter}_min", what, -np.inf), side(f"{letter}_max", what, np.inf)
        for i in np.flatnonzero(low >= high):
            cause = (
                f"the limits of {signal_names(plant, what)[i]} cross: {letter}_min is {low[i]:g} "
                f"and {letter}_max is {high[i]:g}"
            )
            raise InputError(f"limits.{letter}_min", cause, "Swap or widen them; inf is no limit")
    for i in np.flatnonzero((rate := side("du_max", "input", np.inf)) <= 0):
        cause = f"{rate[i]:g} does not let {signal_names(plant, 'input')[i]} change at all"
        raise InputError("limits.du_max", cause, "Give the largest change in a step, or inf")
    return table.model_copy(update=shaped)
