"""The limits on a plan's mean, tightened by the spread that the unlimited plan predicts.

mean + min(Φ⁻¹(1 − risk) · deviation, half the way from the limit to the target) ≤ limit
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from controller.design.course import Aim
from controller.design.mpc import MpcDesign
from controller.online.estimator import Belief
from controller.online.problem import StepProblem, whiten_present
from controller.online.solvers.least_distance import QpSolver
from controller.online.solvers.mean_limits import MeanLimits
from lossympc_core.arrays import Array, Mask


def on_link(by_state: Array, belief: Belief) -> Array:
    """(runs or 1, …) the mean of a map under the belief about the actuator's link."""
    return by_state if len(by_state) == 1 else np.tensordot(belief.links.actuator, by_state, axes=1)


def on_path(design: MpcDesign, aim: Aim | None) -> Array | float:
    """The signals of a plant that follows the target's path exactly."""
    spec, maps = design.spec, design.limits
    if aim is None or maps is None:
        return 0.0
    path, nx, N = aim.path, spec.model.nx, spec.horizon
    commands = path[:N, nx:]
    if spec.inputs_per_command > 1:
        commands = sliding_window_view(path[:-1, nx:], spec.inputs_per_command, axis=0).mT
    targets = np.concatenate([commands, path[1 : N + 1, maps.watched]], axis=None)
    signals: Array = targets.dot(maps.from_path[spec.model.nu :])
    return signals


class Signals:
    """The limited signals over the horizon, for a batch of runs. `target` is from `on_path`."""

    def __init__(
        self, design: MpcDesign, belief: Belief, problem: StepProblem, target: Array | float
    ) -> None:
        maps, spec, task = design.limits, design.spec, belief.task
        assert maps is not None
        self._S, self._inverse, self._soft = problem.S, problem.S_inverse, len(maps.stiffness)
        if maps.errors:
            size = 1 + design.loop.model.nx
            start = belief.moment()[:, :size, :size]
            Z, self._cross, self._squares = maps.errors(start, belief.links.sensors)
            if Z.size:
                self._S, self._inverse = whiten_present(Z)
        self.from_plan = on_link(maps.from_plan, belief)
        self._from_regressors = on_link(maps.from_regressors, belief)
        z = belief.links.joined(belief.estimate) - task.state
        mean = self._S[:, None, :, 0] @ self._from_regressors
        self.mean: Array = (mean + z[:, None] @ on_link(maps.from_start, belief))[:, 0] + target
        """(runs, signals) apart from the plan's share, which is its mean column @ `from_plan`."""
        if self._soft:
            self.mean[:, -self._soft :] += self._cross[:, 0]
        if spec.limits and spec.limits.has_rates:
            self.mean += task.last.dot(maps.from_path[: spec.model.nu])

    def deviation(self, whitened: Array, runs: Mask) -> Array:
        """The standard deviations in some of the runs, under the plan Θ̃ᵀ."""

        def some(batch: Array) -> Array:
            return batch if len(batch) == 1 else batch[runs]

        # The signals' coefficients on the whitened regressors that have no mean.
        Y, soft = some(self._S)[:, :, 1:].mT @ some(self._from_regressors), self._soft
        Y[:, : whitened.shape[1] - 1] += some(whitened)[:, 1:] @ some(self.from_plan)
        if soft:
            explained = some(self._inverse) @ some(self._cross)
            Y[:, :, -soft:] += explained[:, 1:]
        variance = np.square(Y).sum(axis=1)
        if soft:
            variance[:, -soft:] += np.maximum(some(self._squares) - np.square(explained).sum(1), 0)
        deviation: Array = np.sqrt(variance)
        return deviation


class Margins:
    """The tightened limits of a design."""

    def __init__(self, design: MpcDesign, qp: QpSolver) -> None:
        assert design.limits is not None
        self._design, self._maps, self._qp = design, design.limits, qp
        self._last: tuple[Aim | None, Array | float, Array, Array, Array] | None = None

    def _for_aim(self, belief: Belief) -> tuple[Array | float, Array, Array, Array]:
        """`on_path`, each signal's steady value, and the points half the way to its limits."""
        spec, maps, aim, last = self._design.spec, self._maps, belief.task.aim, self._last
        if last and last[0] is aim and not spec.offset_free:
            return last[1:]
        nx, nu = spec.model.nx, spec.model.nu
        steady = aim.steady if aim else np.zeros(nx + nu)
        rest = np.concatenate([steady[nx:], [0.0], steady[:nx]])[None]
        if spec.offset_free:
            rest = rest - np.pad(belief.estimate[:, nx : nx + nu], ((0, 0), (0, 1 + nx)))
        home = np.minimum(np.maximum(rest.take(maps.home, axis=1), maps.low), maps.high)
        target = on_path(self._design, aim)
        self._last = last = aim, target, home, (home + maps.low) / 2, (home + maps.high) / 2
        return last[1:]

    def __call__(
        self, belief: Belief, problem: StepProblem, whitened: Array
    ) -> tuple[MeanLimits, Mask] | None:
        """The limits on the mean column, and where the unlimited plan Θ̃ᵀ passes them."""
        maps, limits, task = self._maps, self._design.spec.limits, belief.task
        target, home, below, above = self._for_aim(belief)
        signals = Signals(self._design, belief, problem, target)
        reached = signals.mean + (whitened[:, :1] @ signals.from_plan)[:, 0]
        # Only a mean over half the way to a limit can meet a margin, so most steps end here.
        if not np.count_nonzero(beyond := (reached < below) | (reached > above)):
            return None
        near = np.logical_or.reduce(beyond, axis=1)
        margin = np.zeros(reached.shape)
        margin[near] = maps.deviations * signals.deviation(whitened, near)
        low, high = np.minimum(maps.low + margin, below), np.maximum(maps.high - margin, above)
        if limits and limits.has_rates:
            # The way home at half the greatest rate always stays open, so that there is a plan.
            count, inputs = len(maps.steps), maps.home[: len(maps.steps)]
            last, reach = task.last[:, inputs], maps.steps * limits.du_max[inputs] / 2
            way = last + np.clip(home[:, :count] - last, -reach, reach)
            low[:, :count] = np.minimum(low[:, :count], way)
            high[:, :count] = np.maximum(high[:, :count], way)
        binds = np.logical_or.reduce((reached < low) | (reached > high), axis=1)
        return MeanLimits(
            signals.from_plan, low - signals.mean, high - signals.mean, self._qp
        ), binds
