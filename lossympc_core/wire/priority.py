"""Real-time priority for the nodes of a fast loop, where the system grants it.

An ordinary thread that wakes may wait milliseconds for a core, which is several steps.
"""

import contextlib
import math
import os
import sys
import threading
import time
from pathlib import Path

# Slower loops do well without. In faster ones the nodes would never sleep, and starve the machine.
SHORTEST, LONGEST = 0.0009, 0.005
# A node that is this many seconds behind the clock no longer sleeps either.
BEHIND = 0.25


class Priority:
    """Held from `claim` until the node falls behind. Without a `period` it is never claimed."""

    def __init__(self) -> None:
        self.period: float | None = None
        self._since = math.inf

    def claim(self) -> None:
        """Call it as the run starts."""
        fast = self.period is not None and SHORTEST <= self.period <= LONGEST
        if fast and sys.platform == "linux" and len(os.sched_getaffinity(0)) > 1:
            self._since = time.perf_counter()
            _schedule(real_time=True)

    def at_step(self, k: int) -> None:
        """Give it up for good if step k is long overdue."""
        if self.period and time.perf_counter() > self._since + k * self.period + BEHIND:
            self._since = math.inf
            _schedule(real_time=False)


def _schedule(real_time: bool) -> None:
    """The lowest two real-time levels: ZeroMQ's own thread goes before the main one."""
    policy = (os.SCHED_FIFO if real_time else os.SCHED_OTHER) | os.SCHED_RESET_ON_FORK
    with contextlib.suppress(OSError):
        for task in Path("/proc/self/task").iterdir():
            level = 1 if int(task.name) == threading.get_native_id() else 2
            os.sched_setscheduler(int(task.name), policy, os.sched_param(level * real_time))
