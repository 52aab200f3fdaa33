"""Every bundled scenario gives the trajectory that it gave in the release.

The long ones stop early, unless WHOLE_TRAJECTORIES=1 is in the environment.
"""

import os

import pytest
from release import observe

import lossympc

MOST_STEPS = 10_000 if os.environ.get("WHOLE_TRAJECTORIES") else 500


@pytest.mark.parametrize("name", observe.SCENARIOS)
def test_a_bundled_scenario_gives_the_released_trajectory(name):
    released = observe.DATA / "trajectories" / f"{name}.csv"
    scenario = lossympc.load_scenario(name)
    assert scenario.run.steps == observe.table(released)["k"][-1] + 1
    steps = min(scenario.run.steps, MOST_STEPS)
    scenario = lossympc.change_scenario(scenario, {"run.steps": steps})
    result = lossympc.run(scenario, in_process=True, report=False)
    assert len(result.k) == steps
    observe.assert_same_rows(result.folder, released)
