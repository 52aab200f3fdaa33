"""The docs are true: their code runs, their links lead somewhere, and every flag has help."""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest
import typer
from support import ROOT, cli, in_process

from lossympc import __version__
from orchestrator.catalogue import load_scenario
from orchestrator.cli.app import app

pytestmark = pytest.mark.usefixtures("forked_nodes", "no_reports")

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
INDEX = ROOT / "docs" / "index.md"
# The tutorial's cells build on one another. `make docs` runs them in a notebook, and the gallery.
MANUAL = [page for page in PAGES if page.name != "tutorial.md"]
by_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", "").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("lossympc ")]


@pytest.mark.parametrize("page", [p for p in PAGES if commands(p)], ids=lambda page: page.name)
def test_the_commands_run(page):
    shutil.copytree(ROOT / "examples", "examples")
    for words in commands(page):
        done = cli(*words)
        assert done.exit_code == 0, (words, done.stderr)


@pytest.mark.parametrize(
    "code", [code for page in MANUAL for code in blocks(page, "python")], ids=lambda _: ""
)
def test_the_python_runs(code):
    Path("shown.py").write_text(code, encoding="utf-8")  # A class that it gives needs its source.
    runpy.run_path(str(Path("shown.py").absolute()))


@pytest.mark.parametrize(
    "text",
    [text for page in PAGES for text in blocks(page, "toml") if "[plant]" in text],
    ids=lambda _: "",
)
def test_the_scenarios_run(text):
    Path("shown.toml").write_text(text, encoding="utf-8")
    assert in_process(load_scenario("shown.toml", {"run.steps": 20})).status == "done"


@by_page
def test_the_links_lead_somewhere(page):
    for target in re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target
    assert page in (PAGES[0], INDEX) or f"{page.name})" in INDEX.read_text(encoding="utf-8")


def test_the_changelog_and_the_citation_are_of_this_version():
    changes = (ROOT / "CHANGELOG.md").read_text(encoding="utf-8")
    assert re.search(r"^## (.*)", changes, re.M)[1] == __version__
    assert f"\nversion: {__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


def test_every_command_and_flag_has_help():
    found = typer.main.get_command(app).commands
    assert " ".join(sorted(found)) == "check init inject loss report reproduce run study watch"
    for name, command in found.items():
        assert command.help and all(parameter.help for parameter in command.params), name
        assert cli(name, "--help").exit_code == 0
