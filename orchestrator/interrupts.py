"""Ctrl-C and SIGTERM: treat them alike, and keep them out of a half-finished write."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

SIGNALS = (signal.SIGINT, signal.SIGTERM)


def raise_on_signals() -> None:
    """Make both signals raise KeyboardInterrupt, also where a shell had set them to be ignored."""
    for number in SIGNALS:
        signal.signal(number, signal.default_int_handler)


@contextmanager
def interrupts_deferred() -> Iterator[None]:
    """Hold both signals back until the block ends. Other threads never get them anyway."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[int] = []
    ours = [number for number in SIGNALS if signal.getsignal(number) is not None]
    before = [signal.signal(number, lambda got, _: caught.append(got)) for number in ours]
    try:
        yield
    finally:
        for number, handler in zip(ours, before, strict=True):
            signal.signal(number, handler)
        if caught:
            signal.raise_signal(caught[0])
