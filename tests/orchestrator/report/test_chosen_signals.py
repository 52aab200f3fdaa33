"""`plot` with arguments: chosen signals, the user's axes, overlays, and files for a journal."""

import io
import re

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.colors import to_rgb
from matplotlib.text import Text

import lossympc

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


def make(folder, name, settings=None):
    scenario = lossympc.load_scenario(name, {"run.steps": 30} | (settings or {}))
    return lossympc.run(scenario, in_process=True, report=False, out=folder)


@pytest.fixture(scope="module")
def cart(tmp_path_factory):
    return make(tmp_path_factory.mktemp("cart"), "cart-pole")


@pytest.fixture(scope="module")
def radio(tmp_path_factory):
    return make(tmp_path_factory.mktemp("radio"), "wireless")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    scenario = lossympc.load_scenario("paper-a", {"run.steps": 10})
    how = {"workers": 1, "report": False, "out": tmp_path_factory.mktemp("study")}
    sweep = {"channel.loss": ["30%", "10%"]}
    return lossympc.study(scenario, runs=3, controllers=["mpc", "lqg"], sweep=sweep, **how)


def words(legend):
    return [text.get_text() for text in legend.get_texts()]


def test_each_name_draws_its_own_numbers(cart, radio):
    expected = {
        cart: {"angle": cart.x[:, 2], "x2": cart.x[:, 1], "force": cart.u[:, 0]}
        | {"angle measured": cart.y[:, 1], "xhat3": cart.xhat[:, 2], "r1": cart.reference[:, 0]},
        radio: {"budget1": radio.budgets[:, 0], "commands": radio.command[:, 0, 0]},
    }
    for run, series in expected.items():
        for axes, values in zip(run.plot(list(series)).axes, series.values(), strict=True):
            assert np.array_equal(axes.lines[0].get_xydata(), np.column_stack([run.t, values]))
    spent, encoder, actuator = radio.plot(["tilt", "encoder", "delivered"]).axes
    assert spent.lines[0].get_ydata()[-1] == pytest.approx(radio.summary["constraints"][0]["value"])
    # The encoder lags by a step, so nothing was due from it at step 0.
    assert np.array_equal(encoder.lines[0].get_xdata(), radio.t[~radio.arrivals[:, 1]][1:])
    assert np.array_equal(actuator.lines[0].get_xdata(), radio.t[~radio.delivered])
    assert [len(axes.lines) for axes in radio.plot(["y", ["x1", "xhat1"]]).axes] == [1, 1, 2]


def test_an_overlay_has_one_key_and_curves_that_differ_in_grey(cart):
    figure = cart.plot("position", label="_one", width="column")
    for label in ("two", "three"):
        assert cart.plot("position", ax=figure, label=label) is figure
    (legend,), (axes,) = figure.legends, figure.axes
    assert words(legend)[:4] == [" _one", "two", "three", "reference"]
    curves = [line for line in axes.lines if line.get_label() in words(legend)[:3]]
    greys = sorted(np.dot(to_rgb(line.get_color()), [0.3, 0.59, 0.11]) for line in curves)
    assert min(np.diff(greys)) > 0.2 and curves[0].get_linestyle() != curves[1].get_linestyle()
    assert axes.get_ylabel() == "position (m)"


def test_the_user_s_axes_keep_their_labels_and_lines(radio):
    figure, axes = pyplot.subplots()
    axes.plot([0, 1], label="mine")
    axes.set_ylabel("own")
    assert radio.plot("angle", ax=axes, c="red") is figure
    radio.plot("rate", ax=axes)
    assert words(axes.get_legend()) == ["mine", "angle", "rate"]
    assert (axes.get_ylabel(), axes.lines[1].get_color()) == ("own", "red")
    assert pyplot.get_fignums() == [figure.number]


@pytest.mark.parametrize(("width", "inches"), [("column", 3.5), ("two-column", 7), (2.5, 2.5)])
def test_a_pdf_has_the_width_and_no_type_3_font(cart, width, inches):
    figure, file = cart.plot(["angle", "force"], width=width, label="MPC"), io.BytesIO()
    before = dict(matplotlib.rcParams)
    figure.savefig(file, format="pdf")
    assert dict(matplotlib.rcParams) == before and before["pdf.fonttype"] == 3
    assert b"/Type3" not in file.getvalue() and b"/FontFile2" in file.getvalue()
    assert float(re.search(rb"/MediaBox \[ 0 0 (\S+)", file.getvalue())[1]) == 72 * inches
    assert {text.get_size() for text in figure.findobj(Text) if text.get_text()} == {8}
    drawn = figure.get_tightbbox()
    assert drawn.x0 >= 0 and drawn.x1 <= inches


def test_a_page_of_a_book_has_the_book_s_fonts(cart):
    with PdfPages(file := io.BytesIO()) as book:
        book.savefig(cart.plot("angle"))
    own = io.BytesIO()
    with PdfPages(own) as book:
        matplotlib.figure.Figure.savefig(cart.plot("angle"), book, format="pdf")
    assert len(file.getvalue()) == len(own.getvalue())


def test_the_overview_says_what_it_leaves_out_and_a_name_reaches_it(cart):
    eye = np.eye(10)
    plant = {"A": 0.5 * eye, "B": eye[:, :1], "C": eye[:1], "Sigma_w": 1, "Sigma_v": 1}
    scenario = lossympc.make_scenario(plant=plant, controller={"kind": "lqg"}, run={"steps": 5})
    run = lossympc.run(scenario, in_process=True, report=False)
    assert "The first 8 of 10 states are shown." in run.plot().texts[0].get_text()
    assert np.array_equal(run.plot("x10").axes[0].lines[0].get_ydata(), run.x[:, 9])
    with pytest.raises(lossympc.InputError, match="seconds, and the other in steps"):
        run.plot("x1", ax=cart.plot("x1"))


def test_a_study_s_means_and_bands(study):
    figure = study.plot("discounted_cost", width="column")
    assert words(figure.legends[0]) == ["mpc", "lqg"]
    lqg = {r["settings"]["channel.loss"]: r for r in study.results if r["controller"] == "lqg"}
    line = next(line for line in figure.axes[0].lines if line.get_label() == "lqg")
    means = [study.discounted_cost[lqg[loss]["point"] - 1].mean() for loss in ("10%", "30%")]
    assert line.get_xydata() == pytest.approx(np.column_stack([[0.1, 0.3], means]))
    own = (study.bands["point"] == 3) & (study.bands["state"] == 2)
    median = study.plot("x2", points=3).axes[0].lines[0]
    assert np.array_equal(median.get_ydata(), study.bands["p50"][own])
    pair = [row["point"] for row in study.results if row["settings"]["channel.loss"] == "10%"]
    ticks = study.plot(points=pair).axes[-1].get_xticklabels()
    assert [text.get_text() for text in ticks] == ["mpc", "lqg"]


def test_a_sweep_s_key_is_short_and_an_idle_sweep_is_named(study):
    assert words(study.plot("x1").legends[0])[:2] == ["mpc, loss=30%", "lqg, loss=30%"]
    assert "changed no" not in study._repr_html_()
    scenario = lossympc.load_scenario("pendulum", {"run.steps": 5, "constraint.bound": 1e4})
    how = {"runs": 2, "workers": 1, "report": False}
    sweep = {"controller.horizon": [3, 4]}
    mixed = lossympc.study(scenario, controllers=["mpc", "lqg"], sweep=sweep, **how)
    assert words(mixed.plot("x1").legends[0]) == ["mpc, horizon=3", "lqg", "mpc, horizon=4"]
    assert "changed no" not in mixed._repr_html_()
    idle = lossympc.study(scenario, controllers="lqg", sweep=sweep, **how)
    assert "The sweep of controller.horizon changed no" in idle._repr_html_()


def test_bad_requests_name_the_argument_and_leave_no_figure(cart, study):
    for result, arguments, message in [
        (cart, {"signals": "angel"}, r"no signal 'angel'.*states.*angle \(x3\)"),
        (cart, {"signals": []}, "no signal"),
        (cart, {"signals": 2}, "no signal 2"),
        (cart, {"width": 1}, "width: 1 is not a width"),
        (cart, {"colour": "red"}, "colour"),
        (cart, {"ax": "left"}, "holds no axes"),
        (study, {"signals": "u1"}, "discounted_cost"),
        (study, {"points": 0}, "from 1 to 4"),
    ]:
        with pytest.raises(lossympc.InputError, match=message):
            result.plot(**arguments)
    assert not pyplot.get_fignums()
    with pytest.raises(lossympc.InputError, match="it has 2 axes, and the signals need 4"):
        cart.plot("states", ax=pyplot.subplots(2)[1])
