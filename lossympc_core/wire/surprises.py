"""Unannounced changes of the reference reach the controller's process one at a time.

The plant keeps them, since it keeps the time, and passes each on as the step before it ends.
"""

import bisect

import numpy as np

from lossympc_core.arrays import Array
from lossympc_core.scenario.tasks import Change, Reference


class Surprises:
    """The changes that `Reference.as_announced` leaves out, and any that are made live."""

    def __init__(self, reference: Reference) -> None:
        self._rows = reference.values[: 1 if reference.announced else None]
        self._changes = {change.at: change for change in reference.changes}
        self._steps = sorted(self._changes)

    def before(self, steps: int) -> bool:
        """Whether a run of so many steps has any."""
        candidates = (*range(1, len(self._rows)), *self._steps)
        return any(0 < k < steps and self.at(k) is not None for k in candidates)

    def at(self, k: int) -> Array | None:
        """The new value, if the reference changes without notice at step k > 0."""
        if change := self._changes.get(k):
            return None if change.announced else change.value
        if k >= len(self._rows) or (self._steps and self._steps[0] < k):
            return None
        return None if np.array_equal(self._rows[k], self._rows[k - 1]) else self._rows[k]

    def first_free(self, k: int) -> int:
        """The first step from k on that has no announced change."""
        while k in self._changes and self._changes[k].announced:
            k += 1
        return k

    def add(self, k: int, value: list[float]) -> None:
        """Make a change at a free step."""
        self._changes[k] = Change(at=k, value=np.array(value))
        bisect.insort(self._steps, k)
