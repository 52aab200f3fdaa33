"""Where the runs of a study, a replay and an injection start in a trace."""

import json
import re
import sys
from pathlib import Path

import numpy as np
import pytest
from release import wire_v1
from support import HANG, background, cli, cli_json, in_process, run_figures, trajectory

import lossympc
from lossympc_core.errors import InputError
from lossympc_core.loss.syntax import parse_loss
from orchestrator.catalogue import BUNDLED
from sensor_channel.core import Channel

pytestmark = pytest.mark.usefixtures("no_reports")

PLANT = "[plant]\nA = 0.5\nB = 1\nC = 1\nSigma_w = 1\nSigma_v = 1\n[run]\nsteps = 40\n"
PLANT += "[constraint]\nH = 1\nbound = 1e4\n"
BITS = "".join(map(str, np.random.default_rng(0).integers(0, 2, 200)))
STUDY = ("--runs", 6, "--workers", 1, "--out", "study")


def scenario_file(head="", loss="trace log.txt", bits=BITS):
    Path("log.txt").write_text("\n".join(bits))
    Path("s.toml").write_text(f'{head}\n{PLANT}[channel]\nloss = "{loss}"\n')
    return "s.toml"


def offset(arrived):
    """The place in the endless trace at which these fates stand."""
    return (2 * BITS).index("".join(str(int(one)) for one in arrived))


def offsets(scenario, runs=range(6), steps=slice(0, 40)):
    channel = Channel.from_scenario(scenario, runs)
    fates = np.array([channel.transmit().arrived for _ in range(steps.stop)])
    return [offset(run) for run in fates[steps].T]


def warnings(summary):
    found = summary["results"][0]["findings"]
    return [one["message"] for one in found if one["code"] == "fixed-trace-start"]


def test_a_study_sees_losses_that_come_late_in_the_trace():
    file = scenario_file(bits="1" * 780 + "0" * 220)
    summary = cli_json("study", file, "--runs", 500, "--workers", 1)
    loss = summary["results"][0]["loss"]
    assert loss["mean"] == pytest.approx(0.22, abs=4 * loss["stderr"]) and loss["stderr"] < 0.02
    assert not warnings(summary)


@pytest.mark.parametrize(
    ("head", "option", "first", "varies"),
    [
        ("", "", 0, True),
        ("format = 2", " start=190", 190, False),
        ("format = 1", "", 0, False),
        ("format = 1", " START = Random lost=0", None, True),
    ],
)
def test_the_starts_are_as_stated_and_survive_saving(head, option, first, varies):
    scenario = lossympc.load_scenario(scenario_file(head, f"trace log.txt{option}"))
    found = offsets(scenario)
    assert found[0] > 0 if first is None else found[0] == first
    assert (len(set(found)) > 1) == varies
    assert offsets(scenario, [4]) == found[4:5]
    assert offsets(lossympc.load_scenario(lossympc.save_scenario(scenario, "copy"))) == found


def test_each_phase_and_seed_has_its_own_starts_and_a_pattern_has_none():
    phases = [{"at": 40, "loss": "trace log.txt"}, {"at": 80, "loss": f"pattern {BITS}"}]
    scenario = lossympc.load_scenario(scenario_file(), {"channel.phase": phases})
    first, second, third = (offsets(scenario, steps=slice(k, k + 40)) for k in (0, 40, 80))
    assert first == offsets(lossympc.load_scenario("s.toml")) != second
    assert second[0] == 0 and third == [0] * 6
    assert offsets(lossympc.load_scenario("s.toml", {"run.seed": 1})) != first


@pytest.mark.parametrize("word", ["200", "-1", "1.5", "", "rand", "٣", "9" * 5000, "1 start=2"])
def test_a_bad_start_is_refused(word):
    scenario_file()
    with pytest.raises(InputError, match=r"start=.*random"):
        parse_loss(f"trace log.txt start={word}")


def test_format_1_starts_at_0_with_a_warning_and_resumes_so_after_an_upgrade():
    words = ("study", scenario_file("format = 1", "none"), "--loss", "trace log.txt", *STUDY)
    summary = cli_json(*words)
    assert "format = 2" in warnings(summary)[0]
    before = run_figures("study")
    np.testing.assert_allclose(before[:, 1], BITS[:40].count("0") / 40)
    summary["results"][0]["findings"] = []
    Path("study/summary.json").write_text(json.dumps(summary | {"status": "interrupted"}))
    scenario_file("format = 2", "none")
    assert warnings(cli_json(*words, "--resume"))
    np.testing.assert_array_equal(run_figures("study"), before)
    assert cli(*words, "--resume", "--loss", "trace log.txt start=1").exit_code == 2


def test_a_run_of_a_study_replays_with_a_channel_node_of_the_first_release():
    cli_json("study", scenario_file(), *STUDY)
    scenario = lossympc.load_scenario("study/points/1/scenario.toml", {"run.index": 3})
    options = lossympc.RunOptions(external=["sensor_channel"], timeout=HANG, start_timeout=HANG)
    with (
        lossympc.Simulation(scenario, options, out="run", report=False) as simulation,
        background(sys.executable, wire_v1.__file__, "run/connection/sensor_channel.json"),
    ):
        result = simulation.wait()
    assert result.summary["discounted_cost"] == pytest.approx(run_figures("study")[3, 3])
    assert f"starts at packet {offset(result.arrived)} " in result.summary["loss"]["notices"][1]


@pytest.mark.usefixtures("forked_nodes")
@pytest.mark.parametrize("head", ["format = 1", "format = 2"])
def test_injected_traces_replay(head, monkeypatch):
    settings = {"run.index": 3, "run.steps": 160}
    scenario = lossympc.load_scenario(scenario_file(head, "none"), settings)
    options = lossympc.RunOptions(timeout=HANG, start_timeout=HANG)
    with lossympc.Simulation(scenario, options, out="run", report=False) as simulation:
        simulation.inject("trace log.txt", at=80)
        cli_json("inject", "run", "trace log.txt start=7", "--at", 120)
        simulation.run_until(40)
        with monkeypatch.context() as patch:  # As in a run whose channel is ahead of its rows.
            patch.setattr("orchestrator.running.injection.max", lambda *_: 38, raising=False)
            assert simulation.inject("trace log.txt") == 40
        found = [offset(part) for part in np.split(simulation.wait().arrived, 4)[1:]]
    assert found[2] == 7 and (found[:2] == [0, 0]) == (head == "format = 1")
    in_process(lossympc.load_scenario("run"), "again")
    assert trajectory("again") == trajectory("run")


def test_bundled_and_new_scenarios_state_format_2():
    cli_json("init", "new.toml")
    for file in (*BUNDLED.glob("*.toml"), Path("new.toml")):
        assert re.search("^format = 2$", file.read_text(encoding="utf-8"), re.M), file
