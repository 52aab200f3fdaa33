"""How data/ was made, apart from run/, study/, format2/ and wire.toml. It overwrites nothing.

Run it in an empty folder, with the release (commit 0939733) and then tests/ on PYTHONPATH.
"""

import json
import os
import shutil
import signal
import time
from pathlib import Path

import numpy as np
from release import observe
from release.observe import DATA, STUDY, document
from support import COMMAND, background, cli, wait_for

import lossympc


def write(name, text):
    with (DATA / name).open("x", encoding="utf-8") as file:
        file.write(text)


def write_json(name, table):
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in table.items())
    write(f"{name}.json", "{\n" + ",\n".join(lines) + "\n}\n")


def write_rows(name, result, steps):
    header, *rows = (result.folder / "trajectory.csv").read_text().splitlines()
    short = (",".join(f"{float(cell):.10g}" for cell in rows[k].split(",")) for k in steps)
    write(f"trajectories/{name}.csv", "\n".join([header, *short, ""]))


def run_with_misses():
    """Two nodes are each stopped for a few steps, so that deadlines of every kind are missed."""
    options = lossympc.RunOptions(realtime=True, speed=0.2)
    scenario = lossympc.load_scenario("pendulum", {"run.steps": 40})
    with lossympc.Simulation(scenario, options, out="realtime", report=False) as simulation:
        simulation.inject("gemodel 20% 40%", at=20)
        for step, role in ((5, "sensor_channel"), (25, "controller")):
            simulation.run_until(step)
            os.kill(simulation.pids[role], signal.SIGSTOP)
            time.sleep(0.2)
            os.kill(simulation.pids[role], signal.SIGCONT)
        assert all(simulation.wait().summary["misses"].values())


def main():
    documents = observe.quick_documents()
    (DATA / "trajectories").mkdir()
    for name in observe.SCENARIOS:
        result = lossympc.run(name, in_process=True, report=False)
        write_rows(
            name, result, np.unique(np.geomspace(1, len(result.k), 40).round().astype(int) - 1)
        )
    for role in observe.ROLES:
        result, answers = observe.run_with_frozen(role, role)
        write_rows(f"frozen-{role}", result, result.k)
    documents["inject"] = answers[-1]

    run_with_misses()
    documents["run"] = document("run", "realtime", "--in-process")
    documents["report"] = document("report", "realtime")

    documents["study"] = document(*STUDY, "--out", "uninterrupted")
    with background(*COMMAND, *STUDY, "--out", "interrupted") as study:
        wait_for(Path("interrupted/batches/2-0.npz").exists)
        study.send_signal(signal.SIGINT)
        assert study.wait() == 130
    for name in ("realtime", "interrupted", "uninterrupted"):
        assert cli("report", name).exit_code == 0
        shutil.copytree(name, DATA / name, ignore=shutil.ignore_patterns("report.html"))

    write_json("documents", {name: sorted(observe.keys(one)) for name, one in documents.items()})
    write_json("api", observe.api())
    write_json("defaults", observe.defaults())
    write_json("flags", observe.flags())


if __name__ == "__main__":
    main()
