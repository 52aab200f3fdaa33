"""First-moment budgets, beside at most one quadratic budget, by OSQP.

OSQP takes no quadratic constraint. With that budget's multiplier ν fixed, the rest is a QP in the
mean input alone, and the budget falls as ν rises. So a scalar search on ν wraps the QP.
"""

import numpy as np
import osqp
from scipy import sparse
from scipy.optimize import brentq

from controller.design.mpc import MpcDesign
from controller.online.solvers.base import DiagonalProblem
from controller.online.solvers.general import GeneralSolver
from lossympc_core.arrays import Array

# OSQP's default, 1e-3, would leave the budgets exceeded by that much.
TOLERANCE = 1e-10
RHO = 1.0
# ν is bracketed by growing it a hundredfold at a time, over this many rounds.
BRACKET_ROUNDS = 15


class _Unsolved(Exception):
    """OSQP found no accurate solution. It returns finite numbers even then."""


class OsqpSolver(GeneralSolver):
    """See the module."""

    name = "osqp"

    def __init__(self, design: MpcDesign) -> None:
        super().__init__(design)
        n, rows = self._mean, max(len(design.linear), 1)
        self._qp = osqp.OSQP()
        self._qp.setup(
            P=sparse.identity(n, format="csc"),
            q=np.zeros(n),
            A=sparse.csc_matrix(np.ones((rows, n))),
            l=np.full(rows, -np.inf),
            u=np.zeros(rows),
            eps_abs=TOLERANCE,
            eps_rel=TOLERANCE,
            scaling=0,  # The QP is posed with unit rows and a unit Hessian.
            adaptive_rho_interval=25,  # By count, not by time, so that runs repeat.
            warm_starting=False,  # No run may depend on the one before it in a batch.
            verbose=False,
        )

    def _nearest(self, rows: Array, room: Array) -> Array:
        """The shortest z with rows @ z ≤ room."""
        if np.all(room >= 0):
            return np.zeros(rows.shape[1])
        lengths = np.linalg.norm(rows, axis=1)
        if np.any(room[lengths == 0] < 0):
            raise _Unsolved
        lengths[lengths == 0] = 1.0
        distance = -(room / lengths).min()
        self._qp.update(Ax=(rows / lengths[:, None]).ravel("F"), u=room / lengths / distance)
        self._qp.update_settings(rho=RHO)
        result = self._qp.solve(raise_error=False)
        if result.info.status != "solved":
            raise _Unsolved
        z: Array = distance * result.x
        return z

    def _step(self, problem: DiagonalProblem, limits: Array) -> Array | None:
        n, (rows, room) = self._mean, self._first_moments(problem, limits)
        d = to_least = np.zeros(problem.gradient.shape[2])
        allowed = np.inf
        for curvature in self._curvatures:
            square = curvature.complete(problem)
            d, to_least = curvature.d_safe, square.to_least[0]
            allowed = limits[curvature.form - 1] - square.least[0]

        def step(nu: float) -> Array:
            hessian = 1 + nu * d
            s: Array = -nu * d * to_least / hessian
            stretch = hessian[:n] ** -0.5
            s[:n] += stretch * self._nearest(rows * stretch, room - rows @ s[:n])
            return s

        def shortfall(nu: float) -> float:
            """Nearly straight in ν, and zero where the quadratic budget is just met."""
            return float(1 - np.sqrt(allowed / (d @ (step(nu) + to_least) ** 2)))

        try:
            if allowed == np.inf or shortfall(0.0) <= 0:
                return step(0.0)
            low, high = 0.0, 1 / d.max()
            for _ in range(BRACKET_ROUNDS):
                if shortfall(high) <= 0:
                    return step(
                        brentq(shortfall, low, high, xtol=1e-300, rtol=TOLERANCE, disp=False)
                    )
                low, high = high, 100 * high
        except _Unsolved:
            pass
        return None
