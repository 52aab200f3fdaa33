"""Costs, promises, errors and limits, against sums that are written out from the trajectory."""

from pathlib import Path

import numpy as np
import pytest
from support import cli, in_process, run_study, runs_table

from lossympc_core.errors import DesignError
from lossympc_core.scenario.build import build_scenario
from orchestrator.loop.prepare import prepare
from orchestrator.report.results import StudyResult
from orchestrator.results.ledger import MOST_PROMISES
from orchestrator.results.run_wording import run_caveat, run_facts
from orchestrator.results.study_wording import study_remarks, study_table
from orchestrator.studies.pool import Pool

pytestmark = pytest.mark.usefixtures("no_reports")

# At rest x = u, so that each target can be written down.
TANK = {
    "plant": {"A": 0.9, "B": 0.1, "C": 1, "Sigma_w": 1e-4, "Sigma_v": 1e-4},
    "prior": {"mean": 0, "covariance": 1e-4},
    "channel": {"loss": "20%"},
    "controller": {"horizon": 5, "Q": 1, "R": 0.1, "discount": 0.8},
    "run": {"steps": 60},
}
STEP = {"reference.value": 1, "reference.change": [{"at": 25, "value": 3}]}


def tank(settings):
    return build_scenario({key: dict(table) for key, table in TANK.items()}, Path(), settings)


def discounted(terms):
    return 0.8 ** np.arange(len(terms)) @ terms


def words(summary):
    return " ".join(map(": ".join, run_facts(summary))) + run_caveat(summary)


@pytest.mark.parametrize("kind", ["mpc", "lqg"])
def test_an_unannounced_change_starts_a_promise_with_its_own_discounting(kind):
    run = in_process(tank(STEP | {"controller.kind": kind, "constraint": [{"H": 1, "bound": 9}]}))
    r = np.where(run.k < 25, 1.0, 3.0)
    for recorded in (run.reference, run.target, run.input_target):
        assert recorded[:, 0] == pytest.approx(r)
    error, effort, summary = run.x[:, 0] - r, run.u[:, 0] - r, run.summary
    stages, spans = error**2 + 0.1 * effort**2, [slice(0, 25), slice(25, 60)]
    for promise, span in zip(summary["promises"], spans, strict=True):
        assert (promise["first_step"], promise["last_step"] + 1) == (span.start, span.stop)
        assert promise["discounted_cost"] == pytest.approx(discounted(stages[span]))
        assert promise["constraints"][0]["value"] == pytest.approx(discounted(error[span] ** 2))
        assert promise["covered"] == (kind == "mpc")
    assert summary["discounted_cost"] == pytest.approx(sum(discounted(stages[s]) for s in spans))
    assert summary["average_cost"] == pytest.approx(stages.mean())
    assert summary["constraints"] == summary["promises"][1]["constraints"]
    assert summary["tracking"][0]["rms_error"] == pytest.approx(np.sqrt(np.mean(error**2)))
    assert summary["tracking"][0]["end_error"] == pytest.approx(error[-6:].mean())
    assert run.load is None and not summary["diverged"]
    assert "Steps 25 to 59" in words(summary)
    assert ("The theorem covers it" in words(summary)) == (kind == "mpc")


def test_a_raised_budget_voids_only_its_own_promise():
    run = in_process(tank(STEP | {"constraint": [{"H": 1, "bound": 2}]}))
    first, second = run.summary["promises"]
    assert first["covered"] and first["constraints"][0]["verdict"] == "met"
    assert second["lapses"] == ["raised"] and second["raised"] == run.summary["raised"] == 1
    assert run.budgets[25, 0] > 2 and second["cost_bound"] == run.predicted_cost[25]
    assert run.summary["constraints"][0]["verdict"] == "violated"


def test_under_offset_free_the_input_is_weighed_against_its_target_less_the_load():
    run = in_process(
        tank({"reference.value": 1, "plant.load": 0.5, "controller.offset_free": True})
    )
    assert (run.load == 0.5).all() and run.input_target == pytest.approx(0.5)
    stages = (run.x[:, 0] - 1) ** 2 + 0.1 * (run.u[:, 0] - 0.5) ** 2
    assert run.summary["discounted_cost"] == pytest.approx(discounted(stages))
    assert run.summary["promises"][0]["lapses"] == ["offset-free"]
    assert "No guarantee" in words(run.summary) and "at most" not in words(run.summary)


@pytest.mark.parametrize(
    "settings",
    [
        {"reference.value": 1e6},
        {"reference.change": [{"at": 58, "value": 1e6}]},
        {"plant.load": {"change": [{"at": 40, "value": 1e4}]}},
    ],
)
def test_a_far_target_or_a_heavy_load_is_no_divergence(settings):
    assert in_process(tank(settings)).summary["diverged"] is False


@pytest.mark.parametrize("on_loss", ["zero", "hold", "buffer"])
@pytest.mark.parametrize("kind", ["mpc", "lqg"])
def test_no_applied_input_passes_a_limit_on_a_lossy_actuator(kind, on_loss):
    limits = {"limits.u_min": 0.5, "limits.u_max": 3.5, "limits.du_max": 0.4}
    link = {"actuator": {"loss": "30%", "on_loss": on_loss}, "controller.kind": kind}
    link |= {"actuator.buffer": 2} if on_loss == "buffer" else {}
    run = in_process(tank(STEP | limits | link))
    assert run.u.min() >= 0.5 and run.u.max() <= 3.5
    assert np.abs(np.diff(run.u[:, 0], prepend=0.5)).max() == pytest.approx(0.4)
    assert run.summary["saturated_steps"] == 0
    if on_loss == "zero":
        assert run.summary["clipped"] >= np.count_nonzero(~run.delivered) > 0


def test_a_study_pools_the_errors_and_passes_of_its_runs():
    settings = STEP | {"limits.x_max": 3.001, "limits.u_max": 4, "controller.kind": "lqg"}
    summary = run_study(tank(settings), "study", Pool(1), runs=4, batch=3)
    runs = [in_process(tank(settings | {"run.index": i}), f"run{i}") for i in range(4)]
    errors = np.array([run.x[:, 0] - run.reference[:, 0] for run in runs])
    passes = np.array([(run.x[:, 0] > 3.001).sum() for run in runs])
    (row,) = summary["results"]
    (signal,), (limit,) = row["tracking"], row["state_limits"]
    assert signal["rms_error"]["mean"] == pytest.approx(np.sqrt(np.mean(errors**2)))
    ends = errors[:, -6:].mean(axis=1)
    assert signal["end_error"] == pytest.approx(
        {"mean": ends.mean(), "stderr": ends.std(ddof=1) / 2}
    )
    assert limit["share"]["mean"] == pytest.approx(passes.mean() / 60) and passes.any()
    assert [run.summary["state_limits"][0]["passed"] for run in runs] == passes.tolist()
    assert [float(one["passed_x1_max"]) for one in runs_table("study")] == passes.tolist()
    assert row["clipped"] == sum(np.count_nonzero(run.u == 4) for run in runs) > 0
    over_time = StudyResult("study").tracking
    assert over_time["mean"] - over_time["reference"] == pytest.approx(errors.mean(0), abs=1e-4)
    assert {"RMS error, y1", "past x1 max", "clipped"} <= set(study_table(summary)[0])
    assert any(f"in {np.count_nonzero(passes)} of 4 runs" in one for one in study_remarks(summary))


def test_the_last_entry_stands_for_all_further_promises():
    ramp = np.linspace(0, 1, 130)[:, None]
    scenario = tank({"reference.value": ramp, "run.steps": 130, "controller.kind": "lqg"})
    summary = in_process(scenario).summary
    assert len(summary["promises"]) == MOST_PROMISES
    assert sum(one["count"] for one in summary["promises"]) == 130
    assert summary["discounted_cost"] == pytest.approx(130 * summary["average_cost"])


def test_a_target_outside_the_limits_is_refused_for_your_own_controller_too():
    Path("mine.py").write_text("class Mine: ...")
    with pytest.raises(DesignError, match=r"limits\.u_max"):
        prepare(tank(STEP | {"limits.u_max": 2, "controller.kind": "mine.py:Mine"}))


@pytest.mark.parametrize("arguments", [[], ["10%", "--reference", "1"]])
def test_inject_takes_a_loss_or_a_reference(arguments):
    result = cli("inject", ".", *arguments)
    assert result.exit_code == 2 and "one of LOSS and --reference" in result.stderr
