"""The tables of sensors and the actuator: what they mean, what is refused, and saving them."""

import re
from pathlib import Path

import numpy as np
import pytest
from support import cli, cli_json

import lossympc
from lossympc_core.scenario.content import content
from lossympc_core.scenario.designed import designed_for
from lossympc_core.scenario.links import all_links, sensor_links
from lossympc_core.scenario.specs import controller_spec
from orchestrator.studies.points import grid

PLANT = {"A": [0.9, 0.8, 0.7], "B": [1, 1, 1], "C": 1, "Sigma_w": 1, "Sigma_v": 1, "dt": 0.1}


def scenario(*sensors, channel=(), names=("level", "flow", "heat"), **tables):
    channel = dict(channel) | {"sensor": sensors}
    return lossympc.make_scenario(plant=PLANT | {"output_names": names}, channel=channel, **tables)


def losses(scenario):
    return [round(link.loss.loss_rate, 9) for link in all_links(scenario)]


def test_a_sensor_takes_from_the_channel_what_it_leaves_out():
    shared = {"loss": "30%", "delay": 0.1, "deadline": 0.3, "phase": {"at": 5, "loss": "none"}}
    own = {"outputs": 2, "loss": "none", "delay": 0, "deadline": 0.1, "phase": []}
    first, second = sensor_links(scenario({"outputs": [3, 1]}, own, channel=shared))
    assert (first.name, first.outputs, first.delay, first.lag) == ("sensor 1", (2, 0), 0.1, 2)
    assert {at: one.loss_rate for at, one in first.schedule.items()} == {0: 0.3, 5: 0}
    assert (second.loss.loss_rate, second.delay, second.lag, second.phases) == (0, 0, 0, ())


@pytest.mark.parametrize("outputs", [["Heat ", "level"], ["y3", "1"], np.array([3, 1])])
def test_outputs_go_by_name_or_number(outputs):
    made = scenario({"outputs": outputs}, {"outputs": "flow"})
    assert controller_spec(made).link_of == [0, 1, 0]


@pytest.mark.parametrize(
    ("tables", "design"),
    [
        ({"channel": {"loss": "gemodel 5% 20%", "deadline": 0.1}}, "independent"),
        ({"channel": {"deadline": 0.11}}, "channel"),
        ({"channel": {"sensor": {"outputs": [1, 2, 3]}}}, "channel"),
        ({"actuator": {}}, "channel"),
        ({"actuator": {}, "controller": {"link": " Independent"}}, "independent"),
    ],
)
def test_the_default_design(tables, design):
    assert designed_for(lossympc.make_scenario(plant=PLANT, **tables)) == design


ALL = {"outputs": [1, 2, 3]}
SLOW = [{"outputs": i, "loss": "pattern 1" + "0" * n} for i, n in enumerate((4, 6, 8), 1)]


@pytest.mark.parametrize(
    ("sensors", "tables", "words"),
    [
        ([{"outputs": [1, 3]}], {}, "no link carries output 2"),
        ([ALL, {"outputs": "flow"}], {}, "sensor.2.outputs: output 2 is already"),
        ([{"outputs": [1, 1, 2, 3]}], {}, "output 1 is already"),
        ([{"outputs": [0, 1, 2]}], {}, "Count from 1 to 3"),
        ([{"outputs": ["levl"]}], {}, "Did you mean 'level'"),
        ([{"outputs": ["a"]}], {"names": ["a", "A", "b"]}, "2 outputs are called"),
        ([{"outputs": []}], {}, "List its outputs"),
        ([{"outputs": [1.5]}], {}, "channel.sensor.1.outputs: found"),
        ([{}], {}, "outputs: it is missing"),
        ([ALL | {"name": "Actuator"}], {}, "another link is called"),
        ([ALL | {"deadline": 2.2}], {}, "sensor.1.deadline: .* limit of 21 steps"),
        ([ALL | {"loss": "pattern 1" + "0" * 64}], {}, "sensor.1.loss: .* 65 states"),
        (SLOW, {}, "joint chain has .* past the limit of 64"),
        ([], {"actuator": {"on_loss": "buffer"}}, "actuator.buffer"),
        ([], {"actuator": {"buffer": 21}}, "actuator.buffer"),
        ([], {"actuator": {"on_loss": "hodl"}}, "Did you mean 'hold'"),
        ([], {"controller": {"link": "chanel"}}, '"independent", "channel" or a loss profile'),
    ],
)
def test_what_is_refused(sensors, tables, words):
    with pytest.raises(lossympc.InputError, match=words):
        lossympc.Controller(scenario(*sensors, **tables))


def test_a_saved_scenario_keeps_every_link_and_its_traces():
    Path("log.csv").write_text("arrived\n" + "1\n1\n0\n1\n" * 20)
    trace, phase = "trace log.csv start=3", {"at": 4, "loss": "trace log.csv"}
    first = scenario(
        {"name": 'a "b"', "outputs": ["heat", 1], "loss": trace, "deadline": 0.2},
        {"outputs": 2, "phase": []},
        channel={"loss": "10%", "phase": phase},
        actuator={"loss": trace, "buffer": 2, "phase": phase},
        controller={"link": "trace log.csv"},
    )
    saved = lossympc.save_scenario(first, "saved")
    Path("log.csv").unlink()
    assert content(lossympc.load_scenario(saved)) == content(first)


@pytest.mark.parametrize("which", ["encoder", "Encoder", "2"])
def test_a_setting_reaches_one_sensor_or_all(which):
    before = losses(lossympc.load_scenario("wireless"))
    one = lossympc.load_scenario("wireless", {f"channel.sensor.{which}.loss": "25%"})
    assert losses(one) == [before[0], 0.25, before[2]]
    assert losses(lossympc.change_scenario(one, {"channel.loss": "5%"})) == [0.05, 0.05, before[2]]


def test_an_unknown_sensor_is_answered_with_the_names():
    refused = cli("check", "wireless", "--set", "channel.sensor.encodr.loss=25%")
    assert refused.exit_code == 2 and "Did you mean 'encoder'" in refused.stderr


@pytest.mark.parametrize(("link", "designed"), [("channel", [0.1, 0.3]), ("20%", [0.2, 0.2])])
def test_a_sweep_moves_only_a_design_for_the_channel(link, designed):
    sweep = {"channel.sensor.camera.loss": ["10%", "30%"], "controller.link": [link]}
    points = grid(lossympc.load_scenario("wireless"), [], sweep, 1)
    assert [losses(point.scenario)[0] for point in points] == [0.1, 0.3]
    found = [controller_spec(point.scenario).sensors[0].loss[0] for point in points]
    assert found == pytest.approx(designed)


def test_a_sweep_of_the_buffer_uses_it():
    points = grid(scenario(actuator={"loss": "10%"}), [], {"actuator.buffer": [0, 2]}, 1)
    assert [controller_spec(one.scenario).inputs_per_command for one in points] == [1, 3]
    assert lossympc.load_scenario("wireless", {"actuator.buffer": 0}).actuator.on_loss == "hold"


def test_the_tables_that_the_template_shows_can_be_switched_on():
    file = Path(cli_json("init")["file"])
    assert lossympc.load_scenario(file).controller.link == "channel"
    file.write_text(re.sub(r"(?m)^# (?=\[|\w+ = )", "", file.read_text()))
    controller = lossympc.Controller(file)
    assert controller.spec.sensors[0].lag == 1 and controller.command.shape == (3, 1)
