"""Second moments of a linear system whose matrix depends on a Markov chain and on lost packets."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from controller.algebra.chain import Chain
from controller.algebra.precision import checked_solution
from lossympc_core.arrays import Array, spectral_radius, symmetric
from lossympc_core.scenario.specs import LinearModel

# Up to this many unknowns the map is written out as a matrix, for a solve and for its radius.
DENSE, DENSE_EIGENVALUES = 600, 256
# A preconditioner can do without a power this small. 2⁵⁰ steps outlast any decay.
FADED, MOST_SQUARINGS = 1e-4, 50


@dataclass(frozen=True)
class MeanSquare:
    """In the chain's state q, the system's matrix is mean[q] + Σ_l (γ_l − λ_l) jumps[l].

    As a function it moves X_q = E[x xᵀ 1{q}], (..., states, n, n), one step on. If `backward`, it
    takes the weight on the next state back to this one.
    """

    chain: Chain
    mean: Array
    jumps: Array
    backward: bool = False

    def __call__(self, X: Array) -> Array:
        """The image of X."""
        X = self.chain.expected(X) if self.backward else X
        image = self.mean @ X @ self.mean.mT
        for variance, jump in zip(self.chain.variance.T, self.jumps, strict=False):
            image += variance[:, None, None] * (jump @ X @ jump.T)
        return image if self.backward else self.chain.moved(image)

    def adjoint(self, discount: float) -> "MeanSquare":
        """The map that moves a discounted weight back in time."""
        root = np.sqrt(discount)
        return MeanSquare(self.chain, root * self.mean.mT, root * self.jumps.mT, backward=True)

    def solve(self, source: Array) -> Array:
        """X = self(X) + source, or a PrecisionError."""
        return checked_solution(self._solver, self, source, "a Lyapunov solution")

    def stable(self) -> bool:
        """Whether the system is mean-square stable: X − self(X) ≻ 0 for some X ≻ 0."""
        if self.chain.lead_in[0]:
            return self._lasting.stable()
        if self.mean.size <= 64 or not np.isfinite(self.mean).all():
            return bool(np.isfinite(self.mean).all()) and self.radius() < 1
        if len(self.mean) == 1 and self._average_radius >= 1:
            return False
        X = symmetric(self._solver(np.broadcast_to(np.eye(self.mean.shape[1]), self.mean.shape)))
        both = np.stack([X, X - self(X)])
        return bool(np.isfinite(both).all() and np.linalg.eigvalsh(both).min() > 0)

    def radius(self) -> float:
        """The factor by which the second moment changes in a step, in the long run."""
        if self.chain.lead_in[0]:
            return self._lasting.radius()
        if self.mean.size <= DENSE_EIGENVALUES:
            return spectral_radius(self._matrix())
        return _iterated_radius(self, self.mean.shape)

    @cached_property
    def _lasting(self) -> "MeanSquare":
        """The map after the chain's lead-in, which has no say in the long run."""
        later = self.chain.lead_in[1]
        return MeanSquare(self.chain.among(later), self.mean[later], self.jumps, self.backward)

    def _solve_around_lead_in(self, source: Array) -> Array:
        """No state of a lead-in comes twice, so substitution solves for those."""
        (steps, later), X = self.chain.lead_in, np.zeros(self.mean.shape)
        for _ in range(0 if self.backward else steps):
            X[~later] = (self(X) + source)[~later]
        X[later] = self._lasting._solver((self(X) + source)[later])
        for _ in range(steps if self.backward else 0):
            X[~later] = (self(X) + source)[~later]
        return X

    def _matrix(self) -> Array:
        size = self.mean.size
        return self(np.eye(size).reshape(size, *self.mean.shape)).reshape(size, size).T

    @cached_property
    def _solver(self) -> Callable[[Array], Array]:
        shape, size = self.mean.shape, self.mean.size
        if self.chain.lead_in[0]:
            return self._solve_around_lead_in
        if size <= DENSE:
            factors = lu_factor(np.eye(size) - self._matrix(), check_finite=False)
            return lambda X: np.reshape(lu_solve(factors, X.ravel(), check_finite=False), shape)
        from scipy.sparse.linalg import LinearOperator, gmres

        rough = self._average_solver()

        def residual(flat: Array) -> Array:
            return rough(flat.reshape(shape) - self(flat.reshape(shape))).ravel()

        def solve(source: Array) -> Array:
            operator = LinearOperator((size, size), residual, dtype=float)
            flat, _ = gmres(operator, rough(source).ravel(), rtol=1e-10, restart=120, maxiter=3)
            return np.reshape(flat, shape)

        return solve

    @cached_property
    def _average_radius(self) -> float:
        return spectral_radius(np.tensordot(self.chain.stationary, self.mean, axes=1))

    def _average_solver(self) -> Callable[[Array], Array]:
        """A preconditioner: the Lyapunov equation of the average matrix has the slow modes."""
        law = self.chain.stationary[:, None, None]
        gather, spread = (law, 1.0) if self.backward else (1.0, law)
        powers = [(law * self.mean).sum(axis=0)]
        if self._average_radius >= 1:
            return lambda X: X
        while np.abs(powers[-1]).max() > FADED and len(powers) < MOST_SQUARINGS:
            powers.append(powers[-1] @ powers[-1])

        def solve(X: Array) -> Array:
            total = average = (gather * X).sum(axis=0)
            # By doubling, since SciPy's solver would factorise anew in every iteration.
            for power in powers[:-1]:
                total = total + power @ total @ power.T
            solution: Array = X + spread * (total - average)
            return solution

        return solve


def error_map(model: LinearModel, M: Array, sensors: Chain) -> MeanSquare:
    """The second moment of e⁺ = (A − F diag(γ) C) e, the error of the observer with F = AM."""
    F = model.A @ M
    mean = model.A - F * sensors.rates[:, None, :] @ model.C
    return MeanSquare(sensors, mean, F * sensors.carries[:, None, :] @ model.C)


def error_source(model: LinearModel, M: Array, sensors: Chain) -> Array:
    """GΣwGᵀ + F (Λ_q ∘ Σv) Fᵀ: what the noises add to that moment in a step from each state."""
    F = model.A @ M
    return model.disturbance + F @ (sensors.pairs * model.Sigma_v) @ F.T


def _iterated_radius(apply: Callable[[Array], Array], shape: tuple[int, ...]) -> float:
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

    def flat(vector: Array) -> Array:
        return apply(vector.reshape(shape)).ravel()

    start = np.tile(np.eye(shape[1]).ravel(), shape[0])
    size = len(start)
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
