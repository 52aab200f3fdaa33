"""The output of `ping` or `fping` as a loss trace."""

import re
from collections.abc import Sequence

import numpy as np

from lossympc_core.arrays import Array, Mask
from lossympc_core.errors import InputError
from lossympc_core.readers.text import PROBE
from lossympc_core.readers.traces import fping, ping_unix, ping_windows
from lossympc_core.readers.traces.choice import chosen, listing
from lossympc_core.readers.traces.options import Options
from lossympc_core.readers.traces.ping_runs import NumberedRun, Run
from lossympc_core.readers.traces.sequence_numbers import check_length

# The reading has room for this many notes.
NOTES = 4
# Milliseconds. The reading mentions replies that would miss the default deadline at 100 Hz.
PROMPT = 5.0

_COLOUR = re.compile(r"\x1b\[[0-9;]*[mK]")


def read_ping(text: str, place: str, options: Options) -> tuple[Mask, str] | None:
    """Which requests were answered, and how that was read. None if `text` is not from ping."""
    if (found := _runs(text, place)) is None:
        return None
    program, runs = found
    options.refuse(place, f"the output of {program}", "column", "lost", "bits")
    parts = [{"host": run.host, "run": str(number)} for number, run in enumerate(runs, 1)]
    runs = [runs[i] for i in chosen(parts, options, place)] if runs else []
    hosts = list(dict.fromkeys(run.host for run in runs if run.host))
    if len(hosts) > 1:
        cause = f"it holds pings to {len(hosts)} hosts: {listing(hosts)}"
        raise InputError(place, cause, f"Choose one, as in where host={hosts[0]}")
    pieces, length = [], 0
    for run in runs:
        pieces.append(run.fates(place))
        check_length(length := length + len(pieces[-1]), place)
    if not length:
        remedy = "Let it run for longer, and save all of its output"
        raise InputError(place, f"this output of {program} shows no request", remedy)
    words = [f"the output of {program}" + "".join(f" to {host}" for host in hosts)]
    if len(runs) > 1:
        words.append(f"joining {len(runs):,} runs end to end (where run=N reads one alone)")
    elif isinstance(runs[0], NumberedRun):
        words.append(f"requests {runs[0].first} to {(runs[0].first or 0) + length - 1}")
    notes = list(dict.fromkeys(note for run in runs for note in run.notes))
    notes[NOTES:] = ["and more"] * (len(notes) > NOTES)
    arrived, times = np.concatenate(pieces), np.concatenate([run.round_trips for run in runs])
    arrived, timing = _in_time(arrived, times, options.within, place)
    notes += timing
    return arrived, ", ".join(words) + (f" ({'; '.join(notes)})" if notes else "")


def _in_time(
    arrived: Mask, times: Array, within: float | None, place: str
) -> tuple[Mask, list[str]]:
    """The replies that count, and a note on the slow ones."""
    known = times[arrived & np.isfinite(times)]
    if within is None:
        if not known.size or known.max() <= PROMPT:
            return arrived, []
        spread = f"{np.median(known):g} ms in the median and up to {known.max():g} ms"
        return arrived, [f"every reply counts, though they took {spread}: see within=TIME"]
    if missing := np.count_nonzero(arrived) - known.size:
        raise InputError(place, f"{missing:,} of its replies show no time", "Leave out within")
    late = arrived & (times > within)
    return arrived & ~late, [f"{late.sum():,} replies took over {within:g} ms, and count as lost"]


def _runs(text: str, place: str) -> tuple[str, Sequence[Run]] | None:
    start = _plain(text[: 16 * PROBE])

    def lines() -> list[str]:
        check_length(text.count("\n"), place)
        return _plain(text).split("\n")

    if fping.MARK.search(start, 0, PROBE):
        return "fping", fping.fping_runs(lines())
    if ping_unix.MARK.search(start, 0, PROBE):
        return "ping", ping_unix.unix_runs(lines())
    if ping_windows.is_windows(start):
        return "Windows ping", ping_windows.windows_runs(lines())
    return None


def _plain(text: str) -> str:
    return _COLOUR.sub("", text).replace("\N{NO-BREAK SPACE}", " ")
