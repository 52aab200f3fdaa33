"""A run's summary in plain words, for the terminal and the report alike."""

from typing import Any

from orchestrator.words import ONE_RUN, duration, number, percent


def run_verdict(summary: dict[str, Any], brief: bool = False) -> str:
    """One sentence on how the run ended. A brief one leaves out the cause of a failure."""
    progress = f"{summary['steps_done']:,} of {summary['steps']:,} steps"
    if summary["status"] == "done" and summary["diverged"]:
        return f"Done: {summary['steps']:,} steps, but the loop diverged."
    if summary["status"] == "done":
        over = over_bound(summary)
        budgets = f", over the bound on {' and '.join(over)}" if over else ", within budget"
        return f"Done: {summary['steps']:,} steps{budgets if summary['constraints'] else ''}."
    if summary["status"] == "failed":
        cause = "" if brief else f": {summary['error']['message'].rstrip('.')}"
        return f"Failed after {progress}{cause}."
    if summary["status"] == "interrupted":
        return f"Interrupted after {progress}."
    return "Unfinished: the run is still going, or its orchestrator was killed."


def run_caveat(summary: dict[str, Any]) -> str:
    """What one run cannot show, if it has figures that stand beside a bound."""
    bounded = summary["constraints"] or summary["cost_bound"] is not None
    return ONE_RUN if bounded and summary["steps_done"] else ""


def over_bound(summary: dict[str, Any]) -> list[str]:
    """The names of the budgets that the run exceeded."""
    return [one["name"] for one in summary["constraints"] if not _within(one)]


def _within(constraint: dict[str, Any]) -> bool:
    return constraint["value"] is not None and constraint["value"] <= constraint["bound"]


def run_facts(summary: dict[str, Any]) -> list[tuple[str, str]]:
    """The figures of a run, as (label, text) rows."""
    loss, misses = summary["loss"], summary["misses"]
    mode = {"lockstep": "three processes in lockstep", "in-process": "one process"}.get(
        summary["mode"], f"three processes in real time at speed {summary.get('speed', 1):g}"
    )
    late = f", {loss['late']:,} too late" if loss["late"] else ""
    missed = f", {misses['sensor']:,} missed" if misses["sensor"] else ""
    rate = percent(loss["configured"])
    cost = number(summary["discounted_cost"])
    if summary["cost_bound"] is not None:
        cost += f" (the first plan predicts at most {number(summary['cost_bound'])} on average)"
    rows = [
        ("Controller", f"{summary['controller']}, {mode}"),
        ("Seed", f"{summary['seed']}, run index {summary['run_index']}"),
        ("Loss assumed", f"{percent(loss['assumed'])}, independent from step to step"),
        ("Loss configured", rate if rate == loss["profile"] else f"{rate} ({loss['profile']})"),
        (
            "Loss seen",
            f"{percent(loss['seen'])} ({loss['lost']:,} lost{late}{missed}; "
            f"longest burst {loss['longest_burst']:,})",
        ),
        ("Discounted cost", cost),
        ("Average cost", f"{number(summary['average_cost'])} a step"),
    ]
    for one in summary["constraints"]:
        side = "within" if _within(one) else "over"
        rows.append((one["name"], f"{number(one['value'])}, {side} its bound of {one['bound']:g}"))
    if summary["mode"] == "real-time" or any(misses.values()):
        counts = (
            f"{misses['sensor']:,} measurements, {misses['input']:,} inputs (held), "
            f"{misses['plan']:,} plans (shifted plan used)"
        )
        rows.append(("Deadline misses", counts))
    if summary["fallbacks"]:
        rows.append(("Solver fallbacks", f"{summary['fallbacks']:,} steps used the shifted plan"))
    if summary["saturated_steps"]:
        rows.append(("Saturation", f"in {summary['saturated_steps']:,} steps"))
    if summary["dropped"]:
        counts = ", ".join(f"{count:,} {reason}" for reason, count in summary["dropped"].items())
        rows.append(("Dropped messages", "; ".join([counts, *summary.get("first_drops", ())])))
    labels = {"plan": "Planning", "act": "Acting on z", "latency": "Sample to input"}
    for key, label in labels.items():
        if spread := summary["timing"][key]:
            names = {"p50": "median", "p90": "90%", "p99": "99%", "max": "max"}
            rows.append((label, ", ".join(f"{names[p]} {duration(spread[p])}" for p in names)))
    return rows
