"""The output of `fping` with -c, -C or -l."""

import re

from lossympc_core.readers.traces.ping_runs import LINE_LENGTH, NumberedRun, reply_time

# The second form is all that -q -C prints: a time or a dash for each request.
MARK = re.compile(
    r" : (?:\[\d+\], (?:\d+ bytes|timed out)|xmt/rcv/%)"
    r"|\A(?=[^\n]* : (?:\d+ )*+(?:\d+\.\d|-))(?:\S++ ++:(?: (?:[\d.]++|-))++ *+(?:\n++|\Z))++\Z"
    r"|(?ms:\A(?=.*?(?:fping -|\d targets$|ICMP Echo sent)).*?^\S++ ++:(?: (?:[\d.]++|-))++ *+$)"
)

_REQUEST = re.compile(r"\[(\d{1,12})\], (?:(\d)|t)(?:.* (\d{1,3})% loss)?")
_TOTALS = re.compile(r"xmt/rcv/%\w+ = (\d{1,12})/(\d{1,12})/")
_TIMES = re.compile(r"(?:(?:[\d.]++|-)(?: ++|$))++")
# -Q prints the counts of an interval under its time of day.
_INTERVAL = re.compile(r"\[\d\d:\d\d:\d\d\]")


def fping_runs(lines: list[str]) -> list[NumberedRun]:
    """The runs in a log, one for each host each time that fping was started."""
    runs: list[NumberedRun] = []
    running: dict[str, tuple[NumberedRun, set[int]]] = {}
    interval = False
    for at, line in enumerate(lines, 1):
        head, _, rest = line.partition(" : ")
        request, totals = _REQUEST.match(rest, 0, LINE_LENGTH), _TOTALS.match(rest)
        interval = bool(_INTERVAL.fullmatch(line) or (interval and totals))
        words = [word for word in head[-LINE_LENGTH:].split() if word[0] != "("]
        if interval or not words or not (request or totals or _TIMES.fullmatch(rest)):
            continue
        host, number = words[-1], int(request[1]) if request else -1
        if host not in running or number in running[host][1]:
            running[host] = NumberedRun(at, host), set()
            runs.append(running[host][0])
        run, reported = running[host]
        if request:
            # Old versions print no line for a loss, but their first reply shows the loss so far.
            so_far = int(request[3] or 0)
            if not reported and so_far and abs(so_far - 100 * number / (number + 1)) <= 1:
                run.first = 0
            reported.add(number)
            run.numbers.append(number)
            run.echoes.append(bool(request[2]))
            run.times.append(reply_time(rest[:LINE_LENGTH]))
            continue
        if totals:
            run.totals = int(totals[1]), int(totals[2])
        else:
            run.echoes = [time != "-" for time in rest.split()]
            run.times = [reply_time(f"{time} ms") for time in rest.split()]
            run.numbers = list(range(len(run.echoes)))
            run.totals = len(run.echoes), sum(run.echoes)
        run.first = 0
        del running[host]
    return runs
