"""`check` on bursty links, several sensors, a lossy actuator and delay."""

from pathlib import Path

import numpy as np
import pytest
from support import cli_json

import lossympc

SCALAR = {"dt": 0.1, "A": 1.2, "B": 1, "C": 1, "Sigma_w": 0.1, "Sigma_v": 0.1}


def scalar(settings, **tables):
    scenario = lossympc.make_scenario(plant=SCALAR, controller={"horizon": 3}, **tables)
    return lossympc.change_scenario(scenario, settings)


def codes(report, level):
    return {one.code for one in report.at(level)}


def test_bursts_that_no_observer_survives_are_refused_with_the_longest_that_one_does():
    words = ("--loss", "gemodel 5% 7.5%", "--set", "controller.link=channel")
    document = cli_json("check", "pendulum", *words, status=2)
    assert not document["feasible"] and document["cost_bound"] is None
    longest = document["longest_bursts"]["sensor"]
    assert longest == pytest.approx(1 / (1 - 1.0595**-2), rel=0.01)  # (1 − r) ρ(A)² = 1
    at_longest = f"gemodel {100 / longest / 1.5}% {100 / longest}%"
    changes = {"controller.link": at_longest, "constraint.bound": 1e6}
    assert np.isfinite(
        lossympc.Controller(lossympc.load_scenario("pendulum", changes)).act(None)
    ).all()


@pytest.mark.parametrize("link", ["channel", "actuator"])
def test_the_longest_burst_of_a_scalar_plant(link):
    settings = {f"{link}.loss": "gemodel 10% 50%", "controller.link": "channel"}
    report = lossympc.check(scalar(settings | {"actuator.on_loss": "zero"}))
    assert list(report.longest_bursts.values()) == [pytest.approx(1 / (1 - 1.2**-2), rel=0.01)]
    assert report.verdict == "This design is sound." and "Guaranteed:" in str(report)
    assert "theorems-left-out" in codes(report, "info") and report.steady_state_cost is None


def test_the_longest_delay_is_the_last_at_which_the_budget_is_feasible():
    scenario = scalar({"channel.deadline": 0.2}, constraint={"H": 1, "bound": 25, "discount": 0.9})
    longest = lossympc.check(scenario).longest_delay
    assert 0.2 < longest < 2
    assert lossympc.check(
        lossympc.change_scenario(scenario, {"channel.deadline": longest})
    ).feasible
    with pytest.raises(lossympc.InfeasibleError):
        lossympc.Controller(lossympc.change_scenario(scenario, {"channel.deadline": longest + 0.1}))


@pytest.mark.parametrize(
    ("settings", "warned"),
    [
        ({"channel.loss": "gemodel 10% 50%"}, {"loss-mismatch"}),
        ({"channel.loss": "gemodel 10% 50%", "controller.link": "gemodel 10% 50%"}, set()),
        (
            {"channel.loss": "gemodel 10% 50%", "controller.link": "gemodel 12% 60%"},
            {"loss-mismatch"},
        ),
        ({"channel.loss": "pattern 110", "controller.link": "channel"}, set()),
        ({"channel.loss": "trace t.csv", "controller.link": "channel"}, {"fitted-link"}),
        ({"channel.delay": 0.15, "channel.jitter": 0.06, "channel.deadline": 0.2}, set()),
        ({"actuator.loss": "10%"}, set()),
        ({"actuator.loss": "gemodel 5% 60%", "controller.link": "independent"}, {"loss-mismatch"}),
        (
            {"actuator.loss": "10%", "actuator.phase": [{"at": 9, "loss": "gemodel 5% 5%"}]},
            {"loss-mismatch", "channel-unstable"},
        ),
    ],
)
def test_the_guarantee_is_claimed_just_where_the_design_fits_the_link(settings, warned):
    Path("t.csv").write_text("arrived\n" + "\n".join("1101111001111011" * 5))
    report = lossympc.check(scalar(settings))
    assert codes(report, "warning") == warned and not report.at("error")
    assert ("Guaranteed:" in str(report)) == (not warned)


def test_a_phase_on_one_of_two_sensors_is_judged_with_the_other():
    plant = SCALAR | {"C": [[1], [1]]}
    dead = [{"at": 5, "loss": "100%"}]
    for loss, warned in (("10%", set()), ("90%", {"channel-unstable"})):
        sensors = [{"name": "lidar", "outputs": 1, "phase": dead}, {"outputs": 2, "loss": loss}]
        report = lossympc.check(lossympc.make_scenario(plant=plant, channel={"sensor": sensors}))
        assert codes(report, "warning") == warned | {"loss-mismatch"}
        assert "from step 5 the link of lidar loses 100%" in str(report)
