"""The output of `ping` on Linux, macOS, BusyBox and Windows, as a loss trace."""

import re

import numpy as np

from lossympc_core.arrays import Mask
from lossympc_core.errors import InputError
from lossympc_core.readers.text import PROBE
from lossympc_core.readers.traces.sequence_numbers import WRAP_SHARE, arrivals, check_length

# ICMP's sequence field has 16 bits.
ICMP_RANGE = 2**16

_COLOUR = re.compile(r"\x1b\[[0-9;]*[mK]")
_UNIX = re.compile(r"icmp_[sr]eq[= ]\d|\d bytes from |PING6?[ (].*bytes|\d packets transmitted")
_BANNER = re.compile(r"PING6?[ (].*")
_NUMBERED = re.compile(r"seq[= ](\d{1,12})(.*)")
_ECHO = re.compile(r"(?:ttl|hlim|time)[=<]")
_TOTALS = re.compile(r"\b(\d{1,12}) packets transmitted, (\d{1,12}) (packets )?received")

_WINDOWS = re.compile(r"Pinging .*:|Reply from |Request timed out|ms TTL=\d")
_WINDOWS_ECHO = re.compile(r"\w[=<]\d+ ?ms|TTL=\d")
_WINDOWS_FAILURE = re.compile(r"Reply from |timed out|unreachable|General failure|transmit failed")


def read_ping(text: str, place: str) -> tuple[Mask, str] | None:
    """Which requests were answered, and how that was read. None if `text` is not from ping."""
    text = _COLOUR.sub("", text).replace("\N{NO-BREAK SPACE}", " ")
    if _UNIX.search(text, 0, PROBE):
        return _numbered(text.replace("icmp_req", "icmp_seq"), place)
    return _line_by_line(text, place) if _WINDOWS.search(text, 0, PROBE) else None


def _numbered(text: str, place: str) -> tuple[Mask, str]:
    """Unix numbers its requests, and may print nothing at all for a lost one."""
    banners, totals = _BANNER.findall(text), _TOTALS.findall(text)
    if max(len(banners), len(totals)) > 1:
        raise InputError(place, "it holds several runs of ping", "Keep one run in a file")
    numbers, echoes = [], []
    for match in _NUMBERED.finditer(text):
        numbers.append(int(match[1]))
        echoes.append(bool(_ECHO.search(match[2])) and "BAD CHECKSUM" not in match[2])

    # Linux counts from 1. The others count from 0, and word these two lines differently.
    if 0 in numbers[:1]:
        first = 0
    elif banners:
        first = 0 if re.search(r"^PING6|: \d+ data bytes", banners[0]) else 1
    elif totals:
        first = 0 if totals[0][2] else 1
    else:
        first = numbers[0] if numbers else 0
    # One run never restarts, so all but a short step back is a step forward.
    late = int(WRAP_SHARE * ICMP_RANGE)
    steps = np.diff(np.array(numbers, dtype=np.int64), prepend=first)
    seen = first + np.cumsum(np.mod(steps + late, ICMP_RANGE) - late)
    first = int(seen.min(initial=first))
    last = max(int(seen.max(initial=first - 1)), first - 1 + (int(totals[0][0]) if totals else 0))
    if last < first:
        raise InputError(place, "this output of ping shows no request", "Let ping run for longer")
    arrived = arrivals(seen[np.array(echoes, dtype=bool)], first, last, place)
    if totals and int(totals[0][1]) != arrived.sum():
        cause = f"ping counted {totals[0][1]} replies, but the file shows {arrived.sum()}"
        raise InputError(place, cause, "Save all of its output, without -q or -f")
    end = "" if totals else " (with no statistics line, silent losses at the end are not seen)"
    return arrived, f"the output of ping, requests {first} to {last}{end}"


def _line_by_line(text: str, place: str) -> tuple[Mask, str]:
    """Windows prints one line for each request, in the user's language."""
    fates, listing = [], False
    for line in map(str.strip, text.split("\n")):
        if line.endswith(":"):
            # The banner ends with the packet size and its unit; the statistics have other headings.
            listing = bool(re.search(r" \d+ [^\W\d]", line))
        elif _WINDOWS_ECHO.search(line):
            fates.append(True)
        elif _WINDOWS_FAILURE.search(line) or (listing and line.endswith(".")):
            fates.append(False)
    if not fates:
        raise InputError(place, "this output of ping shows no request", "Let ping run for longer")
    check_length(len(fates), place)
    return np.array(fates), "the output of Windows ping, a line for each request"
