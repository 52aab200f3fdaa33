"""The time for each run and step of a study, on one core, in a process that starts cold.

It counts the design, Numba's start, the plant, the links and the study's own sums.
"""

import json
import subprocess
import sys
import time

from orchestrator.catalogue import load_scenario
from orchestrator.studies.batch import run_task
from orchestrator.studies.points import batch_size, grid, tasks_of


def cold(name, runs, compiled, settings=None):
    """Seconds for each run and step."""
    job = json.dumps([name, runs, compiled, settings or {}])
    return float(subprocess.check_output([sys.executable, __file__, job]))


def faster(ours, theirs):
    """Two times and their ratio."""
    ratio = theirs / ours
    return f"{1e6 * ours:.3g} µs and {1e3 * theirs:.3g} ms: {ratio:,.{ratio < 100:d}f} times"


def studies(name, runs, baseline, theirs):
    """(measure, figures) for the compiled and the plain code. `theirs` times the baseline."""
    cold(name, 2, True, {"run.steps": 2})  # The first use after an install compiles.
    rounds = [(cold(name, runs, True), theirs(), cold(name, runs // 4, False)) for _ in range(3)]
    quick, other, plain = (sorted(times)[1] for times in zip(*rounds, strict=True))
    what = f"a step of a `{name}` study"
    yield f"{what}, {runs:,} runs, compiled, against {baseline}", faster(quick, other)
    yield f"{what}, {runs // 4:,} runs, without Numba", faster(plain, other)


if __name__ == "__main__":
    name, runs, compiled, settings = json.loads(sys.argv[1])
    began = time.perf_counter()
    (point,) = grid(load_scenario(name, settings), [], {}, runs)
    for task in tasks_of(1, point, batch_size(point, 1, 1, compiled), compiled):
        run_task(task)
    print((time.perf_counter() - began) / runs / point.scenario.run.steps)
