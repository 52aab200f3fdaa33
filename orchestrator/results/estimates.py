"""From the figures of many runs to means, standard errors and verdicts."""

import math
from typing import Any

import numpy as np

from lossympc_core.arrays import Array
from lossympc_core.scenario.specs import Budget, ControllerSpec
from orchestrator.results.study_record import COLUMNS
from orchestrator.results.tails import TAIL, Tail, least_steps, side

# A verdict needs the mean this many standard errors from the bound: at worst 1 in 44 is wrong.
SURE = 2.0
# A few huge runs inflate the standard error as much as the mean. Capped at this many times the
# bound, a sum of squares can only be smaller, so a violation of the capped sum is a real one.
CAP = 100.0


def estimate(values: Array) -> dict[str, float]:
    """The mean and its standard error, which is NaN for a single run."""
    scale = float(np.abs(values).max()) or 1.0  # The square of a diverged run's cost overflows.
    spread = (values / scale).std(ddof=1) if len(values) > 1 else math.nan
    mean = float((values / scale).mean())
    return {"mean": scale * mean, "stderr": scale * float(spread) / math.sqrt(len(values))}


def root_mean_square(values: Array) -> dict[str, float]:
    """Over runs whose own are `values`, with its standard error to first order."""
    squares = estimate(values**2)
    root = math.sqrt(squares["mean"])
    return {"mean": root, "stderr": squares["stderr"] / (2 * root or 1.0)}


def verdict(values: Array, budget: Budget, tail: float, diverged: bool) -> str:
    """met, violated or undecided. The steps that were not run may change the mean by `tail`."""

    def edge(sample: Array, sign: int) -> float:
        found = estimate(sample)
        return found["mean"] + sign * SURE * found["stderr"]

    capped = np.minimum(values, CAP * budget.bound) if budget.quadratic else values
    found = side(max(edge(values, -1), edge(capped, -1)), edge(values, 1), tail, budget)
    return "undecided" if diverged and found == "met" else found


def judged(values: Array, budget: Budget, tail: Tail, diverged: bool) -> dict[str, Any]:
    """A budget's entry in a summary, from each run's sum."""
    found = verdict(values, budget, tail.size, diverged)
    too_short = found != verdict(values, budget, 0.0, diverged)
    return {
        "name": budget.name,
        **estimate(values),
        "bound": budget.bound,
        "verdict": found,
        "tail": tail.size if math.isfinite(tail.size) else None,
        "steps_needed": tail.steps if too_short else None,
    }


def summarise(
    figures: Array, indices: Array, spec: ControllerSpec, tails: list[Tail]
) -> dict[str, Any]:
    """The figures of one point. Every run counts, a diverged one with its sums up to overflow."""
    column = dict(zip(COLUMNS, figures.T, strict=False))
    diverged = int(column["diverged"].sum())
    worst = np.lexsort((column["discounted_cost"], column["diverged"]))[-1]
    return {
        "runs": len(figures),
        "diverged": diverged,
        "fallbacks": int(column["fallbacks"].sum()),
        **{name: estimate(column[name]) for name in ("discounted_cost", "average_cost", "loss")},
        "constraints": [
            judged(values, budget, tail, diverged > 0)
            for budget, values, tail in zip(
                spec.budgets, figures.T[len(COLUMNS) :], tails, strict=True
            )
        ],
        "worst": {
            "run_index": int(indices[worst]),
            "discounted_cost": float(column["discounted_cost"][worst]),
            "diverged": bool(column["diverged"][worst]),
        },
    }


def too_few_steps(spec: ControllerSpec, steps: int) -> str | None:
    """A warning, if the runs end while a discounted sum still has weight to come."""
    sums = [("the cost", spec.discount), *((one.name, one.discount) for one in spec.budgets)]
    name, discount = max(sums, key=lambda pair: pair[1])
    if discount**steps <= TAIL:
        return None
    return (
        f"Too few steps ({steps:,}) for the discount {discount:g} of {name}: its sum lacks "
        f"{discount**steps:.1%} of its weight. Use --steps "
        f"{least_steps(discount)} or more."
    )
