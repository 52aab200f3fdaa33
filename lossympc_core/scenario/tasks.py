"""References, loads and limits as the plant and the controller get them."""

import bisect
from functools import cached_property

import numpy as np

from lossympc_core.arrays import Array
from lossympc_core.scenario.fields import Numbers, Section
from lossympc_core.scenario.model import Scenario
from lossympc_core.scenario.resolve_tasks import signal_names


class Change(Section):
    """From step `at` on, the value is `value`."""

    at: int
    value: Numbers
    announced: bool = False


class Schedule(Section):
    """Row k of `values` holds at step k, and the last row stays, until the first change."""

    values: Numbers
    changes: tuple[Change, ...]

    def at(self, k: int) -> Array:
        """The value at step k."""
        if past := bisect.bisect_right(self.changes, k, key=lambda change: change.at):
            return self.changes[past - 1].value
        row: Array = self.values[min(k, len(self.values) - 1)]
        return row


class Reference(Schedule):
    """What H x is to follow. `announced` is for the rows of `values`."""

    H: Numbers
    announced: bool
    names: tuple[str, ...]

    def as_announced(self) -> "Reference":
        """What is known before the run: the first value, and all that is announced."""
        values = self.values if self.announced else self.values[:1]
        changes = tuple(one for one in self.changes if one.announced or one.at == 0)
        return self.model_copy(update={"values": values, "changes": changes})

    def changed(self, k: int, value: Array) -> "Reference":
        """The reference from step k on, after a change there without notice."""
        later = (one for one in self.changes if one.at > k)
        return self.model_copy(update={"changes": (Change(at=k, value=value), *later)})


class Limits(Section):
    """A vector for each limit, with infinity where there is none."""

    u_min: Numbers
    u_max: Numbers
    du_max: Numbers
    x_min: Numbers
    x_max: Numbers
    risk: float
    input_names: tuple[str, ...]
    state_names: tuple[str, ...]

    @cached_property
    def has_rates(self) -> bool:
        """Whether any input has a limit on its change."""
        return bool(np.isfinite(self.du_max).any())

    def at_rest(self) -> Array:
        """The input before step 0: the nearest to zero that is allowed."""
        return np.minimum(np.maximum(self.u_min, 0.0), self.u_max)

    def clipped(self, command: Array, last: Array) -> Array:
        """Each input of `command` within the limits, as they follow one another after `last`."""
        nu, inputs = len(self.u_min), []
        for at in range(0, command.shape[1], nu):
            u = command[:, at : at + nu]
            if self.has_rates:
                u = np.minimum(np.maximum(u, last - self.du_max), last + self.du_max)
            inputs.append(last := np.minimum(np.maximum(u, self.u_min), self.u_max))
        return last if len(inputs) == 1 else np.hstack(inputs)


def reference_of(scenario: Scenario) -> Reference | None:
    """None without a [reference]."""
    if (table := scenario.reference) is None:
        return None
    H, names = scenario.plant.C, signal_names(scenario.plant, "output")
    if table.H is not None:
        states, H = signal_names(scenario.plant, "state"), table.H
        names = tuple(
            states[row.argmax()] if np.count_nonzero(row) == 1 == row.max() else f"row {i} of H"
            for i, row in enumerate(H, 1)
        )
    changes = tuple(
        Change(
            at=one.at,
            value=one.value,
            announced=table.announced if one.announced is None else one.announced,
        )
        for one in table.change
    )
    return Reference(
        values=table.value, changes=changes, H=H, announced=table.announced, names=names
    )


def load_of(scenario: Scenario) -> Schedule | None:
    """None without a plant.load."""
    if (table := scenario.plant.load) is None:
        return None
    changes = tuple(Change(at=one.at, value=one.value) for one in table.change)
    return Schedule(values=table.value, changes=changes)


def limits_of(scenario: Scenario) -> Limits | None:
    """None if no limit is finite."""
    if (table := scenario.limits) is None:
        return None
    (nx, nu), sides = scenario.plant.B.shape, {}
    for key in ("u_min", "u_max", "du_max", "x_min", "x_max"):
        given, endless = getattr(table, key), -np.inf if key.endswith("min") else np.inf
        sides[key] = np.full(nx if key[0] == "x" else nu, endless) if given is None else given
    if not any(np.isfinite(side).any() for side in sides.values()):
        return None
    inputs, states = (signal_names(scenario.plant, what) for what in ("input", "state"))
    return Limits(**sides, risk=table.risk, input_names=inputs, state_names=states)
