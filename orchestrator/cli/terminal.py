"""What the commands print. Results go to standard output; all else goes to standard error."""

import re
import sys
import textwrap
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.table import Table
from rich.text import Text

from orchestrator.results.folder import to_json

# Where there is no terminal to draw a bar on, progress is a line at this interval.
LINE_INTERVAL = 3.0
STAGE_INTERVAL = 2.0
# A pipe or a file has no width, so nothing is folded there.
UNLIMITED = 10_000
FOLD = 100
STYLES = {"error": "bold red", "warning": "yellow", "info": "cyan", "ok": "green"}

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def _text(words: str, style: str = "") -> Text:
    """Users' text stays text: no markup, and no escape sequences."""
    return Text(_CONTROL.sub("\N{REPLACEMENT CHARACTER}", words), style)


class Terminal:
    """With `as_json`, standard output gets the one document and nothing else."""

    def __init__(self, as_json: bool) -> None:
        self._json, self._stdout, self.printed = as_json, sys.stdout, False
        self._out, self._err = (
            Console(file=stream, width=None if stream.isatty() else UNLIMITED)
            for stream in (sys.stdout, sys.stderr)
        )
        self._out.quiet = as_json

    def say(self, words: str = "", style: str = "") -> None:
        """A line of the result."""
        self._out.print(_text(words, style), soft_wrap=True)

    def note(self, words: str, level: str = "info") -> None:
        """A notice, a warning or an error."""
        label = "note" if level == "info" else level
        self._err.print(_text(f"{label}: ", STYLES[level]) + _text(words), soft_wrap=True)

    def facts(self, rows: Iterable[tuple[str, str]]) -> None:
        """Labels and their values."""
        rows = list(rows)
        width = max((len(label) for label, _ in rows), default=0)
        for label, words in rows:
            line = _text(f"  {label:<{width}}  ", "bold") + _text(words, "not bold")
            self._out.print(line, soft_wrap=True)

    def findings(self, rows: Iterable[tuple[str, str]]) -> None:
        """Messages beside their levels, folded to the terminal's width."""
        for level, message in rows:
            lines = textwrap.wrap(
                message, min(self._out.width - 11, FOLD if self._out.is_terminal else UNLIMITED)
            )
            label = _text(f"  {level:<9}", STYLES[level])
            self._out.print(label + _text(f"\n{'':11}".join(lines), "default"), soft_wrap=True)

    def table(self, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
        """A table of the result."""
        table = Table(box=box.SIMPLE_HEAD)
        for title in header:
            table.add_column(_text(title), overflow="fold")
        for row in rows:
            table.add_row(*map(_text, row))
        self._out.print(table)

    def document(self, document: Any) -> None:
        """The result as JSON, if that was asked for."""
        if self._json and not self.printed:
            print(to_json(document), file=self._stdout, flush=True)
        self.printed = True

    @contextmanager
    def stages(self, verb: str) -> Iterator[Callable[[str], None]]:
        """Yield a function that takes each stage's name. Slow work gets a line now and then."""
        names, began, done = ["the scenario"], time.monotonic(), threading.Event()

        def tell() -> None:
            while not done.wait(STAGE_INTERVAL):
                self._err.print(_text(f"{verb} {names[-1]} ({time.monotonic() - began:.0f} s)"))

        (teller := threading.Thread(target=tell, daemon=True)).start()
        try:
            yield names.append
        finally:
            done.set()
            teller.join()

    @contextmanager
    def progress(self, total: int, unit: str) -> Iterator[Callable[[int], None]]:
        """Yield a function that takes how many of `total` are done."""
        if self._err.is_terminal:
            count = TextColumn(f"{{task.completed:,}} of {total:,} {unit},")
            columns = (BarColumn(), TaskProgressColumn(), count, TimeRemainingColumn(), "left")
            with Progress(*columns, console=self._err, transient=True, refresh_per_second=4) as bar:
                task = bar.add_task(unit, total=total)
                yield lambda done: bar.update(task, completed=done)
            return
        shown = time.monotonic()
        # The first two counts, with their times. The first is where the work starts, which for a
        # resumed study is not 0. The rate is taken from the second, which leaves start-up out.
        marks: dict[int, float] = {}

        def line(done: int) -> None:
            nonlocal shown
            now = time.monotonic()
            if len(marks) < 2:
                marks.setdefault(done, now)
            if len(marks) < 2 or done >= total or now - shown <= LINE_INTERVAL:
                return
            shown, words = now, f"{done:,} of {total:,} {unit}"
            _, (then, since) = marks.items()
            if done > then and now - since >= LINE_INTERVAL:
                words += f", about {(now - since) * (total - done) / (done - then):.0f} s left"
            self._err.print(words)

        yield line
