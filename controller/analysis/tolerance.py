"""The longest bursts and the longest delay for which a design still exists."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from controller.design import riccati
from controller.design.gains import feedback_problem
from controller.design.links import linked_plant
from controller.design.mpc import design_mpc
from controller.online.first_plan import first_plan
from controller.online.optimiser import Optimiser
from lossympc_core import limits
from lossympc_core.arrays import spectral_radius
from lossympc_core.errors import DesignError, InfeasibleError
from lossympc_core.scenario.designed import SensorModel
from lossympc_core.scenario.specs import ControllerSpec

# A link whose bursts may be this long on average is not needed for stability.
ENDLESS = 10_000.0
# Bursts are found to this ratio, by searches for a gain that give up sooner than a design's.
CLOSE, STEPS = 1.01, 256
# A longer delay is tried while its terminal cost has at most this many numbers: about a second.
MOST_ENTRIES = 15_000


def explicit_sensors(spec: ControllerSpec) -> tuple[SensorModel, ...]:
    """The sensors' links, also where the spec has only `arrival`."""
    chain: dict[str, Any] = {"start": [1], "transition": [[1]], "loss": [1 - spec.arrival]}
    outputs = tuple(range(spec.model.ny))
    return spec.sensors or (SensorModel(name="sensor", **chain, outputs=outputs, lag=0),)


def longest_burst(spec: ControllerSpec, link: int | None, rate: float) -> float | None:
    """The longest mean burst, at this loss rate, for which a stabilising gain is found.

    The link, a sensor's or with None the actuator's, gets two states, and the others stay as they
    are. None if there is no gain even for independent loss.
    """
    sensors = list(explicit_sensors(spec))

    def tolerated(burst: float) -> bool:
        r, p = 1 / burst, rate / (1 - rate) / burst
        chain = {"start": np.eye(2)[0], "loss": np.eye(2)[1]}
        chain["transition"] = np.array([[1 - p, p], [r, 1 - r]])
        if link is None and spec.actuator:
            trial = spec.model_copy(update={"actuator": spec.actuator.model_copy(update=chain)})
            plant, start = feedback_problem(trial)
            return riccati.some_feedback(plant, spec.cost.weight, start, STEPS) is not None
        sensors[link or 0] = sensors[link or 0].model_copy(update=chain)
        plant = linked_plant(spec.model_copy(update={"sensors": tuple(sensors)}))
        return riccati.some_observer(plant.model, plant.sensors, STEPS) is not None

    low, high, growth = 1 / (1 - rate), ENDLESS, spectral_radius(spec.model.A) ** 2
    if growth > 1 and (link is None or len(sensors) == 1):
        high = min(high, 1 / (1 - 1 / growth) / CLOSE**0.5)  # (1 − r) ρ(A)² < 1 is necessary.
    if not tolerated(low):
        return None
    if high > low and tolerated(high):
        return math.inf if high == ENDLESS else high
    while high > CLOSE * low:
        middle = math.sqrt(low * high)
        low, high = (middle, high) if tolerated(middle) else (low, middle)
    return low


def longest_delay(spec: ControllerSpec, feasible_now: bool = False) -> tuple[int | None, bool]:
    """The most steps of lag, on every sensor, at which the first plan meets the budgets.

    Also whether one more fails; if not, it is the longest that was tried. None if even 0 fails.
    """

    def delayed(lag: int) -> ControllerSpec:
        sensors = tuple(one.model_copy(update={"lag": lag}) for one in explicit_sensors(spec))
        return spec.model_copy(
            update={"sensors": sensors, "solver": "auto", "M": None, "limits": None}
        )

    def affordable(lag: int) -> bool:
        try:
            plant = linked_plant(delayed(lag))
        except DesignError:
            return False
        size: int = plant.model.nx + plant.A.shape[1]
        return len(plant.sensors) * len(plant.actuator) * size**2 <= MOST_ENTRIES

    def feasible(lag: int) -> bool:
        if feasible_now and all(one.lag == lag for one in explicit_sensors(spec)):
            return True
        design = design_mpc(delayed(lag))
        try:
            first_plan(design, Optimiser(design))
        except InfeasibleError:
            return False
        return True

    now = min(one.lag for one in explicit_sensors(spec))
    most = max(_last_true(affordable, now, limits.MAX_LAG), now)
    longest = _last_true(feasible, now, most)
    return (None if longest < 0 else longest), longest < most


def _last_true(holds: Callable[[int], bool], guess: int, most: int) -> int:
    """The last of 0 … `most` for which `holds` does, or −1. Large values are tried last."""
    low, high = -1, most + 1
    while high - low > 1:
        low, high = (guess, high) if holds(guess) else (low, guess)
        guess = min(2 * low + 2, most) if high > most else (low + high) // 2
    return low
