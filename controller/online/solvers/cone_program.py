"""Any set of budgets, as a second-order cone program for CVXPY and Clarabel.

It is posed once, with parameters, in the diagonal coordinates. Each cone is scaled to unit radius
and the step to about unit length, since the paper's own scaling spans thirteen decades.
"""

import warnings

import cvxpy as cp
import numpy as np
from scipy import sparse

from controller.design.mpc import MpcDesign
from controller.online.solvers.base import DiagonalProblem
from controller.online.solvers.general import GeneralSolver
from lossympc_core.arrays import Array


class CvxpySolver(GeneralSolver):
    """See the module."""

    name = "cvxpy"

    def __init__(self, design: MpcDesign) -> None:
        super().__init__(design)
        size, linear = design.diagonal.size, len(design.linear)
        self._s = cp.Variable(size)
        self._cones, constraints = [], []
        for curvature in self._curvatures:
            root = sparse.diags_array(np.sqrt(curvature.d_safe))
            root = root if curvature.rotation is None else root @ curvature.rotation
            gain, offset = cp.Parameter(), cp.Parameter(size)
            constraints.append(cp.norm(gain * (root @ self._s) + offset) <= 1)
            self._cones.append((curvature, gain, offset))
        if linear:
            self._rows, self._room = cp.Parameter((linear, self._mean)), cp.Parameter(linear)
            constraints.append(self._rows @ self._s[: self._mean] <= self._room)
        self._program = cp.Problem(cp.Minimize(cp.norm(self._s)), constraints)

    def _step(self, problem: DiagonalProblem, limits: Array) -> Array | None:
        rows, room = self._first_moments(problem, limits)
        lengths = np.maximum(np.linalg.norm(rows, axis=1), np.finfo(float).tiny)
        # Each budget alone needs a step at least this long.
        distances, radii = list(-room / lengths), []
        for curvature, _, offset in self._cones:
            square = curvature.complete(problem)
            radii.append(np.sqrt(limits[curvature.form - 1] - square.least[0]))
            centre = np.sqrt(curvature.d_safe) * square.to_least[0]
            if not np.isfinite(centre / radii[-1]).all():
                return None
            offset.value = centre / radii[-1]
            slope = np.linalg.norm(curvature.d_safe * square.to_least[0])
            distances.append((centre @ centre - radii[-1] ** 2) / (2 * slope))
        scale = np.nanmax(distances)
        if not 0 < scale < np.inf:
            return None
        for (_, gain, _), radius in zip(self._cones, radii, strict=True):
            gain.value = scale / radius
        if len(room):
            # A budget too slack to matter, or left out, becomes 0 ≤ 1.
            matters = room / lengths / scale < 1e9
            self._rows.value = rows / lengths[:, None] * matters[:, None]
            self._room.value = np.where(matters, room / lengths / scale, 1.0)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # An inaccurate solve is counted, not printed.
                self._program.solve(solver=cp.CLARABEL, warm_start=False, max_threads=1)
        except cp.SolverError:
            return None
        return scale * self._s.value if self._program.status == cp.OPTIMAL else None
