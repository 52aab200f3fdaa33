"""The release's result folders still open, and still mean what they meant."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from release import observe
from release.observe import DATA
from support import cli, cli_json

import lossympc


def copy_of(name):
    shutil.copytree(DATA / name, "old")
    return lossympc.load_result("old")


def assert_redraws():
    observe.assert_keys_stay("report", cli_json("report", "old"))
    assert "<img" in Path("old/report.html").read_text(encoding="utf-8")


def assert_replays(old, summary):
    assert summary["steps_done"] == len(old.k)
    assert summary["discounted_cost"] == pytest.approx(old.summary["discounted_cost"], rel=1e-6)
    observe.assert_same_rows("again", "old/trajectory.csv")


def test_a_run_with_a_trace_opens_draws_and_replays():
    old = copy_of("run")
    assert_redraws()
    again = lossympc.run(old.scenario, in_process=True, out="again", report=False)
    assert_replays(old, again.summary)
    for name in ("x", "y", "arrived", "u", "xhat", "error_rms", "budgets", "predicted_cost"):
        np.testing.assert_allclose(getattr(again, name), getattr(old, name), rtol=1e-6, atol=1e-8)


def test_a_real_time_run_with_misses_and_an_injection_draws_and_replays():
    old = copy_of("realtime")
    assert all(old.summary["misses"].values()) and old.summary["loss"]["injected"]
    assert_redraws()
    summary = cli_json("run", "old", "--out", "again", "--timeout", 120, "--start-timeout", 120)
    assert_replays(old, summary)
    observe.assert_keys_stay("run", summary)


def test_a_study_opens_draws_and_replays():
    old = copy_of("study")
    assert np.isnan(old.discounted_cost[0]).all()
    assert_redraws()
    scenario = lossympc.load_scenario("old/points/2/scenario.toml", {"run.index": 1})
    again = lossympc.run(scenario, in_process=True, report=False)
    assert again.summary["discounted_cost"] == pytest.approx(old.discounted_cost[1, 1], rel=1e-6)


@pytest.mark.parametrize(
    "words", [["study", "old"], [*observe.STUDY, "--out", "old"]], ids=["folder", "whole command"]
)
def test_an_interrupted_study_resumes_to_the_uninterrupted_numbers(words):
    old, whole = copy_of("interrupted"), lossympc.load_result(DATA / "uninterrupted")
    assert old.status == "interrupted" and 0 < len(old.runs["point"]) < len(whole.runs["point"])
    observe.assert_keys_stay("study", cli_json(*words, "--resume"))
    resumed = lossympc.load_result("old")
    assert resumed.status == "done"
    for name in ("discounted_cost", "average_cost", "constraints"):
        np.testing.assert_allclose(getattr(resumed, name), getattr(whole, name), rtol=1e-6)
    for name in ("point", "run_index", "diverged", "fallbacks", "loss"):
        np.testing.assert_allclose(resumed.runs[name], whole.runs[name], rtol=1e-6)
    for name, column in whole.bands.items():
        # The file has six digits, and the last may round the other way.
        np.testing.assert_allclose(resumed.bands[name], column, rtol=2e-5)


def test_an_interrupted_study_refuses_other_settings():
    copy_of("interrupted")
    refused = cli(*observe.STUDY, "--set", "controller.R=0.5", "--out", "old", "--resume")
    assert refused.exit_code == 2 and "other settings" in refused.stderr


@pytest.mark.parametrize("index", [0, 1, 2])
def test_a_study_of_a_format_2_scenario_keeps_the_starts_of_its_traces(index):
    old = copy_of("format2")
    scenario = lossympc.load_scenario("old/points/1/scenario.toml", {"run.index": index})
    again = lossympc.run(scenario, in_process=True, report=False).summary
    assert again["loss"]["seen"] == pytest.approx(old.runs["loss"][index])
    assert again["discounted_cost"] == pytest.approx(old.runs["discounted_cost"][index], rel=1e-6)


def test_a_damaged_table_is_named():
    copy_of("study")
    Path("old/bands.csv").write_text("")
    refused = cli("report", "old")
    assert refused.exit_code == 2 and "bands.csv" in refused.stderr


def test_a_newer_folder_asks_for_an_upgrade(tmp_path):
    (tmp_path / "summary.json").write_text('{"format": 99, "kind": "run", "status": "done"}')
    with pytest.raises(lossympc.InputError, match="Upgrade"):
        lossympc.load_result(tmp_path)
