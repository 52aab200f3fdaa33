"""The output of `ping` on Linux, macOS, BSD and BusyBox."""

import re

from lossympc_core.readers.traces.ping_runs import LINE_LENGTH, NumberedRun, reply_time

MARK = re.compile(
    r"icmp_[sr]eq[= ]\d|\d bytes from |PING6?[ (].{0,300}bytes|\d packets transmitted"
)

_NUMBERED = re.compile(r"(?:seq|(?<=icmp_)req)[= ](\d{1,12})")
_ECHO = re.compile(r"(?:ttl|hlim|time|rtt)[=<]")
_ERROR = re.compile(r"\W*[A-Z][a-z]")
_BANNER = re.compile(
    r"(?:PING6?|Ping)(?:\(.*--> (\S+)| ([^\s(:]*+(?::[^\s(]+)?)(?=.*\d(?:\)| \D)))"
)
_BRACKETED = re.compile(r"\(([^\s()]*[.:][^\s()]*)\)")
# Linux counts from 1. The others count from 0, and word the first line and the totals differently.
_FROM_ZERO = re.compile(r"PING6?\(|PING \S+(?: \(\S+\))?(?: from \S+)?: \d+ data bytes")
_TOTALS = re.compile(r"\b(\d{1,12}) packets transmitted, (\d{1,12}) (packets )?received")
# In any language, the totals follow a heading between dashes.
_HEADING = re.compile(r"--- ?(\S+) .*---")
_TRANSLATED_TOTALS = re.compile(r"\b(\d{1,12}) [^\d%]+ (\d{1,12}) ().*%")


def unix_runs(lines: list[str]) -> list[NumberedRun]:
    """The runs in a log. Those to different hosts may be interleaved."""
    runs: list[NumberedRun] = []
    running: dict[str, NumberedRun] = {}  # The latest, by its host's name and by its address.
    run, heading = None, None
    for at, whole in enumerate(lines, 1):
        line = whole[:LINE_LENGTH]
        if banner := _BANNER.search(line):
            name, bracketed = banner[1] or banner[2], _BRACKETED.search(line)
            address = _bare(bracketed[1] if bracketed else name)
            run = NumberedRun(at, name, first=0 if _FROM_ZERO.search(line) else 1)
            runs.append(run)
            running[name] = running[address] = run
        elif found := _NUMBERED.search(line):
            head, number, tail = line[: found.start()], int(found[1]), line[found.end() :]
            if "DUP" in tail:
                continue
            echo = bool(_ECHO.search(tail) or ("bytes from" in head and not _ERROR.match(tail)))
            source = _source(head) if echo else ""
            if known := source in running and not running[source].totals:
                run = running[source]
            elif run is None or run.totals or (source and run.host and run.first is None):
                runs.append(run := NumberedRun(at))
            if source and not known:
                if run.host:
                    run.notes.append(f"counting replies from {source} too")
                run.host, running[source] = run.host or source, run
            if not tail and at == len(lines) and number <= max(run.numbers[-1:], default=-1):
                run.notes.append("leaving out the last line, which may be cut off")
            else:
                run.numbers.append(number)
                run.echoes.append(echo and "BAD CHECKSUM" not in tail)
                run.times.append(reply_time(tail))
        elif totals := _TOTALS.search(line) or (heading and _TRANSLATED_TOTALS.search(line)):
            run = running.get(heading[1], run) if heading else run
            if run is None or run.totals:
                runs.append(run := NumberedRun(at, heading[1] if heading else ""))
            run.totals = int(totals[1]), int(totals[2])
            if totals[3] or run.first is None:
                run.first = 0 if totals[3] else 1
        if line:
            heading = _HEADING.search(line) if "---" in line else None
    return runs


def _source(head: str) -> str:
    """The address with which the start of a reply ends, as in `64 bytes from a (192.0.2.1): `."""
    words = head.removesuffix("icmp_").rstrip(":, ").rsplit(maxsplit=1)
    return _bare(words[-1]) if words and ("." in words[-1] or ":" in words[-1]) else ""


def _bare(address: str) -> str:
    return address.strip("()").partition("%")[0]
