"""Refuse a design whose equations doubles cannot solve, instead of returning noise."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from warnings import catch_warnings

import numpy as np

from lossympc_core.arrays import Array, symmetric
from lossympc_core.errors import DesignError

# The relative error that a figure may have. Bounds are printed to five or six digits.
ACCURACY = 1e-6
# An entry whose row or column is this small beside the largest is judged against that size.
NEGLIGIBLE = 1e-8
REFINEMENTS = 3


class PrecisionError(DesignError):
    """The design may exist, but it cannot be computed."""


def imprecise(what: str) -> PrecisionError:
    """The refusal, with the symptom."""
    return PrecisionError(
        "plant",
        f"double precision runs out for this design, even in balanced units: {what}",
        "Remove modes that are barely controllable or observable, sample at a rate nearer to the "
        "plant's own, or use a better conditioned realisation than a companion form",
    )


@contextmanager
def within_precision() -> Iterator[None]:
    """A factorisation that fails is a refusal. Results are checked, so warnings add nothing."""
    try:
        with np.errstate(all="ignore"), catch_warnings(action="ignore"):
            yield
    except np.linalg.LinAlgError:
        raise imprecise("a matrix that must be definite is singular to rounding") from None


def relative_error(error: Array, X: Array) -> float:
    """The largest |error_ij| / √(X_ii X_jj), which does not depend on units. NaN counts as ∞."""
    diagonal = np.abs(np.diagonal(X, axis1=-2, axis2=-1))
    size = np.sqrt(np.maximum(diagonal, NEGLIGIBLE * diagonal.max()) + np.finfo(float).tiny)
    largest = np.abs(error / size[..., None] / size[..., None, :]).max()
    return float(np.nan_to_num(largest, nan=np.inf))


def checked_solution(
    solve: Callable[[Array], Array], apply: Callable[[Array], Array], source: Array, what: str
) -> Array:
    """X = apply(X) + source, where `solve` gives an approximation for any source.

    Solving again for the residual both refines X and measures its error.
    """
    X = symmetric(solve(source))
    for _ in range(REFINEMENTS):
        correction = symmetric(solve(source + apply(X) - X))
        X, error = X + correction, relative_error(correction, X)
        if error <= ACCURACY:
            return X
    raise imprecise(f"{what} has a relative error of {error:.0e}")
