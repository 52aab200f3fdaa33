"""Plots show references, targets and limits."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, in_process

import lossympc

TASK = {
    "reference.value": 0,
    "reference.change": [{"at": 10, "value": 0.1, "announced": True}, {"at": 25, "value": 0.05}],
    "limits.x_max": [0.15, np.inf, np.inf, 1e4],
    "constraint": {"H": [1, 0, 0, 0], "bound": 9},
    "controller.kind": "lqg",
    "run.steps": 40,
}
REFERENCE = np.repeat([0, 0.1, 0.05], [10, 15, 15])


def lines(figure, signal, label):
    """The heights of each such line, in the panels of this signal."""
    panels = [axes for axes in figure.axes if axes.get_ylabel().startswith(signal)]
    assert panels
    return [one.get_ydata() for axes in panels for one in axes.lines if label in one.get_label()]


def test_a_runs_plot_has_its_reference_target_and_near_limits():
    run = in_process(lossympc.load_scenario("cart-pole", TASK))
    figure = run.plot()
    np.testing.assert_array_equal(lines(figure, "position", "reference"), [REFERENCE])
    np.testing.assert_array_equal(lines(figure, "angle", "target"), [run.target[:, 2]])
    assert lines(figure, "position", "limit") == [[0.15, 0.15]]
    assert lines(figure, "force", "limit") == [[-1.5, -1.5], [1.5, 1.5]]
    assert not lines(figure, "turning rate", "limit")
    # The second promise weighs the distance from its target, and discounts from its own start.
    spent = 0.99 ** np.arange(15) @ (run.x[25:, 0] - 0.05) ** 2
    assert lines(figure, "budget 1", "child")[0][-1] == pytest.approx(spent)


def test_a_combination_of_states_gets_a_panel_of_its_own():
    run = in_process(lossympc.load_scenario("cart-pole", TASK | {"reference.H": [1, 0, 0.3, 0]}))
    reference, tip = lines(run.plot(), "row 1 of H x", "")
    np.testing.assert_allclose([reference, tip], [REFERENCE, run.x[:, 0] + 0.3 * run.x[:, 2]])


def test_a_studys_plot_has_them_too():
    figure = lossympc.study(lossympc.load_scenario("cart-pole", TASK), runs=3, report=False).plot()
    np.testing.assert_allclose(lines(figure, "position", "reference"), [REFERENCE])
    assert lines(figure, "position", "target")[0][-1] == pytest.approx(0.05)
    assert lines(figure, "position", "limit") == [[0.15, 0.15]]


def test_a_controller_that_falls_does_not_flatten_the_one_beside_it():
    scenario = lossympc.load_scenario("cart-pole", {"run.steps": 120})
    figure = lossympc.study(scenario, runs=2, controllers=["mpc", "lqg"], report=False).plot()
    limits = {axes.get_title(): np.abs(axes.get_ylim()).max() for axes in figure.axes}
    assert limits["mpc"] < 2 < 20 < limits["lqg"]


def test_the_readmes_picture_shows_lqg_alone_falling(monkeypatch):
    monkeypatch.setattr("sys.argv", ["script", "picture.png"])
    angle = runpy.run_path(str(ROOT / "examples/cart_pole_picture.py"))["angle"]
    assert [len(line.get_xdata()) == 300 for line in angle.lines[:2]] == [True, False]
    assert [text.get_text() for text in angle.texts] == ["falls"] and Path("picture.png").exists()
