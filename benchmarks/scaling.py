"""Time and peak memory at the usual size of a job and at ten times that, and a study on Dask.

Run it on an idle machine: `python benchmarks/scaling.py [growth] [cluster]`.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

LOSSYMPC = [sys.executable, "-m", "orchestrator"]
# Every kind of link, with a set-point and limits that bind.
EVERYTHING = ["wireless", "--steps", "100", "--set", "limits.u_min=-3", "--set", "limits.u_max=3"]
EVERYTHING += ["--set", "reference.H=[[1,0,0,0]]", "--set", "reference.value=0.1"]


def measured(*words):
    """The seconds and the peak megabytes of a command, from start to exit."""
    began = time.perf_counter()
    with subprocess.Popen(
        [*LOSSYMPC, *map(str, words)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as process:
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"lossympc {' '.join(map(str, words))} failed")
    return time.perf_counter() - began, usage.ru_maxrss / 1000


def trace(scratch, packets):
    """A log of sequence numbers, with bursts of loss."""
    rng = np.random.default_rng(0)
    lengths = rng.geometric(np.resize([0.05, 0.4], packets))
    arrived = np.resize([True, False], packets).repeat(lengths)[:packets]
    np.savetxt(
        path := scratch / f"{packets}.csv", np.flatnonzero(arrived), "%d", header="seq", comments=""
    )
    return f"trace {path}"


def growth(scratch):
    out = ("--out", scratch / "out", "--overwrite")
    study, fitted = ("study", "--workers", 1, *out), ("--set", "controller.link=channel")
    jobs = {
        "runs of a `pendulum` study": (1000, lambda n: (*study, "--runs", n)),
        "steps of the same": (300, lambda n: (*study, "--steps", n)),
        "runs of a `wireless` study with limits": (
            50,
            lambda n: (*study, *EVERYTHING, "--runs", n),
        ),
        "steps of a `cart-pole` run in processes": (
            1000,
            lambda n: ("run", "cart-pole", *out, "--steps", n),
        ),
        "packets of a trace, fitted and studied": (
            100_000,
            lambda n: (*study, *fitted, "--runs", 100, "--loss", trace(scratch, n)),
        ),
    }
    print("| job | usual | ten times |\n|---|---|---|")
    for name, (size, words) in jobs.items():
        usual, larger = (
            "{:,}: {:.1f} s, {:.0f} MB".format(n, *measured(*words(n))) for n in (size, 10 * size)
        )
        print(f"| {name} | {usual} | {larger} |", flush=True)


def cluster(scratch):
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as dask:
        tables = []
        for where in (("--workers", 1), ("--scheduler", dask.scheduler_address)):
            measured("study", *EVERYTHING, "--runs", 200, *where, "--out", scratch / where[0][2:])
            tables.append(np.genfromtxt(scratch / where[0][2:] / "runs.csv", delimiter=",")[1:, 2:])
    alone, spread = np.nan_to_num(tables)
    difference = (np.abs(alone - spread) / (np.abs(alone).max(axis=0) + 1e-300)).max()
    print(f"{alone.size:,} figures on one worker and on Dask differ by {difference:.1g} at most")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (growth, cluster)}
    with tempfile.TemporaryDirectory() as scratch:
        for name in sys.argv[1:] or parts:
            parts[name](Path(scratch))
