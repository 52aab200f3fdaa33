"""A figure comes with what it rests on, also where features meet."""

import json
import subprocess
from pathlib import Path

import numpy as np
import pytest
from support import COMMAND, cli

import lossympc

pytestmark = pytest.mark.usefixtures("forked_nodes", "no_reports")

SHORT = {"run.steps": 20}
ALONE = {"in_process": True, "report": False}


def pendulum(settings=None):
    return lossympc.load_scenario("pendulum", SHORT | (settings or {}))


def notes(scenario):
    return {one.code: one.message for one in lossympc.check(scenario).findings}


def test_a_result_keeps_its_numbers_when_its_folder_is_overwritten():
    both = [pendulum({"channel.loss": loss}) for loss in ("none", "pattern 10")]
    runs = [lossympc.run(one, out="run", overwrite=True, **ALONE) for one in both]
    assert [one.arrived.sum() for one in runs] == [20, 10]
    assert runs[0].scenario.channel.loss.loss_rate == 0
    studies = [lossympc.study(one, runs=2, workers=1, out="study", overwrite=True) for one in both]
    for one in studies:
        assert one.discounted_cost.mean() == pytest.approx(
            one.results[0]["discounted_cost"]["mean"]
        )


def test_a_result_refuses_a_folder_that_another_process_has_replaced():
    first = lossympc.run(pendulum(), out="run", **ALONE)
    flags = ["--steps", "30", "--in-process", "--out", "run", "--overwrite"]
    subprocess.run([*COMMAND, "run", *flags], check=True, capture_output=True)
    with pytest.raises(lossympc.InputError, match="have been replaced"):
        first.x.sum()


def test_a_run_without_a_task_says_that_its_guarantee_has_lapsed():
    assert "No guarantee" not in lossympc.run(pendulum(), **ALONE)._repr_html_()
    with lossympc.Simulation(pendulum(), report=False) as simulation:
        simulation.inject("90%", at=10)
        page = simulation.wait()._repr_html_()
    assert "does not cover loss that the design is not for" in page and "at most" not in page
    missed = lossympc.run(pendulum({"run.misses.input": [3]}), **ALONE)
    assert "does not cover missed deadlines" in missed._repr_html_()


OWN = """
import lossympc
class Heir(lossympc.Controller):
    pass
class Wrapper:
    def __init__(self, spec):
        self.inner = lossympc.Controller(spec)
    def act(self, y):
        return self.inner.act(y)
class Endless:
    def __init__(self, spec):
        pass
    def act(self, y):
        return [float("inf"), 0]
"""


def test_a_controller_built_on_ours_has_its_counts():
    Path("own.py").write_text(OWN)
    tight = {"limits.u_min": -0.1, "limits.u_max": 0.1, "prior.mean": [1, 1]}
    tight |= SHORT | {"prior.covariance": 0.01, "constraint": [{"H": 1, "bound": 3}]}

    def counts(kind, alone=True):
        scenario = plain(tight | {"controller.kind": kind})
        summary = lossympc.run(scenario, in_process=alone, report=False).summary
        return [summary[event] for event in ("clipped", "raised", "limited")]

    ours = counts("mpc")
    assert min(ours) > 0
    assert counts("own.py:Heir") == counts("own.py:Wrapper") == ours
    assert counts("own.py:Wrapper", alone=False) == ours
    assert counts("own.py:Endless") == [20, 0, 0]


PLAIN = {
    "plant": {"dt": 0.1, "A": [1.02, 0.9], "B": 1, "C": 1, "Sigma_w": 1e-3, "Sigma_v": 1e-3},
    "controller": {"discount": 0.8},
    "channel": {"loss": "20%"},
}


def plain(settings):
    return lossympc.change_scenario(lossympc.make_scenario(**PLAIN), settings)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"plant.x0": [0.5, 0]}, "plant.x0"),
        ({"controller.arrival": 0.5}, "loss that the design is not for"),
        ({"plant.u_max": 1}, "saturation"),
        ({"plant.load": [0.1, 0]}, "a load"),
        ({"reference.value": [0, 0], "reference.change": [{"at": 5, "value": [1, 1]}]}, "notice"),
    ],
)
def test_the_least_cost_names_what_it_does_not_allow_for(settings, words):
    found = notes(plain(settings | {"controller.kind": "optimal"}))
    assert words in found["least-cost"] and words in found["optimal"]


def test_the_least_cost_of_the_design_s_own_loop_has_no_caveat():
    assert notes(plain({}))["least-cost"].endswith("reaches it.")


def test_a_delay_at_which_the_search_stopped_is_marked():
    report = lossympc.check(plain({"channel.deadline": 0.15}))
    assert report.longest_delay > 1 and report.longest_delay_exact is False


@pytest.mark.parametrize(
    ("loss", "settings", "words"),
    [
        (("100%", "none"), {}, "no packet of first .* eigenvalue 1.02"),
        (("none", "100%"), {"controller.offset_free": True}, "no packet of second .* the load"),
    ],
)
def test_a_sensor_that_delivers_nothing_is_named(loss, settings, words):
    sensors = [
        {"name": name, "outputs": [i + 1], "loss": loss[i]}
        for i, name in enumerate(("first", "second"))
    ]
    with pytest.raises(lossympc.DesignError, match=words):
        lossympc.Controller(plain(settings | {"channel.sensor": sensors}))


def test_a_link_whose_packets_are_all_late_is_named():
    late = plain({"channel.delay": 0.2, "controller.link": "channel"})
    with pytest.raises(lossympc.DesignError, match="deadline"):
        lossympc.Controller(late)


def test_a_swept_infinity_stays_one():
    size = ("--runs", 2, "--steps", 3, "--workers", 1, "--out", "study")
    assert "None" not in cli("study", *size, "--sweep", "limits.u_max=50,inf").stdout
    rows = json.loads(Path("study/summary.json").read_text())["results"]
    assert [float(row["settings"]["limits.u_max"]) for row in rows] == [50, np.inf]


def test_controllers_of_one_name_are_told_apart():
    kinds = ["a/own.py:Heir", "b/own.py:Heir"]
    for folder in "ab":
        Path(folder).mkdir()
        Path(folder, "own.py").write_text(OWN)
    study = lossympc.study(plain({"run.steps": 2}), runs=1, workers=1, controllers=kinds)
    assert [row["controller"] for row in study.results] == kinds
