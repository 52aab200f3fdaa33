"""References in processes: scheduled, live, and kept from the controller until their step."""

import numpy as np
import pytest
from support import cli, cli_json, in_process, run_study, trajectory

from lossympc_core.errors import DesignError, InputError, RunError
from lossympc_core.wire.abilities import require_abilities
from lossympc_core.wire.codec import Codec
from lossympc_core.wire.messages import LINKS
from orchestrator.catalogue import load_scenario
from orchestrator.loop.prepare import prepare
from orchestrator.running.configure import configuration
from orchestrator.running.options import RunOptions
from orchestrator.running.simulation import Simulation
from orchestrator.studies.pool import Pool

pytestmark = pytest.mark.usefixtures("forked_nodes", "no_reports")

SAME = ("discounted_cost", "promises", "tracking", "state_limits", "clipped", "limited", "diverged")
CHANGES = [{"at": 20, "value": 1.4321}, {"at": 30, "value": 0.2, "announced": True}]


def cart_pole(**settings):
    keys = {key.replace("_", ".", 1): value for key, value in settings.items()}
    return load_scenario("cart-pole", {"run.steps": 40, "limits.x_max": [1.5, 9, 9, 9]} | keys)


def assert_replays(result):
    replay = in_process(load_scenario(result.folder), "replay")
    assert trajectory(replay.folder) == trajectory(result.folder)
    assert [replay.summary[key] for key in SAME] == [result.summary[key] for key in SAME]


@pytest.mark.parametrize("actuator", [None, {"loss": "10%", "on_loss": "hold"}])
def test_a_cart_pole_run_is_the_same_in_processes_in_process_and_in_a_study(actuator):
    rows = [[0.1], [0.1], [0.2], [0.3]]
    scenario = cart_pole(reference_value=rows, reference_change=CHANGES, actuator=actuator)
    with Simulation(scenario, out="run", report=False) as simulation:
        result = simulation.wait()
    assert_replays(result)
    run, (point,) = result.summary, run_study(scenario, "study", Pool(1), runs=1)["results"]
    assert [one["first_step"] for one in run["promises"]] == [0, 2, 3, 20] and run["limited"]
    for ours, theirs in zip(run["promises"], point["promises"], strict=True):
        assert theirs["discounted_cost"]["mean"] == pytest.approx(ours["discounted_cost"])
        assert theirs["cost_bound"] == pytest.approx(ours["cost_bound"])
        assert theirs["lapses"] == ours["lapses"] and "limits" in ours["lapses"]
        assert ("moving-path" in ours["lapses"]) == bool(actuator)
    assert point["tracking"][0]["error"]["mean"] == pytest.approx(run["tracking"][0]["error"])
    assert (point["clipped"], point["limited"]) == (run["clipped"], run["limited"])


def test_live_changes_start_at_their_step_and_replay():
    with Simulation(cart_pole(reference_change=CHANGES[1:]), out="run", report=False) as simulation:
        simulation.run_until(10)
        assert cli_json("inject", "run", "--reference", "-0.25") == {"at": 10, "reference": [-0.25]}
        assert simulation.set_reference(0.5, at=22) == 22
        with pytest.raises(DesignError, match=r"x1 \(position\) to rest above limits.x_max"):
            simulation.set_reference(2)
        with pytest.raises(RunError, match=r"reference was not changed: .* already at step 10"):
            simulation.set_reference(0, at=5)
        with pytest.raises(InputError, match="step 30 has an announced change"):
            simulation.set_reference(0, at=30)
        for bad in ("nan", "far", "1,2", "2"):
            assert cli("inject", "run", "--reference", bad).exit_code == 2
        simulation.run_until(30)
        assert simulation.set_reference([0.75]) == 31
        result = simulation.wait()
    expected = np.repeat([1, -0.25, 0.5, 0.2, 0.75], [10, 12, 8, 1, 9])
    assert result.reference[:, 0].tolist() == expected.tolist()
    assert [one["first_step"] for one in result.summary["promises"]] == [0, 10, 22, 31]
    assert_replays(result)


def test_a_live_change_in_real_time_replays():
    with Simulation(cart_pole(), RunOptions(realtime=True), out="run", report=False) as simulation:
        assert simulation.set_reference(0.5, at=15) == 15
        result = simulation.wait()
    assert result.reference[14:16, 0].tolist() == [1, 0.5]
    assert_replays(result)


def test_the_controller_is_not_sent_what_is_not_announced():
    prepared = prepare(cart_pole(reference_value=[[1.0], [0.8765]], reference_change=CHANGES))
    for role, knows in {"controller": False, "plant": True}.items():
        sent = Codec("").encode(
            configuration(role, prepared, RunOptions(), dict.fromkeys(LINKS, ""))
        )
        for secret in (0.8765, 1.4321):
            assert (np.array(secret, ">f8").tobytes() in sent) == knows


@pytest.mark.parametrize(
    ("settings", "role", "ability"),
    [
        ({"reference.value": 0}, "controller", "reference"),
        ({"reference.change": [{"at": 3, "value": 0}]}, "plant", "reference-relay"),
        ({"plant.load": 0.1}, "plant", "load"),
        ({"controller.offset_free": True}, "controller", "offset-free"),
        ({"limits.u_max": 1}, "plant", "limits"),
        ({"limits.u_max": 1}, "controller", "limits"),
    ],
)
def test_a_node_of_the_first_release_is_refused_by_name(settings, role, ability):
    require_abilities(role, [], load_scenario("pendulum"))
    require_abilities("plant", [], load_scenario("pendulum", {"reference.value": 0}))
    with pytest.raises(RunError, match=f"does not declare {ability} "):
        require_abilities(role, [], load_scenario("pendulum", settings))
