"""Start our plant and channel, and let another program be the controller."""

import subprocess
import sys
from pathlib import Path

import lossympc

HERE = Path(__file__).parent

options = lossympc.RunOptions(external=["controller"])
with lossympc.Simulation(HERE / "own_gains.toml", options, report=False) as simulation:
    # This file has the run's address and the role's keys.
    connection = simulation.folder / "connection" / "controller.json"
    node = subprocess.Popen([sys.executable, HERE / "bare_controller.py", connection])
    run = simulation.wait()
print(f"{run.status}: {len(run.k)} steps, and the node left with status {node.wait()}")
run.plot(["x1", "u1", "arrived"], width=6).savefig("foreign_node.png", dpi=120)
