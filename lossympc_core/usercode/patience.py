"""End a call that takes too long, in whichever thread it runs."""

import ctypes
import math
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

from lossympc_core.errors import InputError

TICK = 0.1
# A call that outlasts its interruption by this many seconds is reported as stuck.
GRACE = 2.0
# Ignored by default and hardly ever used, unlike SIGALRM.
SIGNAL = signal.SIGURG


@dataclass(frozen=True)
class Patience:
    """The seconds that the user's code may take, where no orchestrator watches it."""

    step: float = 600.0
    """For one call in a step."""
    start: float = 3600.0
    """To load the file, or to make one object."""

    @classmethod
    def given(cls, timeout: float | None, start_timeout: float | None = None) -> Self:
        """From the flags. Starting gets at least the 30 s that it has in a node."""
        if timeout is None:
            return cls(start=start_timeout or cls.start)
        if not 0 < timeout < math.inf:
            raise InputError("--timeout", f"found {timeout:g}", "Give a positive number")
        return cls(timeout, start_timeout or max(timeout, 30.0))


class Overdue(BaseException):
    """Raised inside the call. It is no Exception, so that `except Exception` lets it pass."""


@dataclass
class _Call:
    thread: int
    limit: float
    waited: float = 0.0
    stack: traceback.StackSummary | None = None
    """Where it was when its time ran out."""


_signalled: list["Watch"] = []


def _on_signal(number: int, frame: object) -> None:
    if _signalled and (call := _signalled.pop().call) and call.stack is not None:
        raise Overdue


class Watch:
    """A thread that times one call at a time. `describe` puts a limit and a stack into words."""

    def __init__(self, describe: Callable[[float, traceback.StackSummary], str]) -> None:
        self._describe, self._closed = describe, False
        self.call: _Call | None = None
        in_main = threading.current_thread() is threading.main_thread()
        if in_main and signal.getsignal(SIGNAL) == signal.SIG_DFL:
            signal.signal(SIGNAL, _on_signal)
        threading.Thread(target=self._watch, name="lossympc-timeout", daemon=True).start()

    def close(self) -> None:
        """Let the thread end."""
        self._closed = True

    def run(self, limit: float, function: Callable[..., Any], args: tuple[object, ...]) -> Any:
        """`function(*args)`. Past the limit it raises Overdue, whatever the function made of it."""
        call = _Call(threading.get_ident(), limit)
        try:
            try:
                self.call = call
                result = function(*args)
            finally:
                self.call = None
        except (Exception, Overdue):
            self.call = None
            if call.stack is None:
                raise
        if call.stack is not None:
            raise Overdue(self._describe(limit, call.stack))
        return result

    def _watch(self) -> None:
        while not self._closed:
            call = self.call
            time.sleep(TICK)
            if call is None or call is not self.call:
                continue
            call.waited += TICK  # Not the clock, which goes on while the process is suspended.
            if call.waited < call.limit:
                continue
            if call.stack is None:
                call.stack = traceback.extract_stack(sys._current_frames().get(call.thread))
            elif call.waited - TICK < call.limit + GRACE <= call.waited:
                words = self._describe(call.limit, call.stack)
                advice = "It cannot be interrupted there: end the process if it does not return"
                print(f"warning: {words}. {advice}", file=sys.stderr, flush=True)
            self._interrupt(call)

    def _interrupt(self, call: _Call) -> None:
        """A signal also ends a wait, but only the main thread can take one."""
        if call.thread == threading.main_thread().ident and signal.getsignal(SIGNAL) is _on_signal:
            _signalled[:] = [self]
            signal.pthread_kill(call.thread, SIGNAL)
            return
        thread, error = ctypes.c_ulong(call.thread), ctypes.py_object(Overdue)
        if call is self.call:
            ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, error)
