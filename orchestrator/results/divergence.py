"""Whether a run has diverged. Each state is judged against a size of its own, in its own units."""

import math

import numpy as np
from scipy.linalg import block_diag, solve_discrete_are

from controller.design.course import Course
from controller.design.links import delayed_model
from lossympc_core.arrays import Array, Mask
from lossympc_core.loss.profiles import SequenceLoss
from lossympc_core.loss.statistics import loss_statistics
from lossympc_core.scenario.designed import designed_for
from lossympc_core.scenario.links import Link, actuator_link, sensor_links
from lossympc_core.scenario.model import Scenario
from lossympc_core.scenario.specs import ControllerSpec, LinearModel, controller_spec, plant_spec
from lossympc_core.scenario.tasks import Schedule

# A state this many times its size has diverged, even if it comes back.
RUNAWAY = 1e6
# A run must not end this far out. Bursts and tight budgets take a working loop to tens of sizes.
FAR = 100.0
# A state that has settled far out is not diverging. A steady drift doubles in the second half.
GROWN = 1.5
# The end of a run is this share of it, so that one late burst does not count.
END = 0.1
# Damping this slight lets the Riccati equation be solved with a neglected mode on the unit circle.
DAMPING = 1 - 1e-6
# The states that delays may add to the model, which keeps its Riccati equations quick.
DELAY_STATES = 200


def _gain(A: Array, B: Array, Q: Array, R: Array) -> Array:
    """(R + BᵀPB)⁻¹BᵀP for the Riccati solution P, or zero if there is none."""
    try:
        P = solve_discrete_are(DAMPING * A, B, Q, R)
        return np.linalg.solve(R + B.T @ P @ B, B.T @ P).astype(np.float64)
    except (np.linalg.LinAlgError, ValueError):
        return np.zeros_like(B.T)


def _pause(link: Link | None) -> int:
    """The most steps in a row that a pattern leaves without a packet."""
    if link and isinstance(link.loss, SequenceLoss) and link.loss.reading is None:
        return int(loss_statistics(link.loss).longest_burst or 0) * (link.loss.loss_rate < 1)
    return 0


def _slowed(scenario: Scenario, model: LinearModel) -> LinearModel:
    """The model with its outputs as old as they get by design: by a lag, and by a slow rate."""
    paced, lags = designed_for(scenario) == "channel", dict[int, int]()
    for link in sensor_links(scenario):
        pause = _pause(link) + _pause(actuator_link(scenario)) if paced else 0
        lags |= dict.fromkeys(link.outputs, link.lag + pause)
    added = max(sum(lags.values()), DELAY_STATES)
    return delayed_model(model, {i: age * DELAY_STATES // added for i, age in lags.items()})


def _extremes(schedule: Schedule, steps: int) -> tuple[Array, Array]:
    """For each entry, the value at which it is least, and that at which it is greatest."""
    changes = [change.value for change in schedule.changes if change.at < steps]
    values = np.vstack([schedule.values[:steps], *changes])
    return values[values.argmin(axis=0)], values[values.argmax(axis=0)]


def _targets(spec: ControllerSpec, steps: int) -> tuple[Array, Array]:
    """The state's first target, and as rows its widest moves."""
    nx = spec.model.nx
    if spec.reference is None:
        return np.zeros(nx), np.zeros((0, nx))
    course, (low, high) = Course(spec), _extremes(spec.reference, steps)
    return next(course).path[0, :nx], course.targets(high - low)[:, :nx]


@np.errstate(all="ignore")
def state_sizes(scenario: Scenario) -> Array:
    """(nx,) the greatest root mean square of each state's distance from its target.

    That is for the linear model, with its delays, under LQG control, whatever the scenario's law.
    The target's widest moves and the heaviest loads all come at the start.
    The means are over the steps 0, 1, 2 to 3, 4 to 7 and so on. A state that never moves gets
    infinity.
    """
    spec, true = controller_spec(scenario), plant_spec(scenario)
    model, noise = _slowed(scenario, spec.model), spec.model.Sigma_v / (spec.arrival or 1.0)
    A, B, C, nx = model.A, model.B, model.C, model.nx
    own, more = spec.model.nx, (0, nx - spec.model.nx)
    BK = -B @ _gain(A, B, np.pad(spec.Q, more), spec.R) @ A
    M = _gain(A.T, C.T, model.disturbance, noise).T
    # The pair (x, x̂) moves by `move`, and gains the covariance `added`, in `span` steps.
    corrected, driven = np.hstack([M @ C, np.eye(nx) - M @ C]), np.vstack([BK, A + BK])
    move = block_diag(A, 0 * A) + driven @ corrected
    added = block_diag(model.disturbance, 0 * A) + driven @ M @ noise @ M.T @ driven.T
    target, jumps = _targets(spec, scenario.run.steps)
    mean = np.concatenate([np.pad(one - target, more) for one in (true.start, spec.prior_mean)])
    spread = np.pad(true.start_covariance + spec.prior_covariance, more)
    start = np.outer(mean, mean) + block_diag(spread, 0 * A)
    jumps = np.tile(np.pad(jumps, ((0, 0), more)), 2)
    start += jumps.T @ jumps
    loads = np.vstack(_extremes(true.load, scenario.run.steps)) if true.load else 0 * B[:1]
    pushed = np.vstack([B, 0 * B]) @ loads.T  # How far each load has pushed in `span` steps.
    squares, span = start.diagonal(), 1
    while span < 2 * scenario.run.steps:
        later = move @ start @ move.T
        squares = np.maximum(squares, (later + added).diagonal() + (pushed**2).max(axis=1))
        pushed = pushed + move @ pushed
        start = (start + later) / 2  # What is left of the start, on average over the doubled span.
        move, added, span = move @ move, move @ added @ move.T + added, 2 * span
    return np.where(squares[:own] > 0, np.sqrt(squares[:own]), np.inf)


class Excursions:
    """How far out the states of some runs have been. Runs and studies both judge by it."""

    def __init__(self, sizes: Array, steps: int, runs: int) -> None:
        self.sizes, self._half = sizes, math.ceil(steps / 2)
        self._ending = math.ceil(END * steps)
        self._end = steps - self._ending
        self._peak, self._early, self._late = np.zeros((3, runs, len(sizes)))
        self._steps_far, self._ends_far = np.zeros(runs), np.zeros(runs, dtype=bool)

    def add(self, k: int, x: Array) -> None:
        """Take in the states less their targets (steps, runs, nx) from step k on."""
        out = np.abs(x)
        self._peak = np.maximum(self._peak, out.max(axis=0))
        if k + len(out) <= self._half:
            self._early = self._peak
        elif k < self._half:
            self._early = np.maximum(self._early, out[: self._half - k].max(axis=0))
        if len(late := out[max(self._end - k, 0) :]):
            self._late = np.maximum(self._late, late.max(axis=0))
            far = (late / self.sizes).max(axis=2) > FAR
            self._steps_far, self._ends_far = self._steps_far + far.sum(axis=0), far[-1]

    @np.errstate(all="ignore")
    def diverged(self) -> Mask:
        """(runs,) where a state ran away, or the run ends far out with a state still growing."""
        peak, early, late = (one / self.sizes for one in (self._peak, self._early, self._late))
        growing = (late > np.maximum(FAR, GROWN * early)).any(axis=1)
        stays_out = self._ends_far & (self._steps_far > self._ending / 2)
        found: Mask = (peak > RUNAWAY).any(axis=1) | (growing & stays_out)
        return found
