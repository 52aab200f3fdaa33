"""The yardstick, against a convex program over all causal linear policies, and against sampling."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
from support import cli, cli_json

import lossympc
from controller.analysis.optimal import Yardstick
from lossympc_core.scenario.specs import controller_spec
from orchestrator.loop.prepare import prepare
from orchestrator.loop.step import ClosedLoop

A, B, W, V, START, SPREAD = 1.1, 0.5, 0.2, 0.1, 2.0, 0.3


def scalar(loss, budgets, settings=None):
    scenario = lossympc.make_scenario(
        plant={"A": A, "B": B, "C": 1, "Sigma_w": W, "Sigma_v": V, "dt": 1},
        prior={"mean": START, "covariance": SPREAD},
        channel={"loss": loss},
        controller={"kind": "optimal", "link": "channel", "Q": 1, "R": 2, "discount": 0.5},
    )
    return lossympc.change_scenario(scenario, {"constraint": budgets} | (settings or {}))


def best_linear_policy(pattern, budgets, steps=26):
    """Any causal linear policy is linear in the outputs that the plant would give with no input."""
    noise = np.eye(2 + 2 * steps)  # A constant, x_0, then each w and each v.
    x = free = START * noise[0] + SPREAD**0.5 * noise[1]
    seen, cost, spent = [noise[0]], 0, [0] * len(budgets)
    for k, arrived in zip(range(steps), itertools.cycle(pattern)):
        seen += [free + V**0.5 * noise[2 + steps + k]] * (arrived == "1")
        u = cp.Variable(len(seen)) @ np.linalg.qr(np.array(seen).T)[0].T
        cost += 0.5**k * (cp.sum_squares(x) + 2 * cp.sum_squares(u))
        for i, one in enumerate(budgets):
            stage = cp.sum_squares(one.get("H", 0) * x + one.get("Hu", 0) * u)
            spent[i] += one.get("discount", 0.5) ** k * (one["hu"] * u[0] if "hu" in one else stage)
        x, free = A * x + B * u + W**0.5 * noise[2 + k], A * free + W**0.5 * noise[2 + k]
    within = [value <= one["bound"] for value, one in zip(spent, budgets, strict=True)]
    program = cp.Problem(cp.Minimize(cost), within)
    program.solve(cp.CLARABEL)
    return program.value, np.hstack([one.dual_value for one in within])


@pytest.mark.parametrize(
    "budgets",
    [
        [{"H": 1, "bound": 5.2, "discount": 0.3}],
        [{"H": 1, "bound": 7.5, "discount": 0.55}],
        [{"H": 1, "bound": 7}, {"hu": -1, "bound": 1.6, "discount": 0.4}],
    ],
)
def test_the_least_cost_is_that_of_the_best_policy(budgets):
    cost, multipliers = best_linear_policy("1001", budgets)
    found = Yardstick(controller_spec(scalar("pattern 1001", budgets))).optimal()
    assert np.min(multipliers) > 0.01, "every budget is to bind"
    assert found.cost == pytest.approx((cost, 0), rel=1e-4, abs=1e-9)
    np.testing.assert_allclose(found.multipliers, multipliers, rtol=1e-2)


@pytest.mark.parametrize(
    "settings", [{}, {"channel.delay": 1.2, "channel.deadline": 1.5}, {"reference.value": -0.2}]
)
def test_runs_under_the_law_have_the_predicted_cost_and_spend_the_budget(settings):
    scenario = scalar("gemodel 20% 40%", [{"H": 1, "bound": 6.8, "discount": 0.4}], settings)
    prepared, runs, sums = prepare(scenario), 4000, 0
    loop, target = (
        ClosedLoop(prepared, range(runs), prepared.laws(runs)),
        -0.2 * (len(settings) == 1),
    )
    for k in range(25):
        step = loop.step()
        x, u = step.x[:, 0] - target, step.u[:, 0] - target * (1 - A) / B
        sums += np.array([0.5**k * (x**2 + 2 * u**2), 0.4**k * x**2])
    optimal = prepared.laws.optimal
    assert optimal.multipliers[0] > 0
    errors = np.hypot(sums.std(axis=1) / runs**0.5, optimal.cost.stderr)
    assert (abs(sums.mean(axis=1) - [optimal.cost.mean, 6.8]) < 4 * errors).all()


def test_check_gives_the_reference_values():
    pendulum, paper = (cli_json("check", name) for name in ("pendulum", "paper-a"))
    assert pendulum["least_budgets"][0]["mean"] == pytest.approx(0.577, abs=0.003)
    assert paper["least_cost"]["mean"] == pytest.approx(341.7, abs=0.15)
    # Its filter takes hundreds of steps to settle. The figure from a longer sampling is 98,590.
    assert pendulum["least_cost"]["mean"] == pytest.approx(98_590, abs=100)
    assert 0 < pendulum["least_cost"]["stderr"] < 50
    assert pendulum["least_cost"]["mean"] < pendulum["cost_bound"]


def test_a_bound_that_is_out_of_reach_for_everyone_is_named():
    scenario = lossympc.load_scenario("pendulum", {"constraint.1.bound": 0.5})
    report = lossympc.check(scenario)
    assert report.least_cost is None and "No horizon can help" in str(report)
    with pytest.raises(lossympc.DesignError, match=r"within 0\.5: the least is 0\.57"):
        prepare(lossympc.change_scenario(scenario, {"controller.kind": "optimal"}))


@pytest.mark.parametrize(("name", "why"), [("cart-pole", "limits"), ("wireless", "lossy actuator")])
def test_where_it_does_not_apply_it_says_why(name, why):
    result = cli("run", name, "--controller", "optimal")
    assert result.exit_code == 2 and why in result.stderr and 'Use "mpc"' in result.stderr


def test_a_run_in_processes_is_that_in_process(forked_nodes, no_reports):
    scenario = scalar("30%", [{"H": 1, "bound": 6.2, "discount": 0.4}], {"run.steps": 30})
    apart, together = (lossympc.run(scenario, in_process=one) for one in (False, True))
    np.testing.assert_array_equal(apart.u, together.u)
