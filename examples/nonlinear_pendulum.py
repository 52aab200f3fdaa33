"""The true dynamics for nonlinear_pendulum.toml: gravity acts through the sine of the angle."""

import numpy as np
from scipy.integrate import odeint


def step(x, u, dt):
    """The next state without noise, with the input held for dt seconds."""

    def slope(state, _):
        angle, rate = state
        return rate, 9.8 * np.sin(angle) + u[0]

    return odeint(slope, x, [0, dt])[-1]
