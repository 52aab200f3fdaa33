"""The user's Matplotlib settings never reach a report, and a failed drawing costs nothing else."""

import json
from pathlib import Path

import matplotlib
import pytest
from support import cli, in_process, python

from orchestrator.catalogue import load_scenario
from orchestrator.report.page import write_report

SETTINGS = {"text.usetex": True, "font.size": 30, "axes.facecolor": "red", "savefig.bbox": "tight"}


def test_the_report_is_the_same_whatever_the_user_has_set(monkeypatch):
    folder = in_process(load_scenario("paper-a", {"run.steps": 5})).folder
    with matplotlib.rc_context(SETTINGS):
        page = write_report(folder, ["pdf"]).read_bytes()
        assert matplotlib.rcParams["text.usetex"]
    pdf = (folder / "figures/trajectory.pdf").read_bytes()
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf

    Path("matplotlibrc").write_text("text.usetex: True\nlines.marker: o\nfigure.autolayout: True")
    monkeypatch.setenv("MPLBACKEND", "no such backend")
    done = python("-m", "orchestrator", "report", folder)
    assert (done.returncode, done.stderr) == (0, "")
    assert (folder / "report.html").read_bytes() == page


def test_a_valid_backend_still_holds_for_the_users_own_figures(monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "svg")
    script = (
        "from orchestrator.report.page import preload; preload(); import os, matplotlib\n"
        "print(matplotlib.get_backend(), os.environ['MPLBACKEND'])"
    )
    assert python("-c", script).stdout == "svg svg\n"


@pytest.mark.usefixtures("forked_nodes")
@pytest.mark.parametrize(
    "words", [["run"], ["run", "--in-process"], ["study", "--runs", 2, "--workers", 1]]
)
def test_a_failed_drawing_is_a_warning_that_says_how_to_draw_again(words, monkeypatch):
    monkeypatch.setattr("orchestrator.report.render.Sheet", lambda figure: 1 / 0)
    done = cli(*words, "paper-a", "--steps", 5, "--out", "my out", "--figures", "pdf", "--json")
    assert (done.exit_code, json.loads(done.stdout)["status"]) == (0, "done")
    assert "warning: the report is missing" in done.stderr and "ZeroDivisionError" in done.stderr
    assert "lossympc report 'my out' --figures pdf" in done.stderr
    again = cli("report", "my out")
    assert again.exit_code == 1 and "drawing failed" in again.stderr
