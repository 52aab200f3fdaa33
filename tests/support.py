"""Ways to drive the product as its users do."""

import asyncio
import csv
import json
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psutil
from typer.testing import CliRunner

from orchestrator.cli.app import app
from orchestrator.loop.prepare import prepare
from orchestrator.report.results import RunResult
from orchestrator.running.in_process import run_in_process
from orchestrator.running.simulation import open_recorder
from orchestrator.studies.points import grid
from orchestrator.studies.study import Study

ROOT = Path(__file__).parent.parent
COMMAND = [sys.executable, "-m", "orchestrator"]
# Only there so that a hang fails instead of lasting for ever.
HANG = 120


def cli(*arguments):
    """Run the command line in this process."""
    return CliRunner().invoke(app, [str(one) for one in arguments], catch_exceptions=False)


def cli_json(*arguments, status=0):
    result = cli(*arguments, "--json")
    assert result.exit_code == status, result.stderr
    return json.loads(result.stdout)


def in_process(scenario, out="alone"):
    """The in-process run of a scenario, without its report."""
    prepared = prepare(scenario)
    run_in_process(prepared, open_recorder(prepared, out, False, None), lambda steps: None)
    return RunResult(out)


def run_study(scenario, out, pool, runs=24, batch=None, progress=lambda runs: None):
    """The summary of a study of one point, without its report."""
    study = Study.create(scenario, grid(scenario, [], {}, runs), pool, out, False, batch)
    study.run(pool, progress)
    return study.summary


def runs_table(folder):
    with (Path(folder) / "runs.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def run_figures(folder):
    names = ("run_index", "loss", "average_cost", "discounted_cost", "constraint1")
    return np.array([[float(row[name]) for name in names] for row in runs_table(folder)])


def python(*arguments):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=HANG)


def trajectory(folder):
    return (Path(folder) / "trajectory.csv").read_bytes()


@contextmanager
def background(*command, **options):
    """A process of ours, which is ended with its children whatever the test does."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with psutil.Popen([str(word) for word in command], **pipes, **options) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                for one in (*process.children(recursive=True), process):
                    if one.is_running():
                        one.kill()


def wait_for(condition):
    give_up = time.monotonic() + HANG
    while not (value := condition()):
        assert time.monotonic() < give_up, "it never happened"
        time.sleep(0.01)
    return value


async def until(condition):
    """`wait_for`, for a test whose event loop must go on supervising a run."""
    async with asyncio.timeout(HANG):
        while not condition():
            await asyncio.sleep(0.01)


def freeze(pid):
    """Stop a process, and return once it has stopped."""
    process = psutil.Process(pid)
    process.send_signal(signal.SIGSTOP)
    wait_for(lambda: process.status() == psutil.STATUS_STOPPED)


def rows_in(folder):
    path = Path(folder) / "trajectory.csv"
    return max(path.read_bytes().count(b"\n") - 1, 0) if path.exists() else 0


def gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
