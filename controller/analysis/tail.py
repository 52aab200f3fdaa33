"""Whether a limited plan ends where the fixed gain can take over."""

import numpy as np

from controller.design.mpc import MpcDesign
from controller.online.first_plan import first_belief
from controller.online.margins import on_link
from lossympc_core.arrays import Array


def tail_input(design: MpcDesign, theta: Array) -> Array:
    """(nu,) the mean of the first input after the horizon, under the first plan Θ."""
    assert design.limits is not None
    belief, spec = first_belief(design), design.spec
    # At the first step the innovations have mean zero.
    z = belief.links.joined(belief.estimate)[0] - belief.task.state
    omega = np.append(z, theta[:, 0])
    mean: Array = omega @ on_link(design.limits.tail, belief)[0, : len(omega)]
    aim = belief.task.aim
    return mean + aim.path[spec.horizon, spec.model.nx :] if aim else mean
