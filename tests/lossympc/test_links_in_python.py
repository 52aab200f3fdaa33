"""Every kind of link as a Python user meets it: the controller, their own, and the results."""

from pathlib import Path

import numpy as np
import pytest
from support import in_process

import lossympc
from orchestrator.report.run_charts import output_fates
from orchestrator.results.divergence import state_sizes
from orchestrator.results.run_wording import run_facts
from orchestrator.results.study_wording import study_remarks

OFTEN = {"run.steps": 40, "actuator.loss": "gemodel 20% 30%"}
KINDS = {
    "bursts": ("pendulum", {"channel.loss": "gemodel 20% 30%", "controller.link": "channel"}),
    "delay": ("pendulum", {"channel.deadline": 0.03}),
    **{word: ("wireless", OFTEN | {"actuator.on_loss": word}) for word in ("zero", "hold")},
    "buffer": ("wireless", OFTEN),
    "lqg": ("wireless", OFTEN | {"controller.kind": "lqg"}),
    "saturated": ("wireless", OFTEN | {"plant.u_max": 0.3, "plant.u_min": -0.3}),
}


def slots(run):
    """What each step brought, with NaN for the rest."""
    seen = np.full_like(run.y, np.nan)
    sensors = lossympc.Controller(run.scenario).spec.sensors
    for arrived, link in zip(run.arrivals.T, sensors, strict=True):
        for k in np.flatnonzero(arrived):
            seen[k, link.outputs] = run.y[k - link.lag, link.outputs]
    return seen


@pytest.mark.parametrize("kind", KINDS)
def test_the_controller_alone_gives_the_commands_of_a_run(kind):
    name, settings = KINDS[kind]
    scenario = lossympc.load_scenario(name, settings | {"run.steps": 40})
    run, controller = in_process(scenario), lossympc.Controller(scenario)
    assert not run.arrivals.all() and run.delivered.all() == (name == "pendulum")
    for k, y in enumerate(slots(run)):
        u = controller.act(np.ma.masked_invalid(y) if k % 2 else y)
        sent = run.command[k] if scenario.actuator else run.u[k, None]
        np.testing.assert_allclose(controller.command, sent, rtol=1e-7, atol=1e-10)
        np.testing.assert_array_equal(u, controller.command[0])
        if kind == "saturated":
            controller.applied(run.u[k], run.delivered[k])
        elif k % 2 or not run.delivered[k]:
            controller.applied(run.u[k])


MINE = """
import numpy as np
import lossympc

class Same(lossympc.Controller):
    def act(self, y):
        return super().act(y)
    def applied(self, u):
        super().applied(u)

class Wrapper:
    def __init__(self, spec):
        self.inner = lossympc.Controller(spec)
    def act(self, y):
        self.inner.act(y)
        return self.inner.command
    def applied(self, u, delivered):
        self.inner.applied(u, delivered)

class Counter:
    def __init__(self, spec):
        pass
    def act(self, y):
        return [-1.0] if y is None else [np.isfinite(y) @ [1, 2]]

class Short(Counter):
    def act(self, y):
        return [0.0, 0.0]
"""


def own(name, settings):
    Path("mine.py").write_text(MINE)
    settings = settings | {"controller.kind": f"mine.py:{name}"}
    return in_process(lossympc.load_scenario("wireless", settings), name)


def test_a_subclass_or_a_wrapper_is_the_mpc_even_where_saturation_hides_a_loss():
    settings = KINDS["saturated"][1]
    ours = in_process(lossympc.load_scenario("wireless", settings))
    for name in ("Same", "Wrapper"):
        np.testing.assert_allclose(own(name, settings).command, ours.command, rtol=1e-9)


def test_an_own_controller_sees_each_link_and_fills_the_buffer():
    run = own("Counter", OFTEN)
    expected = np.where(run.arrived, run.arrivals @ [1, 2], -1)
    assert set(expected) == {-1, 1, 2, 3}
    np.testing.assert_array_equal(run.command[:, :, 0], np.tile(expected, (3, 1)).T)
    with pytest.raises(lossympc.RunError, match=r"packet of shape \(3, 1\), but gave shape \(2,\)"):
        own("Short", OFTEN)


def test_results_show_each_link():
    patterns = {"channel.sensor.encoder.loss": "pattern 1110", "actuator.loss": "pattern 11110"}
    scenario = lossympc.load_scenario("wireless", patterns | {"channel.jitter": 0, "run.steps": 20})
    run = in_process(scenario)
    facts = dict(run_facts(run.summary))
    assert facts["Designed for"] == "each link as it is set at the start"
    assert facts["Loss configured, encoder"].startswith("25% (pattern 1110, delay 18 ± 0 ms")
    assert facts["Loss seen, actuator"] == "20% (4 lost; longest burst 1)"
    lost, received = output_fates(run)
    assert np.flatnonzero(lost[:, 1]).tolist() == [3, 7, 11, 15] and not received[19, 1]
    assert np.flatnonzero(received[:, 0]).tolist() == list(range(0, 20, 2))
    labels = [axes.get_ylabel().split()[0] for axes in run.plot().axes]
    assert labels[5:8] == ["camera", "encoder", "actuator"]

    study = lossympc.study(scenario, runs=2, workers=1, report=False)
    shares = [study.runs[name][1] for name in ("loss1", "loss2", "loss_actuator", "loss")]
    assert shares == pytest.approx([10 / 20, 4 / 19, 4 / 20, 14 / 39])
    assert run.summary["loss"]["seen"] == pytest.approx(14 / 39)
    assert "camera: 50% (pattern 10) configured, 50% seen" in study_remarks(study.summary)[0]


@pytest.mark.parametrize("channel", [{"deadline": 21}, {"loss": "pattern 1" + "0" * 20}])
def test_a_healthy_loop_that_is_long_blind_has_not_diverged(channel):
    plant = {"A": 1.5, "B": 1, "C": 1, "Sigma_w": 1, "Sigma_v": 1, "dt": 1}
    law = {"kind": "lqg", "link": "channel"}
    scenario = lossympc.make_scenario(plant=plant, channel=channel, controller=law)
    run = in_process(scenario)
    assert run.summary["diverged"] is False
    assert 0.5 < np.abs(run.x).max() / state_sizes(scenario)[0] < 5
