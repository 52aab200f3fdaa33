"""What the theorem asks of the true plant and of the law."""

from collections.abc import Iterator

import numpy as np

from lossympc_core.scenario.model import Scenario
from lossympc_core.scenario.specs import plant_spec
from orchestrator.checking.report import MEASURE, Finding


def conditions(scenario: Scenario) -> Iterator[Finding]:
    """A warning for each that is not met."""
    plant, prior, true = scenario.plant, scenario.prior, plant_spec(scenario)
    from_prior = np.array_equal(true.start, prior.mean) and np.array_equal(
        true.start_covariance, prior.covariance
    )
    limits = [np.isfinite(side).any() for side in (plant.u_min, plant.u_max) if side is not None]
    broken = {
        "published-law": (
            scenario.controller.kind == "mpc-paper",
            "mpc-paper is the law as published, whose proof has a gap: it can exceed its bounds. "
            'kind = "mpc" keeps them.',
        ),
        "saturation": (
            any(limits),
            "The plan ignores the actuator's limits, so the guarantee lapses when the input "
            "saturates. Give them under [limits] instead, and the plan allows for them.",
        ),
        "start-not-from-prior": (
            not from_prior,
            "The guarantee is an average over x_0 drawn from the prior, and plant.x0 sets another "
            "start.",
        ),
        "non-gaussian": (
            plant.noise != "gaussian",
            f"With {plant.noise} noise the Kalman filter is only the best linear one, so the "
            f"guarantee is approximate{MEASURE}.",
        ),
        "own-dynamics": (
            plant.dynamics is not None,
            "The guarantee is for the linear model, and plant.dynamics replaces it.",
        ),
    }
    for code, (holds, message) in broken.items():
        if holds:
            yield Finding(code, "warning", message)
