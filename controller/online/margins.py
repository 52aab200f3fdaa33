"""The limits on a plan's mean, tightened by the spread that the unlimited plan predicts.

mean + min(Φ⁻¹(1 − risk) · deviation, half the way from the limit to the target) ≤ limit
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from controller.design.limits import LimitMaps
from controller.design.mpc import MpcDesign
from controller.online.estimator import Belief
from controller.online.problem import StepProblem, whiten_present
from controller.online.solvers.least_distance import QpSolver
from controller.online.solvers.mean_limits import MeanLimits
from lossympc_core.arrays import Array


def on_link(by_state: Array, belief: Belief) -> Array:
    """(runs or 1, …) the mean of a map under the belief about the actuator's link."""
    return by_state if len(by_state) == 1 else np.tensordot(belief.links.actuator, by_state, axes=1)


def predicted_signals(
    design: MpcDesign, maps: LimitMaps, belief: Belief, problem: StepProblem, whitened: Array
) -> tuple[Array, Array]:
    """Each signal's mean apart from the plan's share in it, and its standard deviation."""
    spec, task, S, inverse = design.spec, belief.task, problem.S, problem.S_inverse
    soft, size = len(maps.stiffness), 1 + design.loop.model.nx
    if maps.errors:
        Z, cross, squares = maps.errors(belief.moment()[:, :size, :size], belief.links.sensors)
        S, inverse = whiten_present(Z) if Z.size else (S, inverse)
    # The signals' coefficients on the whitened regressors, of which only the first has a mean.
    Y, unexplained = S.mT @ on_link(maps.from_regressors, belief), 0.0
    Y[:, 1 : whitened.shape[1]] += whitened[:, 1:] @ on_link(maps.from_plan, belief)
    if soft:
        Y[:, :, -soft:] += (explained := inverse @ cross)
        unexplained = np.maximum(squares - np.square(explained).sum(axis=1), 0.0)
    variance = np.einsum("rsm,rsm->rm", Y[:, 1:], Y[:, 1:])
    variance[:, variance.shape[1] - soft :] += unexplained
    z = belief.links.joined(belief.estimate) - task.state
    mean = Y[:, 0] + (z[:, None] @ on_link(maps.from_start, belief))[:, 0]
    mean += task.last.dot(maps.from_path[: spec.model.nu])
    if task.aim:
        path, nx, N = task.aim.path, spec.model.nx, spec.horizon
        commands = path[:N, nx:]
        if spec.inputs_per_command > 1:
            commands = sliding_window_view(path[:-1, nx:], spec.inputs_per_command, axis=0).mT
        targets = np.concatenate([commands, path[1 : N + 1, maps.watched]], axis=None)
        mean += targets.dot(maps.from_path[spec.model.nu :])
    return mean, np.sqrt(variance)


def tightened(
    design: MpcDesign, belief: Belief, problem: StepProblem, whitened: Array, qp: QpSolver
) -> MeanLimits:
    """The limits on the mean column, for the unlimited plan Θ̃ᵀ."""
    maps, limits, task, model = design.limits, design.spec.limits, belief.task, design.spec.model
    assert maps is not None and limits is not None
    mean, deviation = predicted_signals(design, maps, belief, problem, whitened)
    rest = np.zeros((len(mean), model.nu + 1 + model.nx))  # The steady input, 0, the steady state.
    if task.aim:
        rest[:, : model.nu], rest[:, -model.nx :] = np.split(task.aim.steady, [model.nx])[::-1]
    if design.spec.offset_free:
        rest[:, : model.nu] -= belief.estimate[:, model.nx : model.nx + model.nu]
    home = np.minimum(np.maximum(rest[:, maps.home], maps.low), maps.high)
    margin = maps.deviations * deviation
    low = maps.low + np.minimum(margin, (home - maps.low) / 2)
    high = maps.high - np.minimum(margin, (maps.high - home) / 2)
    if limits.has_rates:
        # The way home at half the greatest rate always stays open, so that there is a plan.
        count, inputs = len(maps.steps), maps.home[: len(maps.steps)]
        last, reach = task.last[:, inputs], maps.steps * limits.du_max[inputs] / 2
        way = last + np.clip(home[:, :count] - last, -reach, reach)
        low[:, :count], high[:, :count] = (
            np.minimum(low[:, :count], way),
            np.maximum(high[:, :count], way),
        )
    return MeanLimits(on_link(maps.from_plan, belief), low - mean, high - mean, qp)
