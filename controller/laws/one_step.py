"""Both sides of the inequality on which the guarantee rests, at the first step."""

import numpy as np
from scipy.linalg import block_diag

from controller.laws.mpc import Planner
from lossympc_core.arrays import Array, square_root


def first_step_spending(planner: Planner) -> Array:
    """E[stage] + β E[μ_1] for each budget, which the proof needs to be at most μ_0.

    For each γ_0 both terms are quadratic in (x_0, v_0), so sigma points give it exactly.
    """
    spec, model = planner.design.spec, planner.design.spec.model
    root = square_root(block_diag(spec.prior_covariance, model.Sigma_v)).T
    points = np.sqrt(len(root)) * np.vstack([root, -root, root, -root])
    arrived = np.arange(len(points)) < len(points) // 2
    weights = np.where(arrived, spec.arrival, 1 - spec.arrival) / (len(points) // 2)
    x, v = spec.prior_mean + points[:, : model.nx], points[:, model.nx :]
    law = planner(len(points))
    law.plan()
    u = law.act((x @ model.C.T + v) * arrived[:, None], arrived)
    law.applied(u)
    law.plan()
    pairs = zip(spec.budgets, law.budgets.T, strict=True)
    return np.array([weights @ (one.stage(x, u) + one.discount * mu) for one, mu in pairs])
