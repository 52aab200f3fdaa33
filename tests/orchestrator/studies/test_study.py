"""Monte Carlo studies and their figures."""

import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from oracles import random_spec, with_bounds
from support import cli_json, in_process, run_figures, run_study, runs_table

from lossympc_core.errors import DivergedError
from orchestrator.catalogue import BUNDLED, load_scenario
from orchestrator.cli.study import split_values
from orchestrator.results.estimates import estimate, verdict
from orchestrator.studies.pool import Pool

pytestmark = pytest.mark.usefixtures("no_reports")

# The average cost of the paper's Simulation B and its standard error, from an independent
# implementation that enumerates the loss patterns.
AVERAGE_COST_B, AVERAGE_COST_B_STDERR = 14.509, 0.008

SMALL = ("study", "paper-a", "--runs", 24, "--steps", 40, "--controller", "mpc,lqg")


@pytest.mark.usefixtures("forked_nodes")
def test_the_summary_is_that_of_the_table_and_the_worst_run_replays_in_processes():
    mpc, lqg = cli_json(*SMALL, "--out", "study")["results"]
    ours, theirs = np.split(run_figures("study"), 2)
    assert (mpc["controller"], mpc["settings"], mpc["runs"]) == ("mpc", {}, 24)
    assert mpc["discounted_cost"]["mean"] == pytest.approx(ours[:, 3].mean())
    assert lqg["constraints"][0]["stderr"] == pytest.approx(theirs[:, 4].std(ddof=1) / np.sqrt(24))
    assert lqg["cost_difference"]["mean"] == pytest.approx((theirs - ours)[:, 3].mean())
    np.testing.assert_array_equal(ours[:, 1], theirs[:, 1])  # The same losses, run by run.
    worst = ours[ours[:, 3].argmax()]
    assert mpc["worst"]["run_index"] == worst[0]
    replay = cli_json(*shlex.split(mpc["worst"]["replay"])[1:], "--out", "replay")
    assert replay["mode"] == "lockstep"
    found = [replay["loss"]["seen"], replay["average_cost"], replay["discounted_cost"]]
    assert [*found, replay["constraints"][0]["value"]] == pytest.approx(worst[1:], rel=1e-7)


def test_a_sweep_makes_a_grid_in_which_an_infeasible_point_is_a_row():
    sweeps = ("--sweep", "constraint.bound=1.5,3", "--sweep", "channel.loss=20%,pattern 10")
    rows = cli_json("study", "paper-a", "--runs", 8, "--steps", 20, *sweeps)["results"]
    assert [list(row["settings"].values()) for row in rows] == [
        [1.5, "20%"],
        [1.5, "pattern 10"],
        [3, "20%"],
        [3, "pattern 10"],
    ]
    assert [row["runs"] for row in rows] == [0, 0, 8, 8] and "1.98379" in rows[0]["reason"]
    assert rows[3]["loss"]["mean"] == 0.5
    assert rows[2]["cost_bound"] == rows[3]["cost_bound"], "the controller's λ stays as it was"
    assert "too-few-steps" in [finding["code"] for finding in rows[2]["findings"]]


def test_values_are_split_at_commas_outside_brackets_and_quotes():
    assert split_values('1, [2, 3],"a,b", 40%,') == [1, [2, 3], "a,b", "40%"]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--runs", 0], "--runs"),
        (["--runs", 10**9], "10,000,000"),
        (["--sweep", "controller.horizn=1,2"], "'horizon'"),
        (["--sweep", "controller.horizon=5,0"], "controller.horizon"),
        (["--sweep", "controller.horizon="], "no values"),
        (["--sweep", "run.seed=" + ",".join(map(str, range(1001)))], "1,000"),
        (["--set", "constraint.bound=1"], "infeasible"),
        (["--workers", 0], "--workers"),
    ],
)
def test_a_bad_study_is_refused_at_once(flags, words):
    assert words in cli_json("study", "--out", "study", *flags, status=2)["error"]["message"]
    assert not Path("study").exists()


def test_diverged_runs_are_counted_and_kept_and_leave_the_others_alone():
    Path("wild.toml").write_text(
        "[plant]\nA = 30\nB = 1\nC = 1\nSigma_w = 1\nSigma_v = 1\n[run]\nsteps = 200\n"
        "[[constraint]]\nH = 1\nbound = 1e5\ndiscount = 0.5"
    )
    # About two runs in five fall into an outage without end.
    summary = run_study(
        load_scenario("wild.toml", {"channel.loss": "gemodel 0.25% 0%"}), "s", Pool(1)
    )
    (row,), table = summary["results"], runs_table("s")
    assert row["runs"] == 24 and row["constraints"][0]["verdict"] == "violated"
    assert 0 < row["diverged"] == sum(one["diverged"] == "1" for one in table) < 24
    assert np.isfinite(run_figures("s")).all() and row["worst"]["diverged"]
    with pytest.raises(DivergedError):  # So the batch did hold a run that overflowed.
        in_process(load_scenario("s", {"run.index": row["worst"]["run_index"]}), "worst")
    healthy = next(one for one in table if one["diverged"] == "0")
    alone = in_process(load_scenario("s/scenario.toml", {"run.index": int(healthy["run_index"])}))
    assert alone.summary["average_cost"] == pytest.approx(float(healthy["average_cost"]))


@pytest.mark.parametrize(
    ("bound", "tail", "diverged", "expected"),
    [
        (2.3, 0.0, False, "met"),
        (2.1, 0.0, False, "undecided"),
        (1.9, 0.0, False, "undecided"),
        (1.7, 0.0, False, "violated"),
        (2.3, 0.0, True, "undecided"),
        (2.3, 0.2, False, "undecided"),
    ],
)
def test_a_verdict_needs_two_standard_errors_and_room_for_the_tail(bound, tail, diverged, expected):
    values = np.tile([1.0, 3.0], 50)
    assert estimate(values) == pytest.approx({"mean": 2, "stderr": 0.1005}, abs=1e-4)
    assert (
        verdict(values, with_bounds(random_spec(0), bound).budgets[0], tail, diverged) == expected
    )


def test_users_text_in_the_table_is_no_formula():
    cli_json(
        "study", "paper-a", "--runs", 1, "--steps", 2, "--sweep", "name==1+1,plain", "--out", "s"
    )
    assert [row["name"] for row in runs_table("s")] == ["'=1+1", "plain"]


def test_reproduce_sets_each_published_figure_beside_ours(monkeypatch):
    # Nothing below rests on the length of the runs of Table C.
    shorter = shutil.copytree(BUNDLED, Path("scenarios").resolve()) / "paper-c.toml"
    text = shorter.read_text(encoding="utf-8")
    shorter.write_text(text.replace("steps = 10000", "steps = 50"), encoding="utf-8")
    monkeypatch.setattr("orchestrator.studies.reproduce.BUNDLED", shorter.parent)
    # These steps carry 99.9% of the weight of the constraint, whose discount is 0.8.
    monkeypatch.setattr("orchestrator.studies.reproduce.STEPS_LAWS", 31)
    document = cli_json("reproduce", "--quick", "--workers", 1)
    rows = {row["figure"]: row for row in document["figures"]}
    assert len(rows) == 15
    assert all(rows[name]["agrees"] for name in ("A: J_0", "B: σ", "C: tr(Z_1 X̄)"))
    assert not rows["A, read literally: LQG constraint"]["agrees"], "a difference shows as one"
    average = rows["B: average cost"]
    both = np.hypot(average["stderr"], AVERAGE_COST_B_STDERR)
    assert average["mean"] == pytest.approx(AVERAGE_COST_B, abs=4 * both)
    assert [row["mpc-paper"] for row in document["one_step"]] == pytest.approx([2.465586, 4.228761])
    for row in document["laws"]:
        assert row["mpc"]["mean"] < row["mpc-paper"]["mean"] and row["mpc"]["verdict"] != "violated"
    pendulum = next(row for row in document["laws"] if row["scenario"] == "pendulum")
    assert pendulum["mpc-paper"]["verdict"] == "violated", "the published law breaks the bound"
