"""The user's own controller and dynamics, in processes and in studies."""

from pathlib import Path

import numpy as np
import pytest
from support import ROOT, cli_json, in_process, trajectory

import lossympc

pytestmark = pytest.mark.usefixtures("forked_nodes", "no_reports")

EXAMPLES = ROOT / "examples"


WRAPPER = """
import lossympc
class Mine:
    def __init__(self, spec):
        print("chatter")
        self.inner = lossympc.Controller(spec)
        self.plan, self.act, self.applied = self.inner.plan, self.inner.act, self.inner.applied
    @property
    def estimate(self):
        return self.inner.estimate
"""


def test_a_custom_controller_meets_the_same_noise_in_processes_and_in_studies():
    Path("controller.py").write_text(WRAPPER)
    flags = ("pendulum", "--steps", 20, "--controller")
    summary = cli_json("run", *flags, "controller.py:Mine", "--out", "run")
    ours, theirs = cli_json("study", *flags, "mpc,controller.py:Mine", "--runs", 3)["results"]
    assert summary["controller"] == theirs["controller"] == "controller.py:Mine"
    assert theirs["discounted_cost"] == pytest.approx(ours["discounted_cost"])
    mine, built_in = (
        lossympc.load_result("run"),
        in_process(lossympc.load_scenario("pendulum", {"run.steps": 20})),
    )
    np.testing.assert_array_equal(
        np.hstack([mine.u, mine.xhat]), np.hstack([built_in.u, built_in.xhat])
    )
    Path("controller.py").unlink()
    assert trajectory(in_process(lossympc.load_scenario("run"), "again").folder) == trajectory(
        "run"
    )


FAULTY = """
class Mine:
    def __init__(self, spec):
        self.k = -1
    def act(self, y):
        self.k += 1
        return [1 / (4 - self.k), 0]
class Short(Mine):
    def act(self, y):
        return 0
def step(x, u, dt):
    return x[7]
class Blank(Mine):
    def act(self, y):
        return [float("nan"), 0]
class Trusting(Mine):
    def act(self, y):
        return -y
"""


@pytest.mark.parametrize(
    ("key", "name", "words"),
    [
        ("controller.kind", "Mine", "controller failed at step 4: ZeroDivision.*mine.py, line 7"),
        ("controller.kind", "Short", "act must give a real vector of length 2"),
        ("controller.kind", "Blank", "act returned NaN"),
        ("controller.kind", "Trusting", "y is None in a step whose packet was lost"),
        ("plant.dynamics", "step", "plant failed at step 0: IndexError.*mine.py, line 12"),
    ],
)
def test_a_fault_in_the_users_code_shows_their_file_and_line(key, name, words):
    Path("mine.py").write_text(FAULTY)
    scenario = lossympc.load_scenario("pendulum", {key: f"mine.py:{name}"})
    for alone in (True, False):
        with pytest.raises(lossympc.RunError, match=words) as caught:
            lossympc.run(scenario, in_process=alone, report=False)
        assert len(lossympc.load_result(caught.value.folder).k) == caught.value.step
    with pytest.raises(lossympc.RunError, match=words):
        lossympc.study(scenario, runs=2, workers=2 if name == "Mine" else 1, report=False)


def test_example_the_linear_controller_balances_the_nonlinear_pendulum():
    result = lossympc.run(EXAMPLES / "nonlinear_pendulum.toml", report=False)
    linear = in_process(lossympc.change_scenario(result.scenario, {"plant.dynamics": None}))
    assert result.x[0, 0] > 0.8 and np.abs(result.x[-50:, 0]).max() < 0.15
    # The first step differs by what the sine takes off gravity.
    angle = result.x[0, 0]
    gap = 0.02 * 9.8 * (np.sin(angle) - angle)
    assert result.x[1, 1] - linear.x[1, 1] == pytest.approx(gap, rel=0.05)
