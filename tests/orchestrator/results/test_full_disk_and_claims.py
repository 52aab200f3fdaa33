"""A folder tells the truth on a full disk, and belongs to one run at a time."""

import errno
import fcntl
from pathlib import Path

import pytest
from support import run_study, runs_table

import lossympc
from lossympc_core.errors import InputError, RunError
from orchestrator.catalogue import load_scenario
from orchestrator.results.folder import claim_folder, first_writing, release_folder
from orchestrator.studies.points import grid
from orchestrator.studies.pool import Pool
from orchestrator.studies.study import Study

SCENARIO = load_scenario("paper-a", {"run.steps": 10})


@pytest.mark.parametrize(
    ("full", "runs_kept"),
    [
        (["batches/1-4.part"], 4),
        (["runs.csv"], 8),
        (["bands.csv"], 8),
        (["summary.json.part"], None),
        (["batches/1-4.part", "runs.csv", "summary.json.part"], None),
    ],
)
def test_a_study_on_a_full_disk_fails_with_the_cause_and_resumes(full, runs_kept):
    if not Path("/dev/full").exists():
        pytest.skip("this system has no /dev/full")
    pool = Pool(1, None)
    study = Study.create(SCENARIO, grid(SCENARIO, [], {}, 8), pool, "study", False, 4)
    Path("study/batches").mkdir()
    for name in full:
        Path("study", name).symlink_to("/dev/full")
    with pytest.raises(RunError, match="No space left") as caught:
        study.run(pool, lambda runs: None)
    failed = lossympc.load_result(caught.value.folder)
    assert failed.status == "failed" and "No space left" in failed.summary["error"]["message"]
    assert runs_kept in (None, failed.results[0]["runs"])
    assert failed.discounted_cost.shape == (1, 8) and not list(Path("study").rglob("*.part"))
    resumed = lossympc.resume_study("study", workers=1, report=False)
    assert (resumed.status, resumed.summary["error"]) == ("done", None)
    run_study(SCENARIO, "whole", pool, runs=8, batch=4)
    assert runs_table("study") == runs_table("whole")


def test_a_folder_whose_first_files_found_no_room_can_be_overwritten():
    folder = claim_folder("out", "")
    with pytest.raises(RunError, match="No space"), first_writing(folder):
        (folder / "scenario.toml").touch()
        raise OSError(errno.ENOSPC, "No space left on device")
    release_folder(claim_folder("out", "", overwrite=True))
    assert not list(folder.iterdir())


def failing(number):
    def fail(*arguments, **options):
        raise OSError(number, "on purpose")

    return fail


def test_a_killed_run_is_overwritten_where_there_are_no_locks(monkeypatch):
    Path("out").mkdir()
    Path("out/.reserve").touch()
    monkeypatch.setattr(fcntl, "flock", failing(errno.ENOLCK))
    with pytest.raises(InputError, match="already holds results"):
        claim_folder("out", "")
    release_folder(claim_folder("out", "", overwrite=True))


def test_a_refused_claim_leaves_the_other_run_its_reserve(monkeypatch):
    folder = claim_folder("out", "")
    with monkeypatch.context() as patch, pytest.raises(InputError, match="cannot write"):
        patch.setattr(Path, "open", failing(errno.EACCES))
        claim_folder("out", "", overwrite=True)
    with pytest.raises(InputError, match="another run"):
        claim_folder("out", "", overwrite=True)
    release_folder(folder)
