"""A verdict on a budget or on divergence is given only where the runs earn it."""

import math
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, in_process, run_study

from lossympc import (
    Controller,
    InputError,
    RunError,
    change_scenario,
    check,
    load_scenario,
    make_scenario,
)
from lossympc_core.errors import suggest
from lossympc_core.wire.messages import Input, Row
from orchestrator.loop.prepare import prepare
from orchestrator.report.render import render
from orchestrator.report.results import RunResult
from orchestrator.results.divergence import state_sizes
from orchestrator.results.run_wording import run_facts, run_verdict
from orchestrator.results.study_wording import study_verdict
from orchestrator.running.options import RunOptions
from orchestrator.running.simulation import open_recorder
from orchestrator.studies.pool import Pool
from orchestrator.words import factor


def coasting(A, start, budget, steps, discount=0.95):
    """A loop whose input and noise are too weak to matter, so that x_k = Aᵏ start."""
    n = len(start)
    return make_scenario(
        plant={"A": A, "B": np.full((n, 1), 1e-7), "C": np.eye(n), "Sigma_w": 1e-10, "Sigma_v": 1},
        prior={"mean": start, "covariance": 1e-10},
        controller={"kind": "lqg", "discount": discount},
        constraint=budget,
        run={"steps": steps},
    )


def true_sum(A, start, term, discount):
    x, total = np.array(start, dtype=float), 0.0
    for k in range(2000):
        total, x = total + discount**k * term(x), np.array(A) @ x
    return total


RAMP = [[0.999, 0.01], [0, 0.999]]
TURN = 0.999 * np.array([[math.cos(0.03), math.sin(0.03)], [-math.sin(0.03), math.cos(0.03)]])
CASES = {
    "slow growth": (RAMP, [0, 1], 100, 0.95),
    "oscillation that ends at a node": (TURN, [0, 1], 100, 0.95),
    "a pulse still on its way": (np.eye(12, k=1), 100 * np.eye(12)[-1], 8, 0.5),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("moment", ["square", "mean", "negative mean"])
def test_a_short_study_gives_no_wrong_verdict_and_a_longer_one_decides(case, moment, tmp_path):
    A, start, steps, discount = CASES[case]
    first, sign = np.eye(len(start))[0], -1 if moment == "negative mean" else 1
    budget = {"H": [first.tolist()]} if moment == "square" else {"h": sign * first}
    total = true_sum(A, start, lambda x: x[0] ** 2 if "H" in budget else sign * x[0], discount)
    for shift, right in ((-1e-3, "violated"), (1e-3, "met")):
        length, budget["bound"] = steps, total + shift * abs(total)
        for attempt in range(5):
            scenario = coasting(A, start, budget, length, discount)
            summary = run_study(scenario, tmp_path / f"{right}{attempt}", Pool(1), runs=8)
            (found,) = summary["results"][0]["constraints"]
            if found["verdict"] != "undecided":
                break
            length = found["steps_needed"]
            assert f"too short: use --steps {length}" in study_verdict(summary)
        assert found["verdict"] == right


def test_one_run_is_within_budget_only_with_its_tail():
    budget = {"H": [[1, 0]], "bound": 1.25}
    short = in_process(coasting(RAMP, [0, 1], budget, 100), "short").summary
    assert short["constraints"][0]["value"] < 1.25 and "too few for a verdict" in run_verdict(short)
    assert "over the bound" in run_verdict(in_process(coasting(RAMP, [0, 1], budget, 400)).summary)
    assert "within budget" in run_verdict(in_process(load_scenario("pendulum"), "fine").summary)


def test_growth_faster_than_the_discount_is_never_met():
    scenario = coasting([[0.999, 0.01], [0, 0.999]], [0, 1], {"H": [[1, 0]], "bound": 1e9}, 8, 0.5)
    Path("grow.py").write_text("def f(x, u, dt):\n    return 1.5 * x\n")
    summary = run_study(change_scenario(scenario, {"plant.dynamics": "grow.py:f"}), "s", Pool(1), 8)
    assert summary["results"][0]["constraints"][0]["verdict"] == "undecided"


def test_a_run_that_ends_far_out_leads_with_its_divergence():
    blind = {"channel.loss": "100%", "run.steps": 1500}
    fallen = in_process(load_scenario(ROOT / "examples/nonlinear_pendulum.toml", blind), "fallen")
    assert 100 < abs(fallen.x[-1, 0]) < 1e4 and run_verdict(fallen.summary).startswith("Diverged")
    slow = load_scenario("paper-a", {"run.steps": 600})
    assert run_verdict(in_process(slow).summary).startswith("Diverged")
    assert study_verdict(run_study(slow, "s", Pool(1), 8)).startswith("Diverged")


@pytest.mark.parametrize("name", ["pendulum", "paper-a"])
def test_a_working_loop_on_a_bursty_link_has_not_diverged(name):
    scenario = load_scenario(name, {"channel.loss": "gemodel 10% 15%", "run.steps": 150})
    assert run_study(scenario, "s", Pool(1), 50)["results"][0]["diverged"] == 0


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_the_size_of_a_state_follows_its_units(scale):
    def sizes(units):
        T, back = np.diag(units), np.diag(1 / np.array(units))
        plant = {"A": T @ [[1, 0.1], [0.5, 1]] @ back, "B": T @ [[0], [0.1]], "C": back[:1]}
        return state_sizes(
            make_scenario(
                plant=plant | {"G": T, "Sigma_w": 0.01, "Sigma_v": 0.1},
                prior={"mean": T @ [1, 0], "covariance": T @ T},
                controller={"Q": back @ back},
            )
        )

    np.testing.assert_allclose(sizes([1, scale]), sizes([1, 1]) * [1, scale], rtol=1e-6)


@pytest.mark.parametrize(("x", "state"), [(None, "absent"), ([0.0] * 4, "zeros")])
def test_without_the_true_state_only_a_budget_on_inputs_is_judged(x, state, tmp_path):
    prepared, out = prepare(load_scenario("tank")), tmp_path / "rig"
    recorder = open_recorder(prepared, out, False, RunOptions(external=["plant"]))
    for k in range(120):
        told = Input(k=k, u=[1.0, 0.0], arrived=True, planned_at=0, received_at=0, applied_at=0)
        recorder.add(Row(k=k, x=x, y=[k, 0.0], u=told.u, held=False, latency=0.01, input=told))
    recorder.finish(None)
    summary = RunResult(out).summary
    assert (summary["state"], summary["external"]) == (state, ["plant"])
    assert summary["diverged"] is summary["discounted_cost"] is summary["average_cost"] is None
    pumps, level = summary["constraints"]
    assert pumps["value"] == pytest.approx((1 - 0.95**120) / 0.05) and pumps["verdict"] == "met"
    assert level["value"] is level["verdict"] is None
    assert "No verdict" in run_verdict(summary) and "within budget" not in run_verdict(summary)
    assert ("External roles", "plant") in run_facts(summary)
    assert np.isnan(RunResult(out).x).all() == (x is None)
    assert b"No verdict" in dict(render(out, ()))["report.html"]


def test_the_cure_for_late_packets_cures_them():
    late = {"channel.delay": 0.006, "controller.arrival": 0.6}
    warnings = [one.message for one in check(load_scenario("pendulum", late)).at("warning")]
    assert warnings and all("Set channel.deadline = 0.006" in one for one in warnings)
    assert not any("bursts" in one for one in warnings)
    assert not check(load_scenario("pendulum", late | {"channel.deadline": 0.006})).at("warning")


def test_a_study_does_not_advise_a_study():
    (row,) = run_study(load_scenario("tank", {"run.steps": 4}), "s", Pool(1), 2)["results"]
    (message,) = [one["message"] for one in row["findings"] if one["code"] == "loss-mismatch"]
    assert "lossympc study" not in message


def test_a_radius_near_one_is_told_from_one():
    assert [factor(one) for one in (1.0000123, 0.9999991, 1.01943)] == [
        *("1.000012", "0.9999991", "1.0194")
    ]


@pytest.mark.parametrize(
    ("word", "meant"),
    [
        *((word, None) for word in ("du_max", "x_max", "y_min", "rate", "input_max", "u_max_rate")),
        *(("umax", "u_max"), ("u_maxx", "u_max"), ("trcae", "trace"), ("orizon", "horizon")),
    ],
)
def test_only_a_misspelling_gets_a_suggestion(word, meant):
    remedy = suggest(word, ["u_min", "u_max", "trace", "input_names", "horizon"])
    assert remedy.startswith(f"Did you mean '{meant}'" if meant else "Use one of")


def test_no_value_under_a_mask_is_used(tmp_path):
    hidden, half = np.ma.array([9.0, 9.0], mask=True), np.ma.array([9.0, 9.0], mask=[0, 1])
    controller = Controller("tank")
    blind = Controller("tank")
    for y in (hidden, half, list(half)):
        np.testing.assert_array_equal(controller.act(y), blind.act(None))
    for use in (controller.applied, lambda mean: coasting(RAMP, mean, (), 1)):
        for value in (half, list(half)):
            with pytest.raises(InputError, match="masked"):
                use(value)
    (tmp_path / "mine.py").write_text(
        "import numpy as np\ndef f(x, u, dt):\n    return np.ma.array(x, mask=True)\n"
    )
    with pytest.raises(RunError, match="masked"):
        in_process(load_scenario("tank", {"plant.dynamics": f"{tmp_path}/mine.py:f"}))
