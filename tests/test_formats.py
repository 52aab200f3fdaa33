"""Folders of every released format still open, and still mean what they meant.

tests/formats/N holds a run and a study as format N wrote them. Never edit them: add a new folder.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, cli, in_process

import lossympc
from orchestrator.results.folder import FORMAT

FORMATS = range(1, FORMAT + 1)


@pytest.mark.parametrize("version", FORMATS)
def test_an_old_run_opens_draws_and_repeats(version):
    shutil.copytree(ROOT / "tests" / "formats" / str(version) / "run", "old")
    old = lossympc.load_result("old")
    assert old.summary["format"] == version and cli("report", "old").exit_code == 0
    again = in_process(old.scenario)
    np.testing.assert_array_equal(again.arrived, old.arrived)
    for name in ("x", "y", "u", "xhat", "error_rms", "budgets", "predicted_cost"):
        np.testing.assert_allclose(getattr(again, name), getattr(old, name), rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("version", FORMATS)
def test_an_old_study_opens_draws_and_replays(version):
    shutil.copytree(ROOT / "tests" / "formats" / str(version) / "study", "old")
    old = lossympc.load_result("old")
    assert cli("report", "old").exit_code == 0 and np.isnan(old.discounted_cost[0]).all()
    again = in_process(lossympc.load_scenario("old/points/2/scenario.toml", {"run.index": 1}))
    assert again.summary["discounted_cost"] == pytest.approx(old.discounted_cost[1, 1], rel=1e-6)


def test_a_damaged_table_is_named():
    shutil.copytree(ROOT / "tests" / "formats" / "1" / "study", "old")
    Path("old/bands.csv").write_text("")
    refused = cli("report", "old")
    assert refused.exit_code == 2 and "bands.csv" in refused.stderr


def test_a_newer_folder_asks_for_an_upgrade(tmp_path):
    (tmp_path / "summary.json").write_text('{"format": 99, "kind": "run", "status": "done"}')
    with pytest.raises(lossympc.InputError, match="Upgrade"):
        lossympc.load_result(tmp_path)
