"""Real-time misses, memory over a long run, and how soon a fault ends a run.

Run it on an idle machine: `python benchmarks/endurance.py [realtime] [memory] [faults]`.
"""

import json
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


def start(folder: Path, *flags: str) -> psutil.Popen:
    command = [sys.executable, "-m", "orchestrator", "run", "--out", str(folder), *flags]
    return psutil.Popen(command, **QUIET)


def wait_for_rows(folder: Path, run: psutil.Popen, rows: int) -> None:
    timing = folder / "timing.csv"
    while not timing.exists() or timing.read_bytes().count(b"\n") <= rows:
        if run.poll() is not None:
            sys.exit(f"the run ended before step {rows}")
        time.sleep(0.01 + rows * 5e-6)


def realtime(scratch: Path) -> None:
    cases = [(1, 30, "auto"), (5, 10, "auto"), *[(10, 10, "auto")] * 7, (10, 10, "exact")]
    for speed, seconds, solver in cases:
        folder, steps = scratch / "realtime", str(100 * speed * seconds)
        flags = ("--speed", str(speed), "--steps", steps, "--set", f"controller.solver={solver}")
        start(folder, "--realtime", "--overwrite", *flags).wait()
        summary = json.loads((folder / "summary.json").read_text())
        done, latency = summary["steps_done"], summary["timing"]["latency"]
        shares = ", ".join(f"{what} {n / done:.2%}" for what, n in summary["misses"].items())
        print(f"pendulum at {100 * speed} Hz, solver {solver}, {done:,} steps, missed: {shares}")
        print("  sample to input, ms:", {name: round(1e3 * s, 2) for name, s in latency.items()})


def memory(scratch: Path) -> None:
    run = start(scratch / "memory", "--steps", "100000")
    for rows in (10_000, 50_000, 95_000):
        wait_for_rows(scratch / "memory", run, rows)
        sizes = [round(one.memory_info().rss / 1e6, 1) for one in (run, *run.children())]
        print(f"MB at step {rows:,} (orchestrator, plant, channel, controller): {sizes}")
    run.wait()


def faults(scratch: Path) -> None:
    cases = [
        ("controller killed", "controller", signal.SIGKILL),
        ("controller frozen, --timeout 2", "controller", signal.SIGSTOP),
        ("Ctrl-C", None, signal.SIGINT),
        ("orchestrator killed", None, signal.SIGKILL),
    ]
    for number, (name, role, fault) in enumerate(cases):
        run = start(scratch / str(number), "--steps", "10000000", "--timeout", "2")
        wait_for_rows(scratch / str(number), run, 1000)
        everyone = [run, *run.children()]
        next((one for one in everyone if role in one.cmdline()), run).send_signal(fault)
        began = time.monotonic()
        run.wait()
        while any(map(alive, everyone)):
            time.sleep(0.01)
        print(f"{name}: every process gone after {time.monotonic() - began:.1f} s")


def alive(process: psutil.Process) -> bool:
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


if __name__ == "__main__":
    parts = {part.__name__: part for part in (realtime, memory, faults)}
    with tempfile.TemporaryDirectory() as scratch:
        for name in sys.argv[1:] or parts:
            parts[name](Path(scratch))
