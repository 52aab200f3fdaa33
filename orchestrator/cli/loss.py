"""`lossympc loss`"""

import math
import os.path
import re
from contextlib import suppress
from dataclasses import asdict
from typing import Annotated, Any

import numpy as np
import typer

from lossympc_core.errors import InputError
from lossympc_core.loss.fit import fit_chain
from lossympc_core.loss.netem import split_netem
from lossympc_core.loss.profiles import LossProfile, MarkovLoss, SequenceLoss
from lossympc_core.loss.statistics import (
    LossStatistics,
    bursts_per_packet,
    fit_gemodel,
    loss_statistics,
)
from lossympc_core.loss.syntax import parse_loss
from orchestrator.cli import common
from orchestrator.cli.terminal import Terminal

# Longer bursts share one entry, so that the distribution fits on a line. JSON lists them all.
LONGEST_SHOWN = 6


def loss(
    words: Annotated[
        list[str],
        typer.Argument(metavar="LOSS", help=f"{common.LOSS_HELP} A file's name alone is a trace."),
    ],
    as_json: common.Json = False,
) -> None:
    """Describe a loss profile or a trace. Fit a gemodel for tc, and a chain to a trace."""
    with common.command(as_json) as terminal:
        text = " ".join(words)
        profile = _profile(_loss_alone(text, terminal))
        reading = profile.reading if isinstance(profile, SequenceLoss) else None
        statistics = loss_statistics(profile)
        gemodel = fit_gemodel(statistics)
        tc = f"tc qdisc add dev eth0 root netem loss {gemodel}"
        terminal.say(f"{profile.text}: {reading}." if reading else profile.text)
        terminal.facts([*_facts(statistics), ("fitted model", gemodel), ("on Linux", tc)])
        fits: dict[str, Any] = {"gemodel": gemodel, "tc": tc, "chain": None, "burst_counts": None}
        if reading and isinstance(profile, SequenceLoss):
            chain = fit_chain(profile.arrived)
            fits["chain"] = {
                "states": len(chain.loss),
                "share": chain.stationary.tolist(),
                "loss": chain.loss.tolist(),
                "transition": chain.transition.tolist(),
            }
            fits["burst_counts"] = _burst_counts(statistics, chain, gemodel)
            _show_fit(terminal, chain, fits["burst_counts"])
        terminal.document({"profile": profile.text, "reading": reading} | asdict(statistics) | fits)


def _burst_counts(trace: LossStatistics, chain: MarkovLoss, gemodel: str) -> list[dict[str, float]]:
    """Bursts of at least 1, 2, 4, … packets, and of the longest: as counted, and as expected."""
    longest, simple = trace.longest_burst, parse_loss(gemodel)
    if not (longest and trace.bursts and trace.packets and trace.mean_gap):
        return []
    assert isinstance(simple, MarkovLoss)
    shares = trace.burst_lengths
    return [
        {
            "at_least": length,
            "measured": round(trace.bursts * sum(x for n, x in shares.items() if n >= length)),
            "chain": trace.packets * bursts_per_packet(chain, length),
            "gemodel": trace.packets * bursts_per_packet(simple, length),
        }
        for length in sorted({longest, *(2**n for n in range(longest.bit_length()))})
    ]


def _show_fit(terminal: Terminal, chain: MarkovLoss, counts: list[dict[str, float]]) -> None:
    states = [str(n + 1) for n in range(len(chain.loss))]
    size = f"{len(states)} states" if states[1:] else "1 state, which is independent loss"
    terminal.say(f"The fitted chain has {size}.")
    if states[1:]:
        rows = np.column_stack([chain.stationary, chain.loss, chain.transition])
        terminal.table(
            ["state", "share", "loss", *(f"to {state}" for state in states)],
            ([str(n), *(f"{x:.2%}" for x in row)] for n, row in enumerate(rows, 1)),
        )
    if counts:
        terminal.table(
            ["bursts of at least", "measured", "chain", "gemodel"],
            ([_count(x) for x in row.values()] for row in counts),
        )


def _count(number: float) -> str:
    return f"{number:,.0f}" if number >= 10 else f"{number:.2g}"


def _loss_alone(text: str, terminal: Terminal) -> str:
    """`text` without the parts of a line of netem that are not loss, which are named."""
    with suppress(InputError):  # Reading the profile will report it, with its place.
        if (line := split_netem(text)) and line.others:
            terminal.note(f"This describes the loss alone, without {', '.join(line.others)}.")
            return f"loss {line.loss}"
    return text


def _profile(text: str) -> LossProfile:
    try:
        return parse_loss(text, place="LOSS")
    except InputError:
        file = re.split(r"\s(?:\w+=|where\s)", text)[0]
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
