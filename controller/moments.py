"""Predicted second moments by recursion, with no enumeration of loss patterns.

With e = x − x̂ and ζ_i = γ_i (C e_i + v_i), the error obeys e_{i+1} = A e_i − A M ζ_i + G w_i,
whatever the plan is. The plan is a function of the regressor s = (1, ζ_0, …, ζ_{N−1}).
"""

import numpy as np

from controller.gains import error_map, error_source
from controller.linear_map import tabulate
from lossympc_core.arrays import Array
from lossympc_core.scenario.specs import LinearModel

# A stored map of this many numbers still fits in a processor's last cache.
STORED_ENTRIES = 2_000_000


class Moments:
    """E[s sᵀ] and E[s e_jᵀ], as linear functions of the second moment of (1, e_0)."""

    def __init__(self, model: LinearModel, M: Array, arrival: float, stages: int) -> None:
        self._model, self._M, self._arrival, self._stages = model, M, arrival, stages
        self.size = 1 + stages * model.ny
        """The length of s."""
        self._upper = np.triu_indices(1 + model.nx)
        self._positions = np.ravel_multi_index(self._upper, (1 + model.nx,) * 2)
        self._recursion = tabulate(self._recurse, self._upper[0].shape, STORED_ENTRIES)

    def __call__(self, start: Array) -> tuple[Array, Array]:
        """From E[(1, e_0)(1, e_0)ᵀ], as (runs, 1 + nx, 1 + nx), to two arrays.

        The first is the upper triangle of Z = E[s sᵀ], as (runs, size, size). The second is
        E[s e_jᵀ], as (runs, stages, size, nx), with zero in the rows of s that come after ζ_j.
        """
        runs, size = len(start), self.size
        flat = self._recursion(start.reshape(runs, -1).take(self._positions, axis=1))
        Z = flat[:, : size * size].reshape(runs, size, size)
        return Z, flat[:, size * size :].reshape(runs, self._stages, size, self._model.nx)

    def _recurse(self, upper: Array) -> Array:
        model, arrival = self._model, self._arrival
        C, F, nx, ny = model.C, model.A @ self._M, model.nx, model.ny
        second_moment = error_map(model, self._M, arrival)
        source = error_source(model, self._M, arrival)
        runs = len(upper)
        start = np.empty((runs, 1 + nx, 1 + nx))
        start[:, self._upper[0], self._upper[1]] = start[:, self._upper[1], self._upper[0]] = upper
        one = start[:, :1, :1]  # Carrying the constant keeps the whole map linear.
        error = start[:, 1:, 1:]  # E[e_j e_jᵀ]
        past = start[:, :1, 1:]  # E[(1, ζ_0, …, ζ_{j−1}) e_jᵀ]
        Z = np.zeros((runs, self.size, self.size))
        Z[:, :1, :1] = one
        cross = np.zeros((runs, self._stages, self.size, nx))
        for j in range(self._stages):
            first, end = 1 + j * ny, 1 + (j + 1) * ny
            # γ_j is independent of all that came before it, and γ_j² = γ_j.
            cross[:, j, :first] = past
            cross[:, j, first:end] = arrival * C @ error
            Z[:, :first, first:end] = arrival * past @ C.T
            Z[:, first:end, first:end] = arrival * (C @ error @ C.T + one * model.Sigma_v)
            past = cross[:, j, :end] @ model.A.T - Z[:, :end, first:end] @ F.T
            error = second_moment(error) + one * source
        return np.concatenate([Z.reshape(runs, -1), cross.reshape(runs, -1)], axis=1)
