"""Several sensors, delay and a lossy actuator: in one process, in three, and in real time."""

import os
import signal
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from support import HANG, ROOT, background, cli, cli_json, freeze, in_process, trajectory

from lossympc_core.errors import InputError, RunError
from orchestrator.catalogue import load_scenario
from orchestrator.loop.prepare import prepare
from orchestrator.loop.step import ClosedLoop
from orchestrator.results.run_record import read_columns
from orchestrator.running.options import RunOptions
from orchestrator.running.pacing import patience
from orchestrator.running.simulation import Simulation

pytestmark = pytest.mark.usefixtures("forked_nodes", "no_reports")

DELAY = {"delay": 0.012, "jitter": 0.01, "deadline": 0.02}
SENSORS = [
    {"name": "camera", "outputs": [2], "loss": "pattern 110"},
    {"name": "radio", "outputs": [1], "loss": "20%", **DELAY},
]
KINDS = {
    "bursts": {"channel.loss": "gemodel 10% 40%", "controller.link": "channel"},
    "delay": {f"channel.{key}": value for key, value in DELAY.items()},
    "sensors": {"channel.sensor": SENSORS},
    "zero": {"actuator": {"loss": "20%", "on_loss": "zero"}},
    "all": {
        "channel.sensor": SENSORS,
        "actuator": {"loss": "gemodel 20% 40%", "buffer": 2},
        "plant.u_min": -5,
    },
}


def pendulum(settings, steps=40):
    quick = {"run.steps": steps, "controller.horizon": 3, "constraint.bound": 20}
    return load_scenario("pendulum", quick | settings)


def columns(folder):
    return read_columns(Path(folder) / "trajectory.csv")


def bits(column):
    return "".join(str(int(one)) for one in column)


def assert_replays(result):
    again = in_process(load_scenario(result.folder), "replay")
    assert trajectory(again.folder) == trajectory(result.folder)
    for key in ("misses", "saturated_steps"):
        assert again.summary[key] == result.summary[key]
    for ours, theirs in zip(
        *(run.summary["loss"]["links"] for run in (again, result)), strict=True
    ):
        assert ours | {"profile": ""} == theirs | {"profile": ""}  # It names the copy of a trace.


@pytest.mark.parametrize(
    ("actuator", "played"),
    [
        ({"on_loss": "zero"}, [None, (1, 0), None, None, None, (5, 0)]),
        ({"on_loss": "hold"}, [None, (1, 0), (1, 0), (1, 0), (1, 0), (5, 0)]),
        ({"buffer": 2}, [None, (1, 0), (1, 1), (1, 2), (1, 2), (5, 0)]),
    ],
)
def test_the_actuator_plays_what_it_should_within_its_limits(actuator, played):
    settings = {"actuator": {"loss": "pattern 010001", **actuator}, "plant.u_min": -5}
    run = in_process(pendulum(settings, 6))
    table = columns(run.folder)
    commands = np.array([table[name] for name in table if name.startswith("command")]).T
    wanted = np.array([commands[at[0]].reshape(-1, 2)[at[1]] if at else [0, 0] for at in played])
    assert bits(table["delivered"]) == "010001"
    np.testing.assert_array_equal(run.u, np.maximum(wanted, -5))
    cut = (wanted < -5).any(axis=1)
    if actuator.get("on_loss") == "hold":  # What it holds is within the limits already.
        cut &= table["delivered"] == 1
    assert run.summary["saturated_steps"] == cut.sum() > 0
    link = run.summary["loss"]["links"][-1]
    assert (link["name"], link["lost"], link["longest_burst"]) == ("actuator", 4, 3)
    assert run.summary["misses"]["input"] == 0


def test_a_slot_has_the_output_of_its_lag_and_the_first_steps_are_no_losses():
    late = {"outputs": [1], "loss": "pattern 1101", "delay": 0.025, "deadline": 0.03}
    scenario = pendulum({"channel.sensor": [SENSORS[0], late]}, 10)
    run, prepared, heard = in_process(scenario), prepare(scenario), []
    law = prepared.law_factory()(1)
    act, law.act = law.act, lambda y, arrived: heard.append(y[0]) or act(y, arrived)
    loop = ClosedLoop(prepared, [0], law)
    for _ in range(10):
        loop.step()
    table = columns(run.folder)
    assert [bits(table[f"arrived{i}"]) for i in (1, 2, "")] == [
        "1101101101",
        "0011011101",
        "1111111101",
    ]
    expected = [np.roll(run.y[:, 0], 2) * table["arrived2"], run.y[:, 1] * table["arrived1"]]
    np.testing.assert_array_equal(heard, np.transpose(expected))
    links = run.summary["loss"]["links"]
    assert [(one["seen"], one["longest_burst"]) for one in links] == [(0.3, 1), (0.25, 1)]


def test_each_further_link_has_random_numbers_of_its_own():
    alone = in_process(pendulum({}), "one")
    sensors = [{"outputs": [1]}, {"outputs": [2]}]
    table = columns(in_process(pendulum({"channel.sensor": sensors, "actuator.loss": 0.4})).folder)
    assert bits(table["arrived1"]) == bits(alone.arrived)
    assert len({bits(table[name]) for name in ("arrived1", "arrived2", "delivered")}) == 3


@pytest.mark.parametrize("kind", KINDS)
def test_processes_give_the_bytes_of_the_in_process_loop(kind):
    with Simulation(pendulum(KINDS[kind]), out="run", report=False) as simulation:
        result = simulation.wait()
    assert result.status == "done" and not result.summary["dropped"]
    assert all(0 < link["seen"] < 1 for link in result.summary["loss"]["links"])
    assert_replays(result)


def test_injections_reach_the_links_that_they_name_and_replay():
    Path("log.txt").write_text("\n".join("1001110100011"))
    with Simulation(pendulum(KINDS["all"]), out="run", report=False) as simulation:
        simulation.run_until(10)
        assert cli_json("inject", "run", "100%", "--link", "Actuator")["at"] == 10
        assert simulation.inject("none", at=15, link="actuator") == 15
        assert simulation.inject("100%", link="radio") == 10
        assert simulation.inject("100%", at=20) == 20
        assert simulation.inject("trace log.txt start=random", at=25) == 25
        unknown = cli("inject", "run", "none", "--link", "lidar")
        assert unknown.exit_code == 2 and "camera, radio, actuator" in unknown.stderr
        result = simulation.wait()
    table = columns("run")
    assert bits(table["delivered"][10:]) == "0" * 5 + "1" * 25
    assert bits(table["arrived1"][9:25]) == "110" * 3 + "11" + "0" * 5
    assert not table["arrived2"][11:26].any() and table["arrived2"][26:].any()
    assert_replays(result)


def test_only_the_start_of_a_run_can_add_an_actuator_link():
    with (
        Simulation(pendulum({}), out="run", report=False) as simulation,
        pytest.raises(InputError, match=r'"actuator\.loss": "none"'),
    ):
        simulation.inject("10%", link="actuator")
    flags = ("run", "--in-process", "--steps", 6)
    cli_json(*flags, "--loss", "pattern 110", "--link", "actuator", "--out", "added")
    assert bits(columns("added")["delivered"]) == "110110"
    assert "Add --loss" in cli(*flags, "--link", "actuator").stderr


def test_the_loss_flag_changes_one_sensor_or_all():
    sensors = 'channel.sensor=[{outputs=[1], loss="none"}, {name="b", outputs=[2], loss="none"}]'
    Path("s.toml").write_text((ROOT / "orchestrator/scenarios/pendulum.toml").read_text())
    flags = ("--in-process", "--steps", 6, "--loss", "pattern 110")
    one = cli_json("run", "s.toml", *flags, "--set", sensors, "--link", "b", "--out", "one")
    both = cli_json("run", "one/scenario.toml", *flags, "--out", "both")
    assert [[link["lost"] for link in run["loss"]["links"]] for run in (one, both)] == [
        [0, 2],
        [2, 2],
    ]


@pytest.mark.parametrize("role", ["controller", "sensor_channel", "plant"])
def test_real_time_misses_on_every_link_are_counted_apart_from_loss_and_replay(role):
    scenario, options = pendulum(KINDS["all"], 60), RunOptions(realtime=True, speed=0.5)
    with Simulation(scenario, options, out="run", report=False) as simulation:
        simulation.run_until(5)
        freeze(simulation.pids[role])
        time.sleep(0.25)  # At least 12 steps.
        os.kill(simulation.pids[role], signal.SIGCONT)
        result = simulation.wait()
    links, ideal = result.summary["loss"]["links"], in_process(scenario).summary["loss"]["links"]
    assert [(one["lost"], one["late"]) for one in links] == [(o["lost"], o["late"]) for o in ideal]
    assert links[2]["missed"] > 0
    if role == "sensor_channel":  # After another pause, the controller may find its slots waiting.
        assert links[0]["missed"] > 0 and links[1]["missed"] > 0
    assert_replays(result)
    with Simulation(load_scenario("run"), out="lockstep", report=False) as simulation:
        assert trajectory(simulation.wait().folder) == trajectory("run")


@pytest.mark.parametrize(
    ("timing", "share"),
    [
        ({}, 0.5),
        ({"deadline": 0.0095}, 0.95),
        ({"deadline": 0.01}, 0.5),
        ({"deadline": 0.03, "delay": 0.02, "jitter": 0.004}, 0.7),
        ({"deadline": 0.023, "delay": 0.02, "jitter": 0.02}, 0.3),
        ({"deadline": 0.03, "delay": 0.02, "jitter": 0.02}, 0.9),
    ],
)
def test_no_node_sits_out_a_step_for_a_lost_packet(timing, share):
    settings = {f"channel.{key}": value for key, value in timing.items()}
    scenario, options = pendulum(settings | KINDS["zero"]), RunOptions(realtime=True, speed=0.01)
    assert patience("controller", scenario, options) == pytest.approx(share)
    plant = patience("plant", scenario, options)
    assert share < plant <= 1 and 1 + share - plant > 0.5  # Which is left for the next plan.


def with_released_node(role, settings):
    options = RunOptions(external=[role])
    frozen = (sys.executable, ROOT / "tests/release/wire_v1.py", f"run/connection/{role}.json")
    with (
        Simulation(pendulum(settings, 12), options, out="run", report=False) as simulation,
        background(*frozen) as node,
    ):
        try:
            return simulation.wait()
        finally:
            assert node.wait(HANG) == 0


def test_a_released_plant_serves_several_sensors_and_delay():
    assert with_released_node("plant", KINDS["sensors"]).status == "done"
    assert bits(columns("run")["arrived1"]) == "110" * 4


@pytest.mark.parametrize(
    ("role", "settings", "ability"),
    [
        ("plant", KINDS["zero"], "lossy-actuator"),
        ("sensor_channel", KINDS["sensors"], "several-sensors.*long-delay"),
        ("controller", KINDS["bursts"], "markov-design"),
        ("controller", {"controller.solver": "newton"}, "newton-solver"),
    ],
)
def test_a_released_node_is_refused_for_what_it_cannot_do(role, settings, ability):
    with pytest.raises(RunError, match=ability) as refusal:
        with_released_node(role, settings)
    assert refusal.value.node == role
