"""`lossympc loss`"""

import math
import os.path
import re
from dataclasses import asdict
from typing import Annotated

import typer

from lossympc_core.errors import InputError
from lossympc_core.loss.profiles import LossProfile, SequenceLoss
from lossympc_core.loss.statistics import LossStatistics, fit_gemodel, loss_statistics
from lossympc_core.loss.syntax import parse_loss
from orchestrator.cli import common

# Longer bursts share one entry, so that the distribution fits on a line. JSON lists them all.
LONGEST_SHOWN = 6


def loss(
    words: Annotated[
        list[str],
        typer.Argument(metavar="LOSS", help=f"{common.LOSS_HELP} A file's name alone is a trace."),
    ],
    as_json: common.Json = False,
) -> None:
    """Describe a loss profile or a trace, and fit a gemodel to it for this tool or for tc."""
    with common.command(as_json) as terminal:
        profile = _profile(" ".join(words))
        reading = profile.reading if isinstance(profile, SequenceLoss) else None
        statistics = loss_statistics(profile)
        gemodel = fit_gemodel(statistics)
        tc = f"tc qdisc add dev eth0 root netem loss {gemodel}"
        terminal.say(f"{profile.text}: {reading}." if reading else profile.text)
        terminal.facts([*_facts(statistics), ("fitted model", gemodel), ("on Linux", tc)])
        about = {"profile": profile.text, "reading": reading}
        terminal.document(about | asdict(statistics) | {"gemodel": gemodel, "tc": tc})


def _profile(text: str) -> LossProfile:
    try:
        return parse_loss(text, place="LOSS")
    except InputError:
        file = re.split(r"\s\w+=", text)[0]
        # Path.exists would raise on a text that is too long for a file name.
        if not any(map(os.path.exists, (text, file))):
            raise
    return parse_loss(f"trace {text}", place="LOSS")


def _packets(mean: float | None) -> str:
    return "none" if mean is None else "endless" if math.isinf(mean) else f"{mean:.4g} packets"


def _facts(statistics: LossStatistics) -> list[tuple[str, str]]:
    rate = f"{100 * statistics.loss_rate:.4g}%"
    if statistics.packets:
        rate += f" ({statistics.lost:,} of {statistics.packets:,} packets)"
    facts = [("loss rate", rate)]
    if statistics.loss_after_loss is not None:
        facts.append(("loss after a loss", f"{100 * statistics.loss_after_loss:.4g}%"))
    facts.append(("mean burst", _packets(statistics.mean_burst)))
    facts.append(("mean gap", _packets(statistics.mean_gap)))
    if statistics.longest_burst:
        facts.append(("longest burst", f"{statistics.longest_burst:,}"))
    if lengths := statistics.burst_lengths:
        shown = {str(n): share for n, share in lengths.items() if n <= LONGEST_SHOWN}
        if max(lengths) > LONGEST_SHOWN:
            shown["longer"] = 1 - sum(shown.values())
        facts.append(("burst lengths", ", ".join(f"{n}: {x:.1%}" for n, x in shown.items())))
    return facts
