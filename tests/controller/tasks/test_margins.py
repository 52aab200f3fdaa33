"""The predicted mean and spread of each limited signal, against futures that keep the plan."""

import numpy as np
import pytest
from oracles.tasks import HELD, task

from controller.laws.choice import design_law
from controller.online.margins import Signals, on_path
from controller.online.problem import pose
from lossympc_core.scenario.specs import controller_spec
from orchestrator.loop.prepare import prepare
from orchestrator.loop.step import ClosedLoop

RUNS, START, N = 1000, 3, 4
SETTINGS = {
    "controller.horizon": N,
    "limits": {"u_max": 50, "du_max": 50, "x_max": 50},
    "reference": {"value": [0.2, 0], "announced": True, "change": [{"at": 5, "value": HELD}]},
    "constraint": [{"H": [0, 1, 0], "bound": 0.3}],
    "run.misses": {"plan": list(range(START + 1, START + N + 1))},
}


def predicted_and_sampled(scenario):
    """Each run's own prediction at step `START`, and what then came. All are (runs, signals)."""
    planner = design_law(controller_spec(scenario))
    design, law, predictions = planner.design, planner(RUNS), []
    plan, belief = law.plan, law.belief

    def plan_and_predict(solve):
        plan(solve)
        if loop.plant.k == START:
            problem = pose(design, belief.moment(), belief.links.sensors, belief.links.actuator)
            whitened = problem.whitened(law.theta)
            signals = Signals(design, belief, problem, on_path(design, belief.task.aim))
            mean = signals.mean + (whitened[:, :1] @ signals.from_plan)[:, 0]
            predictions.extend([mean, signals.deviation(whitened, np.ones(RUNS, dtype=bool))])

    law.plan, loop = plan_and_predict, ClosedLoop(prepare(scenario), range(RUNS), law)
    last, *steps = [loop.step() for _ in range(START + N + 1)][START - 1 :]
    commands = np.stack([one.command.reshape(RUNS, -1, 2) for one in steps[:N]], axis=1)
    first = np.concatenate([last.u[:, None], commands[:, :-1, 0]], axis=1)
    changes = np.diff(commands, axis=2, prepend=first[:, :, None])
    signals = (commands, changes, np.stack([one.x for one in steps[1:]], axis=1))
    return *predictions, np.hstack([one.reshape(RUNS, -1) for one in signals])


def assert_zero_mean(samples):
    assert (np.abs(samples.mean(axis=0)) <= 4.5 * samples.std(axis=0) / RUNS**0.5 + 1e-9).all()


@pytest.mark.parametrize(
    ("link", "more"),
    [
        (None, {}),
        (None, {"controller.policy": "open-loop"}),
        ("two sensors", {}),
        ("delay", {}),
    ],
)
def test_means_and_deviations_match_rollouts(link, more):
    mean, deviation, sampled = predicted_and_sampled(task(SETTINGS | more, link))
    assert_zero_mean(sampled - mean)
    assert_zero_mean((sampled - mean) ** 2 - deviation**2)


@pytest.mark.parametrize(("link", "r"), [("zero", [0, 0]), ("hold", HELD), ("buffer", HELD)])
def test_means_match_rollouts_where_a_lost_command_keeps_the_target(link, r):
    still = {"reference": {"value": r}, "constraint": []}
    mean, _, sampled = predicted_and_sampled(task(SETTINGS | still, link))
    assert_zero_mean(sampled - mean)
