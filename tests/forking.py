"""Start a node by forking an interpreter that has already imported it.

A node spends nearly all of a short run on its imports. A forked one is still a process of its own,
with the same arguments, sockets, signals and exit status. This module imports little, since every
fork loads it.
"""

import contextlib
import multiprocessing
import os
import runpy
import sys
from multiprocessing import forkserver

PRELOADED = [
    *(f"{role}.__main__" for role in ("plant", "sensor_channel", "controller")),
    "numpy.random",
    "pkgutil",
    "pytest",  # Where it is the main script, multiprocessing imports it in each fork.
]


def start_server():
    forkserver.set_forkserver_preload(PRELOADED)
    forkserver.ensure_running()


def _python(words, stdin):
    os.dup2(stdin.fileno(), 0)
    os.dup2(2, 1)
    os.setsid()
    for name in [name for name in sys.modules if name.endswith(".__main__")]:
        del sys.modules[name]  # So that runpy runs it afresh.
    flag, target, *sys.argv[1:] = words
    if flag == "-c":
        exec(target, {})
    else:
        runpy.run_module(target, run_name="__main__")


class Forked:
    """`python -m MODULE ...` or `python -c CODE ...`, with the part of Popen that a run uses."""

    def __init__(self, command, **_):
        words = [str(word) for word in command]
        first = next(i for i, word in enumerate(words) if word in ("-m", "-c"))
        context = multiprocessing.get_context("forkserver")
        stdin, self.stdin = context.Pipe(duplex=False)
        self._process = context.Process(target=_python, args=(words[first:], stdin))
        with stdin:
            self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            with contextlib.suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def kill(self):
        self._process.kill()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()
        self.wait()
        self.stdin.close()
