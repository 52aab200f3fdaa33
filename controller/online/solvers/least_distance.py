"""The QP that limits lead to: minimise ½‖y‖² + fᵀy subject to low ≤ A y ≤ high.

The rows of A have unit length. Each solver gives None where it finds no solution.
"""

from collections.abc import Callable

import daqp
import numpy as np

from lossympc_core.arrays import Array

QpSolver = Callable[[Array, Array, Array, Array], Array | None]

TOLERANCE = 1e-10
ENDLESS = 1e30


def by_daqp(f: Array, A: Array, low: Array, high: Array) -> Array | None:
    """A dual active-set method, which is quickest on small dense problems."""
    sides = np.minimum(high, ENDLESS), np.maximum(low, -ENDLESS)
    y, _, flag, _ = daqp.solve(np.eye(len(f)), f, A, *sides, primal_tol=TOLERANCE)
    if flag <= 0:  # A command that is surely lost costs nothing, which makes rows nearly parallel.
        y, _, flag, _ = daqp.solve(
            np.eye(len(f)), f, A, *sides, primal_tol=TOLERANCE, sing_tol=1e-15
        )
    return np.asarray(y) if flag > 0 else None


def by_osqp(f: Array, A: Array, low: Array, high: Array) -> Array | None:
    """A cross-check by operator splitting."""
    import osqp
    from scipy import sparse

    qp, matrices = osqp.OSQP(), (sparse.identity(len(f), format="csc"), sparse.csc_matrix(A))
    # The interval is a count, not a time, so that runs repeat.
    settings = {"eps_abs": TOLERANCE, "eps_rel": TOLERANCE, "adaptive_rho_interval": 25}
    qp.setup(matrices[0], f, matrices[1], low, high, **settings, max_iter=100_000, verbose=False)
    result = qp.solve(raise_error=False)
    # "solved inaccurate" is within ten times the tolerance.
    return np.asarray(result.x) if result.info.status.startswith("solved") else None


def by_cvxpy(f: Array, A: Array, low: Array, high: Array) -> Array | None:
    """A cross-check by Clarabel's interior-point method."""
    import cvxpy as cp

    y, rows, room = cp.Variable(len(f)), np.vstack([A, -A]), np.append(high, -low)
    finite = np.isfinite(room)
    program = cp.Problem(
        cp.Minimize(cp.sum_squares(y) / 2 + f @ y), [rows[finite] @ y <= room[finite]]
    )
    try:
        program.solve(cp.CLARABEL, tol_gap_abs=TOLERANCE, tol_gap_rel=TOLERANCE, tol_feas=TOLERANCE)
    except cp.SolverError:
        return None
    return np.asarray(y.value) if program.status == cp.OPTIMAL else None


QP_SOLVERS: dict[str, QpSolver] = {"osqp": by_osqp, "cvxpy": by_cvxpy}
