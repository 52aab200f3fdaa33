"""`import lossympc` in a fresh interpreter: a script and a notebook."""

import os
from pathlib import Path

import pytest
from support import HANG, python


def test_a_script_needs_no_main_guard_and_no_import_is_left_running_beside_it():
    # Two threads that import Matplotlib at once can each find the other's modules half made.
    Path("script.py").write_text(
        "import sys, lossympc\n"
        "scenario = lossympc.load_scenario('paper-a', {'run.steps': 10})\n"
        "with lossympc.Simulation(scenario, out='run') as simulation:\n"
        "    print(hasattr(sys.modules.get('matplotlib.figure'), 'Figure'))\n"
        "    print(len(simulation.wait().x))\n"
        "print(lossympc.study(scenario, runs=6, workers=2, report=False).discounted_cost.shape)\n"
    )
    done = python("script.py")
    assert (done.stdout, done.returncode) == ("True\n10\n(1, 6)\n", 0), done.stderr


@pytest.mark.parametrize("name", ["plant", "controller"])
def test_importing_beside_a_file_with_one_of_our_names_names_the_clash(name):
    Path(f"{name}.py").write_text("raise SystemExit('it was run')")
    assert f"{name}.py clashes" in python("-c", "import lossympc").stderr


def test_it_works_inside_a_real_kernel():
    from jupyter_client.manager import start_new_kernel

    cell = (
        "import asyncio, lossympc\n"
        "asyncio.get_running_loop()\n"
        "scenario = lossympc.load_scenario('pendulum', {'run.steps': 10})\n"
        "lossympc.study(scenario, runs=4, workers=2, report=False)\n"
        "async with lossympc.AsyncSimulation(scenario, report=False) as simulation:\n"
        "    await simulation.wait()\n"
        "lossympc.run(scenario, report=False).plot()"
    )
    environment = {key: value for key, value in os.environ.items() if key != "MPLBACKEND"}
    manager, client = start_new_kernel(startup_timeout=HANG, env=environment)
    try:
        shown = []
        reply = client.execute_interactive(cell, timeout=HANG, output_hook=shown.append)
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
    assert reply["content"]["status"] == "ok", reply["content"]
    assert sum("image/png" in one["content"].get("data", {}) for one in shown) == 1
