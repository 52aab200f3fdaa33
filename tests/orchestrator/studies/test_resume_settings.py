"""--resume with the whole command compares what the settings mean."""

import shutil
from pathlib import Path

import pytest
from support import cli

from orchestrator.catalogue import BUNDLED

pytestmark = pytest.mark.usefixtures("no_reports")

FLAGS = ("--runs", 2, "--steps", 3, "--workers", 1, "--out", "study")


def test_paths_and_spelling_are_free_and_content_is_not():
    Path("a.txt").write_text("1\n0\n1\n1\n")
    Path("same.csv").write_text("seq\n1\n3\n4\n")
    Path("other.txt").write_text("1\n1\n0\n1\n")
    shutil.copy(BUNDLED / "paper-a.toml", "moved.toml")
    assert cli("study", "paper-a", *FLAGS, "--loss", "trace a.txt").exit_code == 0

    def status(*words):
        return cli("study", "moved.toml", *FLAGS, "--resume", "--loss", *words).exit_code

    assert status("trace same.csv") == 0
    assert status("trace other.txt") == 2
    assert status("trace a.txt", "--runs", 3) == 2
    assert status("trace a.txt", "--seed", 99) == 2
    assert status("trace a.txt", "--controller", "mpc,lqg") == 2
