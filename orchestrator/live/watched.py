"""A run with its page. In lockstep it is slowed to a pace that the eye can follow."""

import math
import time
from collections.abc import Callable

from lossympc_core.errors import InputError
from lossympc_core.scenario.model import Scenario
from orchestrator.live.view import LiveView
from orchestrator.running.simulation import Simulation
from orchestrator.running.supervisor import CREDIT, TICK

# The seconds that a step is shown for, if the plant has no sample time.
STEP_SECONDS = 0.05
# Step 0 waits this long at most for a browser that has just been opened.
BROWSER_SECONDS = 10.0


def steps_per_second(scenario: Scenario, speed: float) -> float:
    """The pace of a watched run."""
    if not 0 < speed < math.inf:
        raise InputError("--speed", f"found {speed:g}", "Give a positive number")
    return speed / (scenario.plant.dt or STEP_SECONDS)


def run_watched(
    simulation: Simulation,
    steps: int,
    pace: float | None,
    view: LiveView,
    browser: bool,
    progress: Callable[[int], None],
) -> None:
    """Take a simulation that is held before step 0 to its end.

    `pace` is in steps a second, or None in real time, where the plant keeps the time.
    """
    try:
        if browser and view.open_browser():
            view.await_page(BROWSER_SECONDS)
        if pace is not None:
            _pace(simulation, steps, pace, progress)
        simulation.wait(progress)
    except KeyboardInterrupt:
        simulation.stop()  # While the page can still hear of it.
        raise


def _pace(simulation: Simulation, steps: int, pace: float, progress: Callable[[int], None]) -> None:
    simulation.run_until(0)
    due, before = 1.0, time.monotonic()
    while (done := simulation.steps_done) < steps:
        simulation.run_until(int(due))
        progress(simulation.steps_done)
        time.sleep(TICK)
        now = time.monotonic()
        # A loop that cannot keep up runs up no debt, so that it never races to pay one.
        due, before = min(due + (now - before) * pace, done + 2 + min(pace, CREDIT)), now
