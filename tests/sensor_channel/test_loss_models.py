"""The models as the channel samples them, against formulas worked out from netem's rules."""

import itertools

import numpy as np
import pytest
from loss_formulas import MODELS

from lossympc_core.loss.statistics import fit_gemodel, loss_statistics
from lossympc_core.loss.syntax import parse_loss
from sensor_channel.core import Channel

RUNS = 200
# Standard errors allowed: a right model fails one comparison in 150,000.
SIGMAS = 4.5


def fates(schedule, steps, runs=RUNS, **timing):
    profiles = {at: parse_loss(text) for at, text in schedule.items()}
    channel = Channel(profiles, 0, range(runs), **timing)
    return [channel.transmit() for _ in range(steps)]


def losses(schedule, steps, runs=RUNS):
    """(runs, steps)"""
    return ~np.array([fate.arrived for fate in fates(schedule, steps, runs)]).T


def assert_mean(samples, expected):
    assert abs(samples.mean() - expected) <= SIGMAS * samples.std() / np.sqrt(len(samples))


@pytest.mark.parametrize("text", MODELS)
def test_loss_rate_and_bursts(text):
    rate, openings = MODELS[text]
    exact = loss_statistics(parse_loss(text))

    lost = losses({0: text}, 600)[:, 100:]  # After the start is forgotten.
    assert_mean(lost.mean(axis=1), rate)
    assert_mean((~lost[:, :-1] & lost[:, 1:]).mean(axis=1), openings)
    for length in (1, 2, 3):
        windows = np.lib.stride_tricks.sliding_window_view(lost, length + 2, axis=1)
        bursts = (windows == [False, *[True] * length, False]).all(axis=2)
        assert_mean(bursts.mean(axis=1), openings * exact.burst_lengths[length])


@pytest.mark.parametrize(
    ("schedule", "expected"),
    [
        ({0: "gemodel 100% 100%"}, "10101010"),  # The state before the move decides.
        ({0: "state 100% 100%"}, "01010101"),  # The state entered decides.
        ({0: "state 0% 0% 0% 0% 100%"}, "01010101"),
        ({0: "state 100% 0% 100% 0%"}, "01111111"),
        ({0: "pattern 110"}, "11011011"),
        ({0: "none", 2: "100%", 4: "pattern 011"}, "11000110"),
        ({0: "gemodel 100% 0%", 5: "gemodel 100% 0%"}, "10000100"),  # A phase starts afresh.
    ],
)
def test_certain_outcomes_and_phases(schedule, expected):
    assert (losses(schedule, 8, runs=3) == [digit == "0" for digit in expected]).all()


def test_a_phase_leaves_the_other_steps_as_they_were():
    plain, changed = losses({0: "40%"}, 30), losses({0: "40%", 10: "100%", 20: "40%"}, 30)
    plain[:, 10:20] = True
    assert (plain == changed).all()


def test_a_packet_past_the_deadline_is_lost():
    steps = fates({0: "20%"}, 100, delay=0.004, jitter=0.002, deadline=0.005)
    arrived, late, delay = (np.concatenate(field) for field in zip(*steps, strict=True))
    assert 0.002 <= delay.min() < delay[arrived].max() <= 0.005 < delay[late].min() < 0.006
    assert_mean(late, 0.8 * 0.25)
    assert_mean(arrived, 0.8 * 0.75)
    assert fates({0: "none"}, 1, delay=0.005, deadline=0.005)[0].arrived.all()


def test_the_fit_recovers_a_gemodel_from_its_trace(tmp_path):
    p, r, packets = 0.05, 0.25, 20_000
    lost = losses({0: "gemodel 5% 25%"}, packets, runs=1)[0]
    (tmp_path / "log.txt").write_text("\n".join(map(str, np.flatnonzero(~lost))))
    measured = loss_statistics(parse_loss("trace log.txt"))
    fitted = parse_loss(fit_gemodel(measured)).transition
    for found, true, visits in ((fitted[0, 1], p, (~lost).sum()), (fitted[1, 0], r, lost.sum())):
        assert abs(found - true) <= SIGMAS * np.sqrt(true * (1 - true) / visits)
    assert measured.longest_burst == max(len(list(run)) for x, run in itertools.groupby(lost) if x)
