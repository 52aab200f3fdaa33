"""The best causal controller that there is when only the sensors lose, and what it costs.

The losses do not depend on the input. So for multipliers ν the Lagrangian's minimiser is an LQ gain
on the Kalman estimate x̃, for the weight Σ_f ν_f β_fᵏ W_f on (x, 1, u), where form 0 is the cost and
ν_0 = 1. With Π_f the value matrix of form f under those gains, and P_k the filter's covariance,

    value_f = tr(Π_0 E[x_0 x_0ᵀ]) + Σ βᵏ (β tr(Π_{k+1} G Σw Gᵀ) + tr(Γ_k E[P_k])),
    Γ_k = W_xx + β Aᵀ Π_{k+1} A − Π_k.
"""

import math
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, solve_discrete_are, solve_discrete_lyapunov

from controller.algebra.precision import ACCURACY, PrecisionError, imprecise, relative_error
from controller.analysis.filtered import GROUPS, Covariances, filtered_covariances, sampled_steps
from controller.design.course import Course
from controller.design.links import linked_plant
from lossympc_core.arrays import Array, spectral_radius, symmetric
from lossympc_core.errors import DesignError, InfeasibleError
from lossympc_core.scenario.specs import ControllerSpec

# The gains vary until every discount but the largest has fallen to this.
FADED = 1e-9
# These many steps take a few seconds. They allow for a discount of 0.9995, beside one of 0.995.
MOST_VARYING, MOST_SAMPLED = 5000, 25_000
# A budget's weight stops at this ratio to the cost's, and never outgrows it by ten times more.
HEAVIEST = 1e10
MOST_SWEEPS = 30


class Sampled(NamedTuple):
    """A figure with its standard error."""

    mean: float
    stderr: float

    @classmethod
    def of(cls, groups: Array) -> "Sampled":
        """From its value in each group of loss patterns."""
        return cls(float(groups.mean()), float(groups.std(ddof=1)) / math.sqrt(len(groups)))


class Optimal(NamedTuple):
    """u_k = gains[k] (x̃_k − x̄_k, 1) + ū_k. The last gain stays."""

    gains: Array
    multipliers: Array
    cost: Sampled
    radius: float
    """The spectral radius of the closed loop under the last gain."""


def obstacle(spec: ControllerSpec) -> str | None:
    """Why no best controller is known for this design, if so."""
    reasons = {
        "a lossy actuator, or any [actuator], ties the estimate to the input": spec.actuator,
        "limits make the best law nonlinear": spec.limits,
        "offset_free's load is not the random walk that it assumes": spec.offset_free,
    }
    discounts = _discounts(spec)
    if _varying(discounts) > MOST_VARYING or sampled_steps(discounts[-1]) > MOST_SAMPLED:
        return "discounts this near 1 reach over too many steps"
    return next((reason for reason, applies in reasons.items() if applies), None)


def _discounts(spec: ControllerSpec) -> list[float]:
    return sorted({one.discount for one in (spec.cost, *spec.budgets)})


def _varying(discounts: list[float]) -> int:
    return math.ceil(math.log(FADED, discounts[-2])) if len(discounts) > 1 else 0


class Yardstick:
    """For a spec in balanced units that has no `obstacle`."""

    def __init__(self, spec: ControllerSpec) -> None:
        self._spec, self._plant, forms = spec, linked_plant(spec), (spec.cost, *spec.budgets)
        model = self._plant.model
        self._n = n = model.nx + 1
        self._AB = np.hstack([block_diag(model.A, 1.0), np.pad(model.B, ((0, 1), (0, 0)))])
        stage = np.insert(np.hstack([self._plant.on_z[1], self._plant.on_c[1]]), n - 1, 0.0, axis=1)
        self._W = np.stack([stage.T @ one.weight @ stage for one in forms])
        self._W[:, n - 1] = self._W[:, :, n - 1] = [one.linear @ stage / 2 for one in forms]
        self._beta, self._steps = (
            np.array([one.discount for one in forms]),
            _varying(_discounts(spec)),
        )
        self._sizes = np.abs(self._W).max(axis=(1, 2)) + 1e-300
        start = np.append(self._plant.prior_mean, 1.0)
        start[: spec.model.nx] -= next(Course(spec)).path[0, : spec.model.nx]
        self._start = np.outer(start, start) + block_diag(self._plant.prior_covariance, 0.0)
        self._bounds = np.array([one.bound for one in spec.budgets])

    @cached_property
    def _covariances(self) -> Covariances:
        return filtered_covariances(self._plant, self._beta.max())

    def _last_gain(self, weights: Array, discount: float) -> tuple[Array, Array]:
        """The LQ gain for weights that stay, and each form's Π under it. That may be infinite."""
        n, W = self._n, np.tensordot(weights / (weights @ self._sizes), self._W, axes=1)
        A, B = np.split(discount**0.5 * self._AB, [n], axis=1)
        try:
            P = solve_discrete_are(A, B, symmetric(W[:n, :n]), symmetric(W[n:, n:]), s=W[:n, n:])
        except ValueError:
            raise imprecise("the optimal law's Riccati equation has no solution") from None
        K = -np.linalg.solve(W[n:, n:] + B.T @ P @ B, W[n:, :n] + B.T @ P @ A)
        policy = np.vstack([np.eye(n), K])
        closed, values = self._AB @ policy, np.full((len(self._W), n, n), np.inf)
        for f in np.flatnonzero(self._beta * spectral_radius(closed) ** 2 < 1):
            F = self._beta[f] ** 0.5 * closed
            stage = policy.T @ self._W[f] @ policy
            # A first-moment form is indefinite, so it has no diagonal to judge its error by.
            lift = 0.0 if f == 0 or self._spec.budgets[f - 1].quadratic else np.abs(stage).max()
            values[f] = _lyapunov(F, stage + lift * np.eye(n))
            values[f] -= lift * _lyapunov(F, np.eye(n)) if lift else 0.0
        return K, values

    def policy(self, nu: Array) -> tuple[Array, Array]:
        """The gains that are best for ν, and each form's value (GROUPS, forms) under them."""
        n, T, beta, nu = self._n, self._steps, self._beta, np.append(1.0, nu)
        largest = beta[nu > 0].max()
        weights = nu * np.minimum(beta / largest, 1.0) ** np.arange(T + 1)[:, None]
        weights[:, 0] = np.maximum(
            weights[:, 0], weights @ self._sizes / self._sizes[0] / HEAVIEST / 10
        )
        weights[T, 1:] *= beta[1:] == largest
        K, last = self._last_gain(weights[T], largest)
        finite = np.isfinite(last[:, 0, 0])
        gains, Pi = (
            np.tile(K, (T + 1, 1, 1)),
            np.tile(np.nan_to_num(last, posinf=0), (T + 2, 1, 1, 1)),
        )
        ahead, policy = beta[:, None, None] * self._AB.T, np.vstack([np.eye(n), K])
        for k in reversed(range(T)):
            whole = self._W + ahead @ Pi[k + 1] @ self._AB
            mixed = weights[k].dot(whole.reshape(len(nu), -1)).reshape(whole.shape[1:])
            gains[k] = policy[n:] = -np.linalg.solve(mixed[n:, n:], mixed[n:, :n])
            Pi[k] = policy.T @ whole @ policy
        Gamma = (self._W + ahead @ Pi[1:] @ self._AB)[..., : n - 1, : n - 1] - Pi[:-1, :, :-1, :-1]
        noise = beta * (Pi[1:, :, :-1, :-1] * self._plant.model.disturbance).sum(axis=(2, 3))
        # The weight of each span's covariance. Past its last entry, each sequence stays as it is.
        means, span = self._covariances
        steps = np.arange(max(T + 1, len(span)))
        shares, spans = beta ** steps[:, None], span[np.minimum(steps, len(span) - 1)]
        shares[-1] /= 1 - beta
        slopes, Gamma = np.zeros((len(nu), *means.shape[1:])), Gamma.reshape(T + 1, len(nu), -1)
        np.add.at(slopes.swapaxes(0, 1), spans[:T], shares[:T, :, None] * Gamma[:T])
        for f, slope in enumerate(slopes):
            slope += np.outer(np.bincount(spans[T:], shares[T:, f]), Gamma[T, f])
        values = (Pi[0] * self._start).sum(axis=(1, 2))
        values = values + (shares * noise[np.minimum(steps, T)]).sum(axis=0)
        values = values + means.reshape(GROUPS, -1) @ slopes.reshape(len(nu), -1).T
        return gains, np.where(finite, values, np.inf)

    def least_budget(self, i: int) -> Sampled:
        """The least value that a controller of finite cost can give quadratic budget i."""
        nu = np.eye(len(self._bounds))[i] * HEAVIEST * self._sizes[0] / self._sizes[1 + i]
        for share in (1.0, 1e-2):  # A lighter weight leaves a better conditioned loop.
            with suppress(PrecisionError):
                return Sampled.of(self.policy(share * nu)[1][:, 1 + i])
        return Sampled.of(self.policy(1e-4 * nu)[1][:, 1 + i])

    def _excess(self, nu: Array) -> Array:
        """Each budget's excess over its bound, as a share, within ±1."""
        spent = np.minimum(self.policy(nu)[1][:, 1:].mean(axis=0), 1e300)
        excess: Array = (spent - self._bounds) / (np.abs(spent) + np.abs(self._bounds) + 1e-300)
        return excess

    def _multiplier(self, nu: Array, i: int) -> float:
        """The ν_i that meets budget i, given the others."""
        from scipy.optimize import brentq

        unit, trial = self._sizes[0] / self._sizes[1 + i], nu.copy()

        def excess(exponent: float) -> float:
            trial[i] = unit * math.exp(exponent)
            return float(self._excess(trial)[i])

        if excess(-np.inf) <= 0:
            return 0.0
        if self._spec.budgets[i].quadratic and not nu[i]:
            self._require_within_reach(i)
        top = math.log(HEAVIEST)
        low = high = math.log(nu[i] / unit) if nu[i] else 0.0
        while excess(high) > 0:
            if high >= top:
                raise _out_of_reach()
            low, high = high, min(high + 3, top)
        while low == high or excess(low) <= 0:
            if low < -3 * top:  # Any weight at all brings an infinite sum within its bound.
                return float(unit * math.exp(low))
            low, high = low - 3, low
        return float(unit * math.exp(brentq(excess, low, high, xtol=ACCURACY / 100)))

    def _require_within_reach(self, i: int) -> None:
        budget, least = self._spec.budgets[i], self.least_budget(i)
        if least.mean >= budget.bound:
            cause = (
                f"no controller can keep {budget.name} within {budget.bound:g}: the least is "
                f"{least.mean:.4g} ± {least.stderr:.2g}"
            )
            raise InfeasibleError(f"constraint.{i + 1}.bound", cause, "Raise the bound")

    def optimal(self) -> Optimal:
        """Raise the dual in one multiplier after another, and then in those that bind together."""
        nu = np.zeros(len(self._bounds))
        for _ in range(MOST_SWEEPS):
            for i in range(len(nu)):
                nu[i] = self._multiplier(nu, i)
            if np.count_nonzero(nu) > 1:
                nu = self._together(nu)
            gains, values = self.policy(nu)
            # The dual's value. Its sampling error does not depend on that of ν, to first order.
            gap = np.where(nu > 0, values[:, 1:] - self._bounds, 0.0) * nu
            cost = Sampled.of(values[:, 0] + gap.sum(axis=1))
            slack = np.abs(gap.mean(axis=0)).sum() <= ACCURACY * (
                cost.mean + nu @ np.abs(self._bounds)
            )
            if slack and (self._excess(nu) <= ACCURACY).all():
                closed = self._AB[:-1, : self._n] + self._AB[:-1, self._n :] @ gains[-1]
                return Optimal(gains, nu, cost, spectral_radius(closed[:, :-1]))
        raise _out_of_reach()

    def _together(self, nu: Array) -> Array:
        from scipy.optimize import root

        binds, trial = nu > 0, nu.copy()

        def excess(exponents: Array) -> Array:
            trial[binds] = nu[binds] * np.exp(np.clip(exponents - 1, -10, 10))
            return self._excess(trial)[binds]

        found = root(excess, np.ones(binds.sum()), options={"maxfev": 40, "eps": 1e-10})
        return trial if np.abs(excess(found.x)).max() <= ACCURACY else nu


def _out_of_reach() -> InfeasibleError:
    cause = "no controller was found that keeps all the budgets at once"
    return InfeasibleError("constraint", cause, "Raise one of the bounds")


def _lyapunov(F: Array, source: Array) -> Array:
    X = symmetric(solve_discrete_lyapunov(F.T, source))
    if not relative_error(source + F.T @ X @ F - X, X) <= ACCURACY:
        raise imprecise("the optimal law's value does not solve its equation")
    return X


def design_optimal(spec: ControllerSpec) -> Optimal:
    """The law, or a DesignError that says why there is none."""
    if reason := obstacle(spec):
        raise DesignError("controller.kind", f"optimal does not apply: {reason}", 'Use "mpc"')
    return Yardstick(spec).optimal()
