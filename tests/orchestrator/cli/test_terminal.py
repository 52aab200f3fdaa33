"""Progress where there is no terminal, on a clock that the test sets."""

from types import SimpleNamespace

import pytest

from orchestrator.cli import terminal


@pytest.mark.parametrize("start", [0, 500], ids=["new", "resumed"])
def test_the_time_left_does_not_count_start_up(start, monkeypatch, capsys):
    clock = SimpleNamespace(monotonic=lambda: 0.0)
    monkeypatch.setattr(terminal, "time", clock)
    for name in ("FORCE_COLOR", "TTY_COMPATIBLE"):
        monkeypatch.delenv(name, raising=False)
    total = start + 101
    with terminal.Terminal(as_json=False).progress(total, "runs") as progress:
        # Start-up takes 20 s. After it, ten are done each second.
        for now, done in [(0, 0), (10, 0), (20, 1), (21, 11), (24, 41), (30, 101)]:
            clock.monotonic = lambda now=now: now
            progress(start + done)
    assert capsys.readouterr().err.splitlines() == [
        f"{start + 1} of {total} runs",
        f"{start + 41} of {total} runs, about 6 s left",
    ]
