"""Units in which a design is well scaled, whatever units the user chose.

Each is computed from the plant's own behaviour, so rescaling a signal rescales its unit alike.
All are powers of two, which makes the change exact.
"""

import numpy as np

from lossympc_core.arrays import Array, spectral_radius
from lossympc_core.scenario.fields import Numbers, Section
from lossympc_core.scenario.specs import ControllerSpec, LinearModel

# Gramians span 2⁸ steps, enough for an effect to pass through every state of the largest plant.
DOUBLINGS = 8
# A is slowed until every mode decays by this factor, so that a growing one cannot drown the rest.
DAMPING = 1.01


class Units(Section):
    """The size of one balanced unit of each state, input and output, in the user's units."""

    x: Numbers
    u: Numbers
    y: Numbers

    def spec(self, spec: ControllerSpec) -> ControllerSpec:
        """The same problem in these units. Costs and budgets keep their values."""
        x, u, y, model = self.x, self.u, self.y, spec.model
        both = np.append(x, u)
        matrices = {
            "A": _map(model.A, x, x),
            "B": _map(model.B, x, u),
            "C": _map(model.C, y, x),
            "G": model.G / x[:, None],
            "Sigma_v": model.Sigma_v / np.outer(y, y),
        }
        budgets = [
            one.model_copy(
                update={"weight": one.weight * np.outer(both, both), "linear": one.linear * both}
            )
            for one in spec.budgets
        ]
        changed: dict[str, object] = {
            "model": LinearModel(**matrices, Sigma_w=model.Sigma_w, dt=model.dt),
            "prior_mean": spec.prior_mean / x,
            "prior_covariance": spec.prior_covariance / np.outer(x, x),
            "Q": spec.Q * np.outer(x, x),
            "R": spec.R * np.outer(u, u),
            "budgets": tuple(budgets),
            "K": None if spec.K is None else _map(spec.K, u, x),
            "M": None if spec.M is None else _map(spec.M, x, y),
        }
        if spec.load_noise is not None:
            changed["load_noise"] = spec.load_noise / np.outer(u, u)
        if spec.reference:
            changed["reference"] = spec.reference.model_copy(update={"H": spec.reference.H * x})
        if spec.limits:
            units = {"u_min": u, "u_max": u, "du_max": u, "x_min": x, "x_max": x}
            sides = {key: getattr(spec.limits, key) / unit for key, unit in units.items()}
            changed["limits"] = spec.limits.model_copy(update=sides)
        return spec.model_copy(update=changed)


def _map(matrix: Array, to: Array, source: Array) -> Array:
    return matrix * source / to[:, None]


def _gramian(A: Array, source: Array) -> Array:
    """The diagonal of Σ Aᵏ source Aᵏᵀ."""
    for _ in range(DOUBLINGS):
        source, A = source + A @ source @ A.T, A @ A
    return np.abs(source.diagonal())


@np.errstate(all="ignore")
def balanced_units(spec: ControllerSpec) -> Units:
    """Outputs get unit noise and inputs equal weight. A state is as easy to move as to notice."""
    model = spec.model
    A = model.A / (DAMPING * max(spectral_radius(model.A), 1.0))
    noise, weight = model.Sigma_v.diagonal(), spec.R.diagonal()
    disturbed, steered = _gramian(A, model.disturbance), _gramian(A, model.B / weight @ model.B.T)
    measured, weighed = _gramian(A.T, model.C.T / noise @ model.C), _gramian(A.T, spec.Q)
    cost = float(np.sqrt(disturbed @ weighed / (steered @ measured)))  # The cost's own unit.
    cost = cost if 0 < cost < np.inf else 1.0
    moved, noticed = disturbed + cost * steered, measured + weighed / cost
    # A state that nothing moves, or that nothing notices, takes its unit from the other side.
    typical = float(np.sqrt((moved * noticed).max())) or 1.0
    start = spec.prior_covariance.diagonal() + spec.prior_mean**2
    x: Array = np.ones(model.nx)
    squares: list[Array] = [start, typical / noticed, moved / typical, np.sqrt(moved / noticed)]
    for square in squares:
        x = np.where((square > 0) & (square < np.inf), square, x)
    x, u, y = (2 ** np.round(np.log2(square) / 2) for square in (x, cost / weight, noise))
    return Units(x=x, u=u, y=y)


def balanced(spec: ControllerSpec) -> ControllerSpec:
    """`spec` in its balanced units."""
    return balanced_units(spec).spec(spec)
