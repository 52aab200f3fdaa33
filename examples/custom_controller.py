"""Controllers of your own, to compare with ours on the same noise:

lossympc study examples/own_gains.toml --controller lqg,examples/custom_controller.py:HoldLast
"""

import numpy as np

import lossympc


class HoldLast:
    """What many loops do today: PD control that repeats its last input when a packet is lost."""

    def __init__(self, spec):
        self.dt = spec.model.dt
        self.u, self.last, self.age, self.rate = np.zeros(1), spec.prior_mean[:1], 0, 0.0

    def act(self, y):
        self.age += 1
        if y is not None:
            self.rate += 0.2 * ((y - self.last) / (self.age * self.dt) - self.rate)
            self.u, self.last, self.age = -40 * y - 8 * self.rate, y, 0
        return self.u


class Gentle(lossympc.Controller):
    """The MPC, with a limit on how fast its input may change."""

    previous = 0.0

    def act(self, y):
        self.previous += np.clip(super().act(y) - self.previous, -2, 2)
        return self.previous
