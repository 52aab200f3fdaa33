"""The Kalman filter's mean error covariance after each step's measurement, by sampling losses."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.algebra.kalman import kalman_gain, next_covariance
from controller.design.links import LinkedPlant
from lossympc_core.arrays import Array

# The loss patterns come in this many groups, whose spread gives the sampling error.
GROUPS = 16
# The filter is followed until the discount has fallen to this, since it may settle only slowly.
FADED = 1e-5
# Patterns times steps, for a plant of a few states. That takes about a fifth of a second.
WORK, MOST_PATTERNS = 120_000, 8192
# Steps are pooled in spans of this share of their number.
SPAN = 0.02
# The design may not depend on a run's seed, which the controller never gets.
SEED = 0


class Covariances(NamedTuple):
    """Step k has the mean `means[:, span[k]]`. The last span stands for all later steps."""

    means: Array
    """(GROUPS, spans, nx²)"""
    span: NDArray[np.intp]


def sampled_steps(discount: float) -> int:
    """How long the filter is followed, once packets can arrive."""
    return math.ceil(math.log(FADED, discount))


def filtered_covariances(plant: LinkedPlant, discount: float) -> Covariances:
    """The patterns are thinned out as the discount falls."""
    model, chain, rng = plant.model, plant.sensors, np.random.default_rng(SEED)
    span, ends = np.zeros(sampled_steps(discount) + chain.lead_in[0] + 1, dtype=np.intp), 0
    while (ends := ends + max(int(SPAN * ends), 1)) < len(span):
        span[ends:] += 1
    patterns = min(WORK * (1 - discount) / max(model.nx**2 / 16, 1), MOST_PATTERNS)
    each = np.ceil(patterns / GROUPS * discount ** np.arange(len(span))).astype(int)
    P, odds = np.tile(plant.prior_covariance, (GROUPS * each[0], 1, 1)), chain.start[None]
    sums = np.zeros((span[-1] + 1, GROUPS, model.nx**2))
    for k, runs in enumerate(GROUPS * each):
        P, draws = P[:runs], rng.random((runs, 1 + chain.arrival.shape[1]))
        state = (draws[:, :1] >= odds[:runs].cumsum(axis=1)[:, :-1]).sum(axis=1)
        present = (draws[:, 1:] < chain.arrival[state]) @ chain.carries
        gain = kalman_gain(model, P, None if present.shape[1] == 1 else present > 0)
        gain *= present[:, None, :]
        sums[span[k]] += (P - gain @ (model.C @ P)).reshape(each[k], GROUPS, -1).mean(axis=0)
        P, odds = next_covariance(model, P, model.A @ gain), chain.transition[state]
    return Covariances(sums.swapaxes(0, 1) / np.bincount(span)[:, None], span)
