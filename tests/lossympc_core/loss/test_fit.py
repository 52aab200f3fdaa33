"""The chain that is fitted to a trace."""

import itertools

import numpy as np
import pytest

from lossympc_core.loss.baum_welch import PRIOR_MOVES, Counts, Pieces, shares
from lossympc_core.loss.fit import fit_chain
from lossympc_core.loss.profiles import MarkovLoss
from lossympc_core.loss.statistics import bursts_per_packet


def draw(transition, loss, packets):
    rng, state, states = np.random.default_rng(0), 0, []
    edges = np.cumsum(transition, axis=1)
    for u in rng.random(packets):
        states.append(state)
        state = np.searchsorted(edges[state], u)
    return rng.random(packets) >= np.array(loss)[states]


def log_likelihood(chain, arrived):
    belief, total = chain.start, 0.0
    for fate in arrived:
        joint = belief * (1 - chain.loss if fate else chain.loss)
        total += np.log(joint.sum())
        belief = joint / joint.sum() @ chain.transition
    return total


def outage_length(chain):
    """The mean time that a long outage has yet to run."""
    return 1 / (1 - max(abs(np.linalg.eigvals(chain.transition * chain.loss))))


def test_a_step_agrees_with_a_sum_over_all_paths():
    rng = np.random.default_rng(0)
    lengths, weights = np.array([[2, 1, 3, 1], [0, 3, 1, 0], [2, 1, 3, 1]]), [1.0, 2.5, 0.5]
    counts = Counts(rng.random((1, 3)), rng.random((2, 1, 3, 3)))
    following, logs = Pieces(lengths).step(counts, np.array(weights)[:, None])
    start, move = shares(counts.starts + PRIOR_MOVES)[0], shares(counts.flow)[0]
    fates, starts, moves = counts.fates[:, 0], np.zeros(3), np.zeros((2, 3, 3))
    for row, weight, log in zip(lengths, weights, logs[:, 0], strict=True):
        lost = np.repeat([1, 0, 1, 0], row)
        paths = np.array(list(itertools.product(range(3), repeat=len(lost) + 1)))
        here, there = paths[:, :-1], paths[:, 1:]
        chance = start[paths[:, 0]] * (move[here, there] * fates[lost, there]).prod(axis=1)
        assert log == pytest.approx(np.log(chance.sum()))
        np.add.at(starts, paths[:, 0], weight * chance / chance.sum())
        np.add.at(moves, (lost, here, there), weight * chance[:, None] / chance.sum())
    assert following.starts[0] == pytest.approx(starts)
    assert following.moves[:, 0] == pytest.approx(moves)


@pytest.mark.parametrize(
    ("transition", "loss"),
    [
        ([[0.95, 0.05], [0.2, 0.8]], [0, 1]),
        ([[0.98, 0.02], [0.05, 0.95]], [0.05, 0.6]),
        ([[0.98, 0.02, 0], [0.03, 0.96, 0.01], [0, 0.04, 0.96]], [0.02, 0.4, 1]),
    ],
)
def test_a_known_chain_is_recovered(transition, loss):
    arrived = draw(transition, loss, 24_000)
    seen, unseen = arrived[:16_000], arrived[16_000:]
    chain = fit_chain(seen)
    assert chain.loss == pytest.approx(loss, abs=0.05)
    assert chain.transition == pytest.approx(np.array(transition), abs=0.03)
    assert chain.start @ chain.transition == pytest.approx(chain.start)
    assert chain.loss_rate == pytest.approx(1 - seen.mean())
    truth = MarkovLoss("", chain.start, np.array(transition), np.array(loss))
    assert log_likelihood(chain, unseen) > log_likelihood(truth, unseen) - 0.002 * len(unseen)


@pytest.mark.parametrize(("rate", "packets"), [(0.03, 2000), (0.3, 200), (0.7, 2000), (0.3, 10**5)])
def test_independent_loss_gives_one_state(rate, packets):
    arrived = np.random.default_rng(0).random(packets) >= rate
    assert fit_chain(arrived).loss == pytest.approx([1 - arrived.mean()])


@pytest.mark.parametrize(
    ("packets", "rate", "start", "length"),
    [(500, 0, 100, 40), (2000, 0.1, 0, 60), (2000, 0.1, 1940, 60), (10**6, 0.01, 990_000, 500)],
)
def test_a_single_outage_is_neither_missed_nor_endless(packets, rate, start, length):
    arrived = np.random.default_rng(0).random(packets) >= rate
    arrived[start : start + length] = False
    chain = fit_chain(arrived)
    assert outage_length(chain) == pytest.approx(length, rel=0.2)
    # One outage of geometric length reaches its mean with probability 1/e.
    assert packets * bursts_per_packet(chain, length) == pytest.approx(1 / np.e, rel=0.3)
    assert chain.loss_rate == pytest.approx(1 - arrived.mean())


def test_the_late_part_of_a_long_trace_counts():
    arrived = np.random.default_rng(0).random(10**6) >= np.repeat([0.05, 0.5], [800_000, 200_000])
    chain = fit_chain(arrived)
    assert chain.start[chain.loss > 0.25].sum() == pytest.approx(0.2, abs=0.05)


@pytest.mark.parametrize("fates", ["0", "1", "000", "111", "01", "010", "1110", "0" * 99 + "1"])
def test_a_tiny_or_constant_trace_is_independent_loss(fates):
    chain = fit_chain(np.array([fate == "1" for fate in fates]))
    assert (chain.start.tolist(), chain.transition.tolist()) == ([1], [[1]])
    assert chain.loss == pytest.approx([fates.count("0") / len(fates)])


def test_equal_traces_share_a_fit_that_cannot_be_changed():
    arrived = np.array([True, False, False] * 5)
    chain = fit_chain(arrived)
    assert fit_chain(arrived.copy()) is chain
    assert fit_chain(np.append(arrived, False)).loss_rate == pytest.approx(11 / 16)  # Equal bytes.
    with pytest.raises(ValueError, match="read-only"):
        chain.loss[0] = 0
