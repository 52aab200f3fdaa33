"""A study's summary in plain words, for the terminal and the report alike."""

from collections import Counter
from typing import Any

from orchestrator.results import task_wording as task
from orchestrator.results.run_wording import configured
from orchestrator.words import number, percent, with_error

Row = dict[str, Any]

# The account of each point is put in words for studies of up to this many.
MOST_ACCOUNTS = 6
TABLE_KEY = "Means ± standard errors. A verdict needs two standard errors from the bound."


def label(row: Row) -> str:
    """A point's controller and settings."""
    return ", ".join([row["controller"], *(f"{k}={v}" for k, v in row["settings"].items())])


def study_verdict(summary: Row) -> str:
    """One sentence on how the study ended, and on its budgets."""
    rows = summary["results"]
    runs = sum(row["runs"] for row in rows)
    counts = Counter(one["verdict"] for row in rows for one in row["constraints"] if one["verdict"])
    parts = [f"{counts[word]} {word}" for word in ("met", "violated", "undecided") if counts[word]]
    words = f" Budgets: {', '.join(parts)}." if parts else ""
    if impossible := sum(row["reason"] is not None for row in rows):
        words += f" Infeasible points: {impossible}."
    opening = {"done": "Done:", "failed": "Failed after", "interrupted": "Interrupted after"}
    words = f"{opening.get(summary['status'], 'Unfinished, with')} {runs:,} runs.{words}"
    if needed := [one.get("steps_needed") or 0 for row in rows for one in row["constraints"]]:
        words += f" The runs are too short: use --steps {max(needed)} or more." * any(needed)
    diverged = sum(row.get("diverged", 0) for row in rows)
    return f"Diverged: {diverged:,} of {runs:,} runs. {words}" if diverged else words


def _task_cells(row: Row) -> dict[str, str]:
    """By column, the error of the first signals and the passes of the first state limits."""
    cells = {
        f"RMS error, {one['name'].split(' (')[0]}": with_error(one["rms_error"])
        for one in row.get("tracking", [])[:2]
    }
    for one in row.get("state_limits", [])[:4]:
        cells[f"past {one['name'].split(' (')[0]} {one['side']}"] = task.share_text(one)
    return cells


def _accounts(rows: list[Row]) -> list[str]:
    """For each point with a task: its promises, errors and limits."""
    tasks, remarks = [row for row in rows if "promises" in row], []
    if len(tasks) > MOST_ACCOUNTS:
        covered = sum(all(one["covered"] for one in row["promises"]) for row in tasks)
        remarks.append(
            f"The theorem covers {covered} of these {len(tasks)} points. summary.json has each "
            "one's promises, errors and limits."
        )
    elif len(rows) == 1:
        remarks += [remark for row in tasks for remark in task.point_remarks(row)]
    else:
        remarks += [f"{label(row)}: {' '.join(task.point_remarks(row))}" for row in tasks]
    if any(len(row["promises"]) > 1 for row in tasks):
        remarks.append(
            "The discounted cost is summed over the promises, each discounted from its own start. "
            "A budget's column is that of its worst promise."
        )
    return remarks


def study_table(summary: Row) -> tuple[list[str], list[list[str]]]:
    """The header, and a row for each point."""
    rows = summary["results"]
    names = [one["name"] for one in max((row["constraints"] for row in rows), key=len)]
    counted = ("diverged", "fallbacks", "clipped", "raised")
    extras = [key for key in counted if any(row.get(key) for row in rows)]
    on_task = list(dict.fromkeys(name for row in rows for name in _task_cells(row)))
    header = ["controller", *rows[0]["settings"], "runs", "discounted cost", "average cost"]
    table = []
    for row in rows:
        cells = [row["controller"], *map(str, row["settings"].values()), f"{row['runs']:,}"]
        figures = [with_error(row["discounted_cost"]), with_error(row["average_cost"])]
        for one in row["constraints"]:
            figures.append(f"{with_error(one)} {one['verdict']} (≤{one['bound']:g})")
        if not row["runs"]:
            figures = ["infeasible" if row["reason"] else "not run"]
        figures += [""] * (2 + len(names) - len(figures))
        figures += [_task_cells(row).get(name, "") for name in on_task]
        table.append(cells + figures + [f"{row.get(key, 0):,}" for key in extras])
    return header + names + on_task + extras, table


def study_findings(summary: Row) -> list[tuple[str, str]]:
    """(level, message) for each kind of finding, once, with the first point that has it."""
    rows, seen = summary["results"], dict[str, list[tuple[Row, Row]]]()
    for row in rows:
        for finding in row["findings"]:
            seen.setdefault(finding["level"] + finding["code"], []).append((row, finding))
    found = []
    for (row, finding), *others in seen.values():
        everywhere = len(others) == len(rows) - 1 and all(one == finding for _, one in others)
        where = "" if everywhere else f"{label(row)}{f' and {len(others)} more' * bool(others)}: "
        found.append((finding["level"], where + finding["message"]))
    return found


def _too_short(row: Row, budget: Row) -> str:
    rest = "cannot be estimated from them"
    if budget["tail"] is not None:
        rest = f"could change it by {budget['tail']:.2g}"
    return (
        f"{label(row)}: {row['steps']:,} steps are too few for a verdict on {budget['name']}. It "
        f"is an infinite sum, and the rest {rest}. Use --steps {budget['steps_needed']} or more."
    )


def _on_links(rows: list[Row]) -> list[str]:
    """What the points design for, and the loss of each link that is the same at all of them."""
    if not all("design" in row for row in rows):  # A folder of the first release.
        return []
    designs = list(dict.fromkeys(row["design"] for row in rows))
    words = [f"Designed for {'; or for '.join(designs)}."] if len(designs) <= 3 else []
    for i, link in enumerate(rows[0]["links"]):
        alike = [row["links"][i] for row in rows if i < len(row["links"])]
        seen = [one["seen"]["mean"] for one in alike if "seen" in one]
        if seen and None not in seen and all(one["profile"] == link["profile"] for one in alike):
            name = f", {link['name']}" * (len(rows[0]["links"]) > 1)
            share = percent(sum(seen) / len(seen))
            words.append(f"Loss{name}: {configured(link)} configured, {share} seen.")
    return [" ".join(words)] if words else []


def _idle_keys(rows: list[Row]) -> list[str]:
    """A sweep that changes nothing is seldom what was meant."""
    ran, remarks = [row for row in rows if row["runs"]], []
    for key in rows[0]["settings"] if len(ran) == len(rows) else ():
        costs: dict[str, set[str]] = {}
        for row in ran:
            others = {name: value for name, value in row["settings"].items() if name != key}
            figures = [row["discounted_cost"], *(one["mean"] for one in row["constraints"])]
            costs.setdefault(label(row | {"settings": others}), set()).add(str(figures))
        if len(costs) < len(ran) and all(len(one) == 1 for one in costs.values()):
            why = ' It resamples only a plant with time = "continuous".' * (key == "plant.dt")
            remarks.append(f"The sweep of {key} changed no discounted cost or budget.{why}")
    return remarks


def study_remarks(summary: Row) -> list[str]:
    """What the table cannot hold: the links, reasons, paired differences and the worst run."""
    rows = summary["results"]
    remarks = _on_links(rows) + _accounts(rows) + _idle_keys(rows)
    remarks += [f"{label(row)} is infeasible. {row['reason']}" for row in rows if row["reason"]]
    for row in rows:
        remarks += [_too_short(row, one) for one in row["constraints"] if one.get("steps_needed")]
        if not row["settings"] and (difference := row.get("cost_difference")):
            remarks.append(
                f"On the same noise, the discounted cost of {row['controller']} minus that of "
                f"{difference['against']} is {with_error(difference)}."
            )
    if any(row.get("diverged") for row in rows):
        remarks.append(
            "Diverged runs are in the means; one that overflowed counts up to that step."
        )
    if ran := [row for row in rows if row["runs"]]:
        row = max(ran, key=lambda r: (r["worst"]["diverged"], r["worst"]["discounted_cost"] or 0))
        worst = row["worst"]
        remarks.append(
            f"The worst run is number {worst['run_index']} of {label(row)}, with a discounted cost "
            f"of {number(worst['discounted_cost'])}. Replay it: {worst['replay']}"
        )
    return remarks
