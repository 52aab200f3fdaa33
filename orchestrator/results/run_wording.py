"""A run's summary in plain words, for the terminal and the report alike."""

from collections.abc import Callable, Iterable
from typing import Any

from orchestrator.results import task_wording as task
from orchestrator.words import ONE_RUN, duration, number, percent

NO_GUARANTEE = "No guarantee covers this run, and one run is one sample: `lossympc study` has many."
NO_STATE = {
    "absent": "the plant did not report its true state",
    "zeros": "the plant reported a state that stayed exactly zero while its outputs moved",
}


def run_verdict(summary: dict[str, Any], brief: bool = False) -> str:
    """One sentence on how the run ended. A brief one leaves out the cause of a failure."""
    progress = f"{summary['steps_done']:,} of {summary['steps']:,} steps"
    if summary["diverged"]:
        ending = f"It ran all {summary['steps']:,} steps."
        if summary["status"] != "done":
            ending = run_verdict(summary | {"diverged": False}, brief)
        return f"Diverged: the state ran far outside the range of a working loop. {ending}"
    if summary["status"] == "done":
        return f"Done: {summary['steps']:,} steps{_on_budgets(summary)}."
    if summary["status"] == "failed":
        cause = "" if brief else f": {summary['error']['message'].rstrip('.')}"
        return f"Failed after {progress}{cause}."
    if summary["status"] == "interrupted":
        return f"Interrupted after {progress}."
    return "Unfinished: the run is still going, or its orchestrator was killed."


def _on_budgets(summary: dict[str, Any]) -> str:
    budgets = summary["constraints"]
    over = [one["name"] for one in budgets if _standing(one) == "violated"]
    words = f", over the bound on {' and '.join(over)}" if over else ""
    if short := [one for one in budgets if one.get("steps_needed")]:
        words += (
            f", too few for a verdict on {' and '.join(one['name'] for one in short)}: "
            f"use --steps {max(one['steps_needed'] for one in short)} or more"
        )
    if why := NO_STATE.get(summary.get("state", "")):
        return f"{words}. No verdict that needs the state is given, since {why}"
    return words or (", within budget" if budgets else "")


def run_caveat(summary: dict[str, Any]) -> str:
    """What one run cannot show, if it has figures that stand beside a bound."""
    bounded = summary["constraints"] or summary["cost_bound"] is not None
    if not (bounded and summary["steps_done"]):
        return ""
    return ONE_RUN if _may_claim(summary, any) else NO_GUARANTEE


def _may_claim(summary: dict[str, Any], of: Callable[[Iterable[bool]], bool]) -> bool:
    """Whether `any` or `all` of the promises are covered. The first release recorded none."""
    return not summary.get("promises") or of(one["covered"] for one in summary["promises"])


def in_doubt(summary: dict[str, Any]) -> bool:
    """Whether the run may have diverged, or has a budget that it is not known to have kept."""
    unmet = any(_standing(one) != "met" for one in summary["constraints"])
    return unmet or summary["diverged"] is not False


def _standing(constraint: dict[str, Any]) -> str | None:
    """The budget's verdict. A folder of the first release has only the sum so far."""
    within = constraint["value"] is not None and constraint["value"] <= constraint["bound"]
    verdict: str | None = constraint.get("verdict", "met" if within else "violated")
    return verdict


def _budget_fact(constraint: dict[str, Any]) -> str:
    words = {"met": ", within", "violated": ", over", "undecided": " so far, undecided against"}
    if (standing := _standing(constraint)) is None:
        return f"n/a without the true state; its bound is {constraint['bound']:g}"
    return f"{number(constraint['value'])}{words[standing]} its bound of {constraint['bound']:g}"


def configured(link: dict[str, Any]) -> str:
    """The loss that a link is set to, as a rate and as it was written."""
    rate = percent(link["configured"])
    return rate if rate == link["profile"] else f"{rate} ({link['profile']})"


def _seen(link: dict[str, Any]) -> str:
    late = f", {link['late']:,} too late" if link["late"] else ""
    missed = f", {link['missed']:,} missed" if link["missed"] else ""
    return (
        f"{percent(link['seen'])} ({link['lost']:,} lost{late}{missed}; "
        f"longest burst {link['longest_burst']:,})"
    )


def _loss_facts(loss: dict[str, Any], missed: int) -> list[tuple[str, str]]:
    """A folder of the first release has one link, and a design for independent loss."""
    independent = f"{percent(loss['assumed'])} loss, independent from step to step"
    rows = [("Designed for", loss.get("design", independent))]
    if len(links := loss.get("links", ())) < 2:
        seen = _seen(loss | {"missed": missed})
        return [*rows, ("Loss configured", configured(loss)), ("Loss seen", seen)]
    for link in links:
        rows.append((f"Loss configured, {link['name']}", configured(link)))
        rows.append((f"Loss seen, {link['name']}", _seen(link)))
    return rows


def _task_facts(summary: dict[str, Any]) -> list[tuple[str, str]]:
    promises, steps, rows = summary["promises"], summary["steps_done"], []
    for promise in promises[: task.SHOWN]:
        budgets = [f"{one['name']} {_budget_fact(one)}" for one in promise["constraints"]]
        text = task.promise_text(promise, number(promise["discounted_cost"]), budgets)
        rows.append((f"Steps {task.span(promise)}", text))
    if later := promises[task.SHOWN :]:
        rows.append((f"From step {later[0]['first_step']:,}", "see promises in summary.json"))
    for signal in summary["tracking"]:
        rows.append((f"Error of {signal['name']}", task.errors_text(signal, number)))
    for limit in summary["state_limits"]:
        passed = "n/a without the true state"
        if (count := limit["passed"]) is not None:
            passed = f"passed in {count:,} of {steps:,} steps"
        rows.append((task.limit_name(limit), passed))
    if any(summary[event] for event in task.EVENTS):
        rows.append((f"Of {steps:,} steps", task.events_text(summary, steps)))
    return rows


def run_facts(summary: dict[str, Any]) -> list[tuple[str, str]]:
    """The figures of a run, as (label, text) rows."""
    loss, misses = summary["loss"], summary["misses"]
    mode = {"lockstep": "three processes in lockstep", "in-process": "one process"}.get(
        summary["mode"], f"three processes in real time at speed {summary.get('speed', 1):g}"
    )
    cost = number(summary["discounted_cost"])
    average = f"{number(summary['average_cost'])} a step"
    why = NO_STATE.get(summary.get("state", ""))
    if why and summary["discounted_cost"] is None:
        cost = average = "n/a without the true state"
    if (count := sum(one["count"] for one in summary.get("promises", ()))) > 1:
        cost += f", summed over {count:,} promises"
    elif summary["cost_bound"] is not None and _may_claim(summary, all):
        cost += f" (the first plan predicts at most {number(summary['cost_bound'])} on average)"
    rows = [
        ("Controller", f"{summary['controller']}, {mode}"),
        ("Seed", f"{summary['seed']}, run index {summary['run_index']}"),
        *_loss_facts(loss, misses["sensor"]),
        ("Discounted cost", cost),
        ("Average cost", average),
        *((one["name"], _budget_fact(one)) for one in summary["constraints"]),
    ]
    if summary.get("task"):
        rows += _task_facts(summary)
    elif summary["cost_bound"] is not None and not _may_claim(summary, all):
        (promise, *_), predicted = summary["promises"], number(summary["cost_bound"])
        rows.append(("First plan", f"predicted a cost of {predicted}. {task.coverage(promise)}"))
    if summary.get("external"):
        rows.insert(1, ("External roles", ", ".join(summary["external"])))
    if why:
        rows.append(("True state", f"unknown: {why}"))
    if summary["mode"] == "real-time" or any(misses.values()):
        lossy = any(link["name"] == "actuator" for link in loss.get("links", ()))
        instead = "taken as lost" if lossy else "held"
        counts = (
            f"{misses['sensor']:,} measurements, {misses['input']:,} inputs ({instead}), "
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
    labels = {"plan": "Planning", "act": "Acting", "latency": "Sample to input"}
    for key, label in labels.items():
        if spread := summary["timing"][key]:
            names = {"p50": "median", "p90": "90%", "p99": "99%", "max": "max"}
            rows.append((label, ", ".join(f"{names[p]} {duration(spread[p])}" for p in names)))
    return rows
