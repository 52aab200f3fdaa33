"""Numbers as people read them."""

import math
from typing import Any

ONE_RUN = "The bounds are on expectations over many runs, so one run may exceed them."


def number(value: float | None) -> str:
    """Five significant digits, with separators instead of an exponent where that reads better."""
    if value is None:
        return "n/a"
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.5g}"


def factor(radius: float) -> str:
    """A spectral radius, with the digits that it takes to tell it from 1."""
    gap = abs(radius - 1)
    digits = 2 - math.floor(math.log10(gap)) if 0 < gap < 1 else 0
    return f"{radius:.{min(max(digits, 5), 16)}g}"


def percent(share: float | None) -> str:
    """A share as a percentage."""
    return "n/a" if share is None else f"{100 * share:.4g}%"


def duration(seconds: float) -> str:
    """A duration in the unit that suits it."""
    if seconds < 1e-3:
        return f"{1e6 * seconds:.0f} µs"
    return f"{1e3 * seconds:.3g} ms" if seconds < 1 else f"{seconds:.3g} s"


def with_error(figure: dict[str, Any]) -> str:
    """mean ± standard error, to the second digit of the error."""
    if figure["mean"] is None or figure["stderr"] is None:
        return number(figure["mean"])
    mean, error = figure["mean"], figure["stderr"]
    if not 1e-6 < error < 1e8 or abs(mean) >= 1e9:
        return f"{mean:.4g} ± {error:.2g}"
    decimals = max(1 - math.floor(math.log10(error)), 0)
    return f"{mean:,.{decimals}f} ± {error:,.{decimals}f}"
