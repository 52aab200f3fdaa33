"""Promises, tracking errors and limits in plain words, for runs and studies."""

from collections.abc import Callable
from typing import Any

from orchestrator.words import number, percent, with_error

Row = dict[str, Any]

SHOWN = 5
"""The promises that are put in words. The summary has the rest."""
LAPSES = {
    "limits": "limits",
    "load": "a load that the controller is not told",
    "offset-free": "offset_free",
    "moving-path": "a moving path with a lossy actuator",
    "zero-off-target": 'on_loss = "zero" at a target that needs an input',
    "raised": "a raised budget",
    "no-plan": "a start without a plan",
    "cut-short": "a budget on a mean that a change cuts short",
    "missed-deadline": "missed deadlines",
    "external": "an external node",
    "published-law": "the law as published",
    "saturation": "saturation",
    "start-not-from-prior": "a start that is not drawn from the prior",
    "non-gaussian": "noise that is not Gaussian",
    "own-dynamics": "your own dynamics",
    "loss-mismatch": "loss that the design is not for",
    "fitted-link": "a trace",
}
EVENTS = {
    "limited": "a limit shaped the plan",
    "clipped": "the input was clipped",
    "raised": "a budget was raised",
}


def span(promise: Row) -> str:
    """The steps that a promise covers."""
    several = f" ({promise['count']:,} promises)" * (promise["count"] > 1)
    return f"{promise['first_step']:,} to {promise['last_step']:,}{several}"


def coverage(promise: Row) -> str:
    """Whether the theorem reaches a promise, and if not, why."""
    if promise["covered"]:
        return "The theorem covers it."
    if "no-theorem" in promise["lapses"]:
        return "No guarantee: the theorem is for the built-in MPC."
    reasons = ", nor ".join(LAPSES.get(code, code) for code in promise["lapses"])
    return f"No guarantee: the theorem does not cover {reasons}."


def promise_text(promise: Row, cost: str, budgets: list[str]) -> str:
    """What was spent under a promise, given in words, and what it is worth."""
    if (bound := promise["cost_bound"]) is not None:
        cost += f" ({'bound' if promise['covered'] else 'predicted'} {number(bound)})"
    return f"{'; '.join([f'cost {cost}', *budgets])}. {coverage(promise)}"


def errors_text(signal: Row, show: Callable[[Any], str]) -> str:
    """One signal's tracking error."""
    return (
        f"mean {show(signal['error'])}, RMS {show(signal['rms_error'])}; in the last tenth, "
        f"mean {show(signal['end_error'])}, RMS {show(signal['end_rms_error'])}"
    )


def events_text(row: Row, steps: int) -> str:
    """How often limits acted and budgets were raised, in so many steps."""
    return "; ".join(
        f"{words} in {row[event]:,} ({percent(row[event] / max(steps, 1))})"
        for event, words in EVENTS.items()
    )


def limit_name(limit: Row) -> str:
    """Such as "x1 (position) ≤ 0.8"."""
    return f"{limit['name']} {'≤' if limit['side'] == 'max' else '≥'} {limit['limit']:g}"


def share_text(limit: Row) -> str:
    """The share of the steps at which a study's runs were past a state limit."""
    share = {key: value and 100 * value for key, value in limit["share"].items()}
    return f"{with_error(share)}%" if share["mean"] else "0%"


def point_remarks(row: Row) -> list[str]:
    """The account of one point of a study."""
    promises, steps = row["promises"], row["runs"] * row["steps"]
    found = []
    for promise in promises[:SHOWN]:
        budgets = [
            f"{one['name']} {with_error(one)} {one['verdict']} (≤{one['bound']:g})"
            for one in promise["constraints"]
        ]
        text = promise_text(promise, with_error(promise["discounted_cost"]), budgets)
        found.append(f"Steps {span(promise)}: {text}")
    if len(promises) > SHOWN:
        found.append(f"summary.json has the promises from step {promises[SHOWN]['first_step']:,}.")
    for signal in row["tracking"]:
        found.append(f"Error of {signal['name']}: {errors_text(signal, with_error)}.")
    for limit in row["state_limits"]:
        found.append(
            f"{limit_name(limit)} was passed in {share_text(limit)} of the steps, and in "
            f"{limit['runs']:,} of {row['runs']:,} runs."
        )
    if any(row[event] for event in EVENTS):
        found.append(f"Of {steps:,} steps, {events_text(row, steps)}.")
    return found
