"""Second moments of the estimation error e⁺ = (A − γ F C) e, where γ is 1 with probability λ."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from controller.algebra.precision import checked_solution
from lossympc_core.arrays import Array, spectral_radius, symmetric
from lossympc_core.scenario.specs import LinearModel

# Up to this many states the map is written out as an nx²-square matrix. Beyond, it is iterated.
DENSE_STATES = 16
# A power this small adds less than rounding to a Lyapunov sum. 2⁵⁰ steps outlast any decay.
FADED, MOST_SQUARINGS = 1e-9, 50


@dataclass(frozen=True)
class MeanSquare:
    """The linear map X ↦ (1 − λ) lost X lostᵀ + λ arrived X arrivedᵀ."""

    lost: Array
    arrived: Array
    arrival: float

    def __call__(self, X: Array) -> Array:
        """The image of X, which may have leading batch axes."""
        lost, arrived = self.lost @ X @ self.lost.T, self.arrived @ X @ self.arrived.T
        return (1 - self.arrival) * lost + self.arrival * arrived

    @property
    def mean(self) -> Array:
        """E[A − γ F C], which moves first moments."""
        return (1 - self.arrival) * self.lost + self.arrival * self.arrived

    def adjoint(self, discount: float) -> "MeanSquare":
        """The map that moves a discounted weight back in time."""
        root = np.sqrt(discount)
        return MeanSquare(root * self.lost.T, root * self.arrived.T, self.arrival)

    def _matrix(self) -> Array:
        n = len(self.lost)
        return self(np.eye(n * n).reshape(-1, n, n)).reshape(n * n, n * n).T

    def solve(self, source: Array) -> Array:
        """X = self(X) + source, or a PrecisionError."""
        return checked_solution(self._solve, self, source, "a mean-square Lyapunov solution")

    def _solve(self, source: Array) -> Array:
        n = len(self.lost)
        if n <= DENSE_STATES:
            solution = np.linalg.solve(np.eye(n * n) - self._matrix(), source.ravel())
            return symmetric(solution.astype(np.float64).reshape(n, n))
        from scipy.sparse.linalg import LinearOperator, gmres

        # With the mean's Lyapunov equation solved exactly, what is left has rank at most ny².
        mean, jump = self.mean, self.arrived - self.lost
        variance = self.arrival * (1 - self.arrival)

        powers = [mean]
        while np.abs(powers[-1]).max() > FADED and len(powers) < MOST_SQUARINGS:
            powers.append(powers[-1] @ powers[-1])

        def lyapunov(X: Array) -> Array:
            # By doubling, since SciPy's solver would factorise `mean` anew in every iteration.
            for power in powers:
                X = X + power @ X @ power.T
            return X.ravel()

        def residual(flat: Array) -> Array:
            return flat - lyapunov(variance * jump @ flat.reshape(n, n) @ jump.T)

        flat, _ = gmres(
            LinearOperator((n * n, n * n), residual, dtype=float),
            lyapunov(source),
            rtol=1e-13,
            restart=100,
            maxiter=2,
        )
        return symmetric(flat.reshape(n, n))

    def stable(self) -> bool:
        """Whether the error is mean-square stable: X − self(X) ≻ 0 for some X ≻ 0."""
        if len(self.lost) <= DENSE_STATES:
            return self.radius() < 1
        if spectral_radius(self.mean) >= 1:
            return False
        X = self._solve(np.eye(len(self.lost)))
        return bool(np.linalg.eigvalsh(np.stack([X, X - self(X)])).min() > 0)

    def radius(self) -> float:
        """The factor by which the error's second moment changes in a step, in the long run."""
        return map_radius(lambda X: self(X[0])[None], 1, len(self.lost))


def error_map(model: LinearModel, M: Array, arrival: float) -> MeanSquare:
    """How the observer with gain M moves the second moment of its error."""
    return MeanSquare(model.A, model.A - model.A @ M @ model.C, arrival)


def error_source(model: LinearModel, M: Array, arrival: float) -> Array:
    """GΣwGᵀ + λ F Σv Fᵀ with F = AM: what the noises add to that moment in a step."""
    F = model.A @ M
    return model.disturbance + arrival * F @ model.Sigma_v @ F.T


def map_radius(apply: Callable[[Array], Array], count: int, n: int) -> float:
    """The spectral radius of a linear map that takes `count` n-square covariances to the same."""
    size = count * n * n

    def flat(vector: Array) -> Array:
        return apply(vector.reshape(count, n, n)).ravel()

    if size <= DENSE_STATES**2:
        return spectral_radius(np.array([flat(unit) for unit in np.eye(size)]))
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

    start = np.tile(np.eye(n).ravel(), count)
    try:
        # A map that keeps covariances has its radius as an eigenvalue, the rightmost one.
        operator = LinearOperator((size, size), flat, dtype=float)
        values = eigs(operator, 1, which="LR", v0=start, ncv=40, tol=1e-9, maxiter=200)[0]
        return float(abs(values[0]))
    except ArpackError:  # A nilpotent or defective map: measure the growth instead.
        growth = []
        for _ in range(2000):
            start = flat(start)
            growth.append(float(np.linalg.norm(start)))
            if growth[-1] == 0:
                return 0.0
            start /= growth[-1]
        return float(np.exp(np.log(growth[1000:]).mean()))
