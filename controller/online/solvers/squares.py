"""A quadratic budget with its square completed around the unconstrained optimum t = −a.

Where the budget's curvature is diag(d), a step s from there gives it the value
least + Σ d (s + to_least)², with to_least = g/d for its slope g = b − d a.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from controller.design.mpc import MpcDesign
from controller.online.solvers.base import DiagonalProblem
from lossympc_core.arrays import Array


class Square(NamedTuple):
    """One budget in one problem, for a batch of runs."""

    to_least: Array
    """(runs, size) g/d."""
    least: Array
    """(runs,) the least value that the budget can take."""


@dataclass(frozen=True)
class Curvature:
    """The eigenvalues of a quadratic budget, and its eigenvectors unless it is the diagonal one."""

    form: int
    d: Array
    d_safe: Array
    rotation: Any = None
    """Sparse and orthogonal, from t to the coordinates in which this budget is diagonal."""

    @classmethod
    def of(cls, design: MpcDesign, form: int) -> "Curvature":
        """The curvature of one of `design.quadratic`."""
        basis = design.diagonal
        if form == design.quadratic[0]:
            return cls(form, basis.d, basis.d_safe)
        from scipy import sparse

        stages = []
        for j, padded in enumerate(basis.V):
            V = padded[:, j * basis.nu :]
            d, vectors = np.linalg.eigh(V.T @ basis.W[form] @ V)
            stages.append((d, basis.without_noise(d, form, j), vectors.T))
        ds, safe, blocks = zip(*(stages[j] for j in basis.stage_of_column), strict=True)
        return cls(form, np.concatenate(ds), np.concatenate(safe), sparse.block_diag(blocks, "csr"))

    def rotated(self, t: Array) -> Array:
        """t, as (runs, size), in the coordinates in which this budget is diagonal."""
        return t if self.rotation is None else (self.rotation @ t.T).T

    def slope(self, problem: DiagonalProblem) -> tuple[Array, Array]:
        """At the unconstrained optimum: g as (runs, size), and the budget's value as (runs,)."""
        a, b = self.rotated(problem.gradient[:, 0]), self.rotated(problem.gradient[:, self.form])
        slope = b - self.d * a
        return slope, problem.constant[:, self.form] - np.vecdot(b + slope, a)

    def complete(self, problem: DiagonalProblem) -> Square:
        """Complete the square."""
        slope, at_free = self.slope(problem)
        to_least = slope / self.d_safe
        return Square(to_least, at_free - np.vecdot(to_least, slope))
