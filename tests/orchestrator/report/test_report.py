"""Reports and plots: what they say, what they draw, and how a browser takes them."""

import json
import os
import re
import shutil
import subprocess
import sys
from html import unescape
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.text import Text
from support import HANG, cli, cli_json, in_process

from lossympc_core.errors import RunError
from lossympc_core.scenario.build import build_scenario
from orchestrator.catalogue import load_scenario
from orchestrator.report.labels import drawable, tick
from orchestrator.report.page import check_formats, write_report
from orchestrator.report.results import RunResult, StudyResult
from orchestrator.report.run_charts import burst_lengths
from orchestrator.studies.points import grid
from orchestrator.studies.pool import Pool
from orchestrator.studies.study import Study
from orchestrator.words import ONE_RUN

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

HOSTILE = "<script>document.title='taken'</script><img src=x> \" $\\frac{$ 角度"
SCALAR = {
    "plant": {"A": 0.9, "B": 1, "C": 1, "Sigma_w": 0.1, "Sigma_v": 0.1},
    "channel": {"loss": "30%"},
    "controller": {"horizon": 2, "discount": 0.7},
    "constraint": [{"H": 1, "bound": 5}],
    "run": {"steps": 20},
}


def scalar(settings=None):
    return build_scenario(SCALAR, Path(), settings or {})


def study_of(scenario, controllers=(), sweep=None, runs=5):
    pool = Pool(1, None)
    points = grid(scenario, controllers, sweep or {}, runs)
    Study.create(scenario, points, pool, "study", False).run(pool, lambda done: None)
    return StudyResult("study")


def page_of(result):
    return write_report(result.folder).read_text(encoding="utf-8")


def words_of(result):
    return unescape(re.sub(r"<style>.*</style>|<[^>]*>", "", page_of(result), flags=re.S))


def edit_summary(folder, **changes):
    path = folder / "summary.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def texts_of(figure):
    """What a figure says, once it is known that none of it is clipped."""
    figure.canvas.draw()
    drawn, page = figure.get_tightbbox(), figure.bbox_inches
    assert page.contains(*drawn.min) and page.contains(*drawn.max)
    return {text.get_text().strip() for text in figure.findobj(Text)}


def test_a_run_report_opens_with_the_verdict_and_stands_alone():
    run = in_process(load_scenario("paper-a", {"run.steps": 30}))
    before = dict(matplotlib.rcParams)
    page = page_of(run)
    order = [
        "Done: 30 steps",
        "No guarantee covers this run",
        "whose proof has a gap",
        "Loss seen",
        "<img",
    ]
    assert [page.index(text) for text in order] == sorted(page.index(text) for text in order)
    assert re.findall("<h2>(.*)</h2>", page)[1:] == ["Budgets", "Measurements", "Timing"]
    assert len(re.findall('<img alt="[^"]+" src="data:image/png;base64,', page)) == 4
    assert not re.search(r"<script|<link|https?://|url\(", page)
    assert dict(matplotlib.rcParams) == before and not pyplot.get_fignums()


def test_a_run_plot_has_names_units_limits_and_the_summary_s_sum():
    labels = {"plant.state_names": ["level"], "plant.state_units": ["cm"], "plant.dt": 0.5}
    limits = {"plant.u_max": 0.25, "channel.phase": [{"at": 10, "loss": "90%"}]}
    run = in_process(scalar(labels | limits))
    figure = run.plot()
    assert {"level\n(cm)", "u1", "time (s)", "input limit", "loss changes"} <= texts_of(figure)
    state, applied, _, spent, allowed = figure.axes
    assert np.array_equal(state.lines[1].get_ydata(), run.x[:, 0])
    band = state.collections[0].get_paths()[0].vertices[:, 1]
    assert band.max() == pytest.approx((run.xhat + 2 * run.error_rms).max())
    assert applied.lines[1].get_ydata()[0] == 0.25
    assert spent.lines[0].get_ydata()[-1] == pytest.approx(run.summary["constraints"][0]["value"])
    assert np.array_equal(allowed.lines[0].get_ydata(), run.budgets[:, 0])
    assert pyplot.get_fignums() == [figure.number]


def test_the_command_saves_figures_without_pyplot():
    run = in_process(scalar({"constraint": []}))
    script = (
        "import sys; from orchestrator.cli.app import app; assert 'matplotlib' not in sys.modules\n"
        "app(['report', 'alone', '--figures', 'PNG, pdf', '--json'], standalone_mode=False)\n"
        "assert 'matplotlib.pyplot' not in sys.modules"
    )
    out = subprocess.check_output([sys.executable, "-c", script], timeout=HANG)
    assert Path(json.loads(out)["report"]).is_file()
    starts = {path.name: path.read_bytes()[:4] for path in (run.folder / "figures").iterdir()}
    magic = {"png": b"\x89PNG", "pdf": b"%PDF"}
    assert starts == {
        f"{n}.{e}": magic[e] for n in ("trajectory", "outputs", "timing") for e in magic
    }


def test_bad_requests_are_refused_and_a_failed_write_leaves_no_draft():
    assert check_formats("png") == check_formats([".png,PNG"]) == ("png",)
    assert "summary.json" in cli_json("report", "nowhere", status=2)["error"]["message"]
    run = in_process(scalar({"constraint": []}))
    refused = cli("report", run.folder, "--figures", "png,gif")
    assert refused.exit_code == 2 and "unknown format 'gif'" in refused.stderr
    (run.folder / "report.html").mkdir()
    with pytest.raises(RunError, match="cannot write to"):
        write_report(run.folder)
    assert not list(run.folder.glob("*.part"))


def test_100_000_steps_stay_small_and_keep_a_spike_and_a_burst():
    folder = in_process(load_scenario("pendulum", {"run.steps": 100})).folder
    for name in ("trajectory.csv", "timing.csv"):
        header = (folder / name).read_text().partition("\n")[0]
        short = np.loadtxt(folder / name, delimiter=",", skiprows=1)
        # Tiles of unequal size, since an even envelope would compress far better than a real one.
        sizes = np.random.default_rng(0).uniform(0.3, 1, (1000, 1, short.shape[1]))
        table = (sizes * short).reshape(100_000, -1)
        table[:, 0] = np.arange(100_000)
        if name == "trajectory.csv":
            table[:, 1], table[54_321, 2] = table[:, 0] / 100, 777
            table[70_000:70_042, header.split(",").index("arrived")] = [1, *[0] * 40, 1]
        np.savetxt(folder / name, table, "%.6g", ",", header=header, comments="")
    assert write_report(folder).stat().st_size < 1_000_000
    axes = RunResult(folder).plot().axes
    assert axes[0].dataLim.ymax == 777 and axes[6].dataLim.ymax == 40


def test_small_parts():
    assert burst_lengths(np.array([0, 0, 1, 0, 1, 1, 0], bool)).tolist() == [2, 2, 0, 1, 0, 0, 1]
    assert [tick(v) for v in (0, -2.5, 50_000, 1e100, 2e-5)] == [
        "0",
        "−2.5",
        "50000",
        "1e100",
        "2e−5",
    ]
    assert drawable("$θ$\x00\U0010fffd", 20) == r"\$θ\$??"
    assert drawable("one two three four five", 9, 2) == "one two\nthree fo…"


@pytest.mark.parametrize("rows", [-1, 0, 1])
def test_a_killed_run_shows_the_rows_that_it_has(rows):
    folder = in_process(scalar()).folder
    edit_summary(folder, status="running", steps_done=0)
    for path in folder.glob("*.csv"):
        lines = path.read_text().splitlines(keepends=True)
        path.write_text("".join(lines[: rows + 1]) + "1,0." * (rows >= 0))
    page = page_of(RunResult(folder))
    assert "Unfinished" in page and page.count("<img") == 4 * (rows > 0)
    assert ("Nothing was simulated." in texts_of(RunResult(folder).plot())) == (rows < 1)


def test_a_diverged_run_is_drawn_over_all_its_decades():
    wild = {"plant.A": 30, "plant.u_max": 1, "plant.u_min": -1, "plant.x0": 1, "run.steps": 200}
    with pytest.raises(RunError):
        in_process(scalar(wild | {"controller.kind": "lqg", "controller.arrival": 1}))
    run = RunResult("alone")
    assert "the loop diverged" in words_of(run) and np.abs(run.x).max() > 1e90
    figure = run.plot()
    assert figure.axes[0].get_yscale() == "symlog" and "budget μ" not in texts_of(figure)


def test_40_states_with_no_estimate_and_no_constraint():
    eye = np.eye(40)
    plant = {"plant.A": 0.5 * eye, "plant.B": eye[:, :1], "plant.C": eye[:1], "constraint": []}
    run = in_process(scalar(plant | {"controller.kind": "lqg"}))
    path = run.folder / "trajectory.csv"
    header = path.read_text().partition("\n")[0]
    table = np.loadtxt(path, delimiter=",", skiprows=1)
    table[:, header.split(",").index("xhat1") :] = np.nan
    np.savetxt(path, table, delimiter=",", header=header, comments="")
    edit_summary(run.folder, status="interrupted")
    words = words_of(RunResult(run.folder))
    assert "The first 8 of 40 states are shown." in words and "Interrupted after" in words
    assert "estimate" not in words and ONE_RUN not in words


def test_a_study_compares_controllers_with_the_bound():
    study = study_of(scalar(), ["mpc", "lqg"])
    words = words_of(study)
    for text in ("Done: 10 runs.", "On the same noise", "Costs and budgets", "States over time"):
        assert text in words
    figure = study.plot()
    assert {"mpc", "lqg", "budget 1", "bound", "median", "x1"} <= texts_of(figure)
    budget = study.results[0]["constraints"][0]
    ends = figure.axes[2].collections[0].get_segments()[0][:, 0]
    assert ends == pytest.approx(budget["mean"] + np.array([-2, 2]) * budget["stderr"])
    assert figure.axes[2].lines[-1].get_xdata()[0] == 5


def test_a_report_shows_code_as_code():
    page = page_of(in_process(load_scenario("cart-pole", {"run.steps": 3})))
    assert "<code>lossympc study</code>" in page and "`" not in page


def test_a_grid_has_named_arrays_curves_and_marks_where_it_is_infeasible():
    sweep = {"channel.loss": ["50%", "10%", "20%"], "constraint.1.bound": [1e-3, 5]}
    study = study_of(scalar(), sweep=sweep)
    assert study.constraints.shape == (6, 5, 1) and np.isnan(study.average_cost[::2]).all()
    for i in (1, 3, 5):
        row = study.results[i]
        assert study.discounted_cost[i].mean() == pytest.approx(row["discounted_cost"]["mean"])
        assert study.constraints[i].mean() == pytest.approx(row["constraints"][0]["mean"])
    assert study.runs["channel.loss"][0] == "50%" and study.runs["run_index"].dtype == np.int64
    assert (study.bands["p5"] <= study.bands["p95"]).all() and len(study.bands["k"]) == 60
    figure = study.plot()
    assert {"infeasible", "20%", "mpc, constraint.1.bound=5"} <= texts_of(figure)
    marks = next(line for line in figure.axes[0].lines if line.get_marker() == "x")
    assert marks.get_xdata() == pytest.approx([0.1, 0.2, 0.5])


def test_a_one_run_study_over_categories():
    losses = ["none", "gemodel 10% 40%", "pattern 110"]
    study = study_of(scalar({"constraint": []}), sweep={"channel.loss": losses}, runs=1)
    assert set(losses) <= texts_of(study.plot()) and study.constraints.shape == (3, 1, 0)


def test_1000_points_with_huge_values():
    study = study_of(scalar(), sweep={"run.seed": [0]})
    rows = [
        study.results[0]
        | {"point": i + 1, "settings": {"run.seed": i % 100, "plant.A": i // 100}}
        | {"discounted_cost": {"mean": 10 ** (i % 100 * 2.0), "stderr": 10 ** (i % 100 * 2.0)}}
        for i in range(1000)
    ]
    edit_summary(study.folder, results=rows)
    page = page_of(study)
    assert page.count("<tr>") == 1001 and len(page) < 1_000_000
    assert "The first 8 of 10 curves are shown." in page


def test_an_infeasible_or_killed_study_has_words_and_no_figures():
    study = study_of(scalar(), sweep={"constraint.1.bound": [1e-4, 1e-3]})
    words = words_of(study)
    assert "Infeasible points: 2." in words and "no results to draw" in words
    edit_summary(study.folder, status="running")
    for path in study.folder.glob("*.csv"):
        path.unlink()
    killed = StudyResult(study.folder)
    assert "Unfinished" in words_of(killed) and np.isnan(killed.constraints).all()


def hostile_run():
    keys = ("plant.state_names", "plant.state_units", "plant.input_names")
    names = {"name": HOSTILE, "constraint.1.name": HOSTILE}
    run = in_process(scalar(names | {key: ["$\\frac{$ 角度 " + HOSTILE] for key in keys}))
    edit_summary(run.folder, status="failed", error={"message": HOSTILE})
    return RunResult(run.folder)


def test_users_text_is_escaped_and_is_never_mathematics():
    run = hostile_run()
    study = study_of(scalar(), sweep={"name": [HOSTILE, "_$^$"]})
    for result in (run, study):
        page = page_of(result)
        assert "<script" not in page and "<img src" not in page and HOSTILE in unescape(page)
    assert any(text.startswith("\\$\\frac{\\$") for text in texts_of(run.plot()))


@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not on PATH")
def test_chromium_loads_the_images_and_takes_names_as_text(tmp_path):
    write_report(hostile_run().folder)
    # The report has no script, so a page around it tells what the browser made of it.
    (tmp_path / "probe.html").write_text(
        """<iframe src="alone/report.html"></iframe><pre></pre><script>onload = () => {
        const page = frames[0].document;
        document.querySelector("pre").textContent = JSON.stringify({
            widths: [...page.images].map(image => image.naturalWidth),
            scripts: page.scripts.length,
            heading: page.querySelector("h1").firstChild.textContent.trim(),
            verdict: page.querySelector(".verdict").textContent,
        })}</script>"""
    )
    flags = [
        *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
        *("--disable-background-networking", "--disable-component-update"),
        *(f"--user-data-dir={tmp_path / 'profile'}", "--allow-file-access-from-files"),
        *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
    ]
    command = [shutil.which("chromium"), *flags, "--dump-dom", (tmp_path / "probe.html").as_uri()]
    dom = subprocess.check_output(command, encoding="utf-8", timeout=HANG)
    seen = json.loads(unescape(re.search("<pre>(.*)</pre>", dom)[1]))
    assert len(seen["widths"]) == 4 and min(seen["widths"]) > 1000
    assert seen["scripts"] == 0 and seen["heading"] == HOSTILE and HOSTILE in seen["verdict"]
