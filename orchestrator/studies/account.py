"""A point's promises, tracking errors and limits, from the figures of its runs."""

from typing import Any

import numpy as np

from lossympc_core.arrays import Array
from lossympc_core.scenario.model import Scenario
from lossympc_core.scenario.specs import controller_spec
from orchestrator.results.estimates import estimate, judged, root_mean_square
from orchestrator.results.ledger import ERRORS, EVENTS, Promise, state_limits, task_columns, tracked
from orchestrator.results.promises import Row, gravest, lapses_of, outlines
from orchestrator.results.study_record import COLUMNS
from orchestrator.results.tails import ENDED, Tail
from orchestrator.studies.batch import Outcome


@np.errstate(all="ignore")
def account(scenario: Scenario, whole: Outcome, tails: list[Tail], findings: list[Row]) -> Row:
    """The further keys of a point with a task.

    Each budget's column of `whole.figures` becomes that of the promise which stands for it.
    """
    if whole.task is None or whole.promises is None or whole.spans is None:
        return {}
    spec, diverged = controller_spec(scenario), whole.figures[:, COLUMNS.index("diverged")].any()
    promises = [
        Promise(start, fields[0], fields[2:], fields[1], count)
        for (start, count), fields in zip(whole.spans[:-1].tolist(), whole.promises.T, strict=True)
    ]
    rows = list(outlines(promises, scenario.run.steps, spec, lapses_of(spec, findings)))
    for row, promise in zip(rows, promises, strict=True):
        rest = tails if promise is promises[-1] else [ENDED] * len(tails)
        row["cost_bound"] = _mean(promise.bound)
        row["discounted_cost"] = estimate(promise.spent[0])
        sums = zip(promise.spent[1:], spec.budgets, rest, strict=True)
        row["constraints"] = [judged(*one, bool(diverged)) for one in sums]
        for one in row["constraints"]:
            # The most that any of several promises spent in a run says too much of each.
            if promise.count > 1 and one["verdict"] == "violated":
                one["verdict"] = "undecided"
    chosen = [gravest(rows, i, "mean") for i in range(len(spec.budgets))]
    for i, number in enumerate(chosen):
        whole.figures[:, len(COLUMNS) + i] = promises[number].spent[1 + i]
    return {
        "cost_bound": _mean(np.sum([one.bound for one in promises], axis=0)),
        "constraints": [rows[number]["constraints"][i] for i, number in enumerate(chosen)],
        "promises": rows,
        **_task(scenario, dict(zip(task_columns(scenario), whole.task.T, strict=True))),
    }


def _mean(bounds: Array) -> float | None:
    return float(bounds.mean()) if np.isfinite(bounds).all() else None


def _task(scenario: Scenario, column: dict[str, Array]) -> dict[str, Any]:
    pooled = {key: root_mean_square if "rms" in key else estimate for key in ERRORS}
    return {
        **{event: int(column[event].sum()) for event in EVENTS},
        "tracking": [
            {"name": name} | {key: pool(column[f"{key}{i}"]) for key, pool in pooled.items()}
            for i, name in enumerate(tracked(scenario), 1)
        ],
        "state_limits": [
            {
                "name": one.name,
                "side": one.side,
                "limit": one.limit,
                "share": estimate(column[one.column] / scenario.run.steps),
                "runs": int(np.count_nonzero(column[one.column])),
            }
            for one in state_limits(controller_spec(scenario))
        ],
    }
