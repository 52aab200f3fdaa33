"""Whether a limited plan ends where the fixed gain can take over."""

import numpy as np

from controller.design.course import Course
from controller.design.limits import mean_path
from controller.design.mpc import MpcDesign
from controller.online.first_plan import first_belief
from controller.online.margins import on_link
from lossympc_core.arrays import Array


def tail_inputs(design: MpcDesign, theta: Array, steps: int) -> Array:
    """(steps, nu) the means of the inputs after the horizon, under the first plan Θ."""
    belief, spec, N = first_belief(design), design.spec, design.spec.horizon
    start = belief.links.joined(belief.estimate) - belief.task.state
    plans = np.pad(theta[:, 0].reshape(N, -1, 1), ((0, steps), (0, 0), (0, 0)))
    # At the first step the innovations have mean zero.
    innovations = np.zeros((N + steps, spec.model.ny, 1))
    commands, _ = mean_path(design.loop, start.T, list(plans), list(innovations))
    mean: Array = on_link(commands, belief)[0, N:, : spec.model.nu, 0]
    course = Course(spec)
    return mean + [next(course).path[0, spec.model.nx :] for _ in range(N + steps)][N:]
