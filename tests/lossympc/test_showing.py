"""How scenarios, checks, runs and studies show themselves: reprs, HTML and pandas tables."""

import sys
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas
import pytest

import lossympc
from lossympc_core.showing import prose

NAME = "<script>alert(1)</script> `a` & $b$"
RELEASED = Path(__file__).parents[1] / "release" / "data"


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def things(tmp_path_factory):
    settings = {"name": NAME, "constraint.1.name": NAME, "run.steps": 8}
    scenario, folder = lossympc.load_scenario("paper-a", settings), tmp_path_factory.mktemp("shown")
    run = lossympc.run(scenario, in_process=True, report=False, out=folder / "run")
    sweep = {"constraint.1.bound": [1e-9, 50.0], "name": ["=" + NAME]}
    study = lossympc.study(scenario, runs=3, sweep=sweep, workers=1, report=False, out=folder / "s")
    return scenario, lossympc.check(scenario), run, study


def test_reprs_are_one_short_line(things):
    scenario, check, run, _ = things
    controller = lossympc.Controller(scenario)
    others = (controller, controller.spec, lossympc.Simulation(scenario), *check.findings)
    for one in (*things, *others):
        text = repr(one).replace(str(run.folder.parent), "")
        assert text.startswith(f"<{type(one).__name__} ") and len(text) < 130 and "\n" not in text


def test_html_keeps_names_as_text(things):
    for one in things:
        page = Page(one._repr_html_())
        assert NAME in page.text
        assert page.tags <= {"div", "p", "strong", "b", "code", "table", "thead", "tr", "th", "td"}


def test_code_is_code_and_nothing_else_is():
    html = prose(f"{NAME}: see `lossympc study` or `lossympc <i>`")
    assert "<code>lossympc study</code>" in html and Page(html).tags == {"code"}
    assert Page(html).text == f"{NAME}: see lossympc study or lossympc <i>"


def test_a_run_s_table_is_its_file_and_a_copy(things):
    run = things[2]
    table = run.to_pandas()
    file = pandas.read_csv(run.folder / "trajectory.csv", index_col="k")
    pandas.testing.assert_frame_equal(table.astype(float), file.astype(float))
    assert table.arrived.dtype == bool and len(run.to_pandas("timing")) == 8
    table.loc[0, "t"] = 99.0
    assert run.t[0] == 0


def test_a_study_s_points_agree_with_its_runs(things):
    study = things[3]
    points, runs = study.to_pandas(), study.to_pandas("runs")
    for name in ("discounted_cost", "average_cost", "constraint1", "loss"):
        assert points.loc[2, name] == pytest.approx(runs[name].mean())
        assert points.loc[2, f"{name}_stderr"] == pytest.approx(runs[name].sem())
    assert np.isnan(points.loc[1, "discounted_cost"]) and points.reason.notna().tolist() == [1, 0]
    assert set(runs["name"]) == set(study.to_pandas("bands")["name"]) == {"=" + NAME}
    with pytest.raises(lossympc.InputError, match="points, runs, bands"):
        study.to_pandas("point")


def test_the_tables_of_a_scenario_and_a_check(things):
    scenario, check = things[:2]
    values = scenario.to_pandas()["value"]
    assert values["run.steps"] == 8 and values["constraint.1.name"] == NAME
    changed = lossympc.change_scenario(lossympc.load_scenario("paper-a"), values.to_dict())
    assert changed.model_dump_json() == scenario.model_dump_json()
    assert check.to_pandas().code.tolist() == [one.code for one in check.findings]


@pytest.mark.parametrize("name", ["run", "realtime", "study", "interrupted"])
def test_folders_of_the_first_release_show_too(name):
    result = lossympc.load_result(RELEASED / name)
    assert result.summary["name"] in Page(result._repr_html_()).text and len(result.to_pandas())


def test_without_pandas_there_is_a_remedy(things, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(lossympc.InputError, match=r"pip install 'lossympc\[pandas\]'"):
        things[2].to_pandas()
