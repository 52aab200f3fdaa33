"""Which steps each promise covers, and why the theorem may not reach it."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from lossympc_core.scenario.specs import ControllerSpec
from orchestrator.results.ledger import Promise

Row = dict[str, Any]

# Every other warning of `check` voids the guarantee. Raises are counted for each promise instead.
HARMLESS = frozenset(
    {"diverges", "channel-unstable", "long-burst", "short-horizon", "too-few-steps", "raised"}
    | {"overload", "fixed-trace-start"}
)
GRAVITY = {"violated": 3, None: 2, "undecided": 1, "met": 0}


def lapses_of(spec: ControllerSpec, findings: Iterable[Row]) -> list[str]:
    """The reasons that hold for every promise, as the codes of findings."""
    if not spec.kind.startswith("mpc"):
        return ["no-theorem"]
    codes = (one["code"] for one in findings if one["level"] == "warning")
    return [code for code in codes if code not in HARMLESS]


def outlines(
    promises: Sequence[Promise], steps: int, spec: ControllerSpec, lapses: list[str]
) -> Iterator[Row]:
    """What a run's and a study's entry for each promise have in common."""
    signed = any(budget.linear.any() for budget in spec.budgets)
    ends = [*(one.start for one in promises), steps][1:]
    for promise, end in zip(promises, ends, strict=True):
        own = {
            "raised": promise.raised.any(),
            "no-plan": np.isnan(promise.bound).any() and "no-theorem" not in lapses,
            "cut-short": signed and (end < steps or promise.count > 1),
        }
        reasons = list(dict.fromkeys([*lapses, *(code for code, holds in own.items() if holds)]))
        yield {
            "first_step": promise.start,
            "last_step": end - 1,
            "count": promise.count,
            "covered": not reasons,
            "lapses": reasons,
            "raised": int(promise.raised.sum()),
        }


def gravest(promises: Sequence[Row], budget: int, figure: str) -> int:
    """The promise that stands for a budget: that of the worst verdict, then of the highest sum."""
    each = [promise["constraints"][budget] for promise in promises]
    return max(range(len(each)), key=lambda i: (GRAVITY[each[i]["verdict"]], each[i][figure] or 0))
