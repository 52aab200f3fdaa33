"""A hidden Markov chain fitted to a trace, with its size chosen on held-out packets."""

from functools import lru_cache

import numpy as np

from lossympc_core.arrays import Array, Mask
from lossympc_core.loss.baum_welch import Counts, Pieces, shares
from lossympc_core.loss.profiles import MarkovLoss, long_run
from lossympc_core.loss.statistics import bursts_per_packet, cyclic_stretches
from lossympc_core.readers.traces.sequence_numbers import Numbers

MOST_STATES = 4
# A larger chain must raise the held-out log-likelihood by more than this.
TIE = 2.0
# A chain must expect at least this many bursts as long as the longest, in a trace of this length.
PLAUSIBLE = 0.01
# A piece has up to this many bursts, and fewer if the trace would have too few pieces to share.
PIECE_BURSTS = 31
FEWEST_PIECES = 8
# Independent loss hardly ever gives a burst and the next gap that both have this many packets.
LONG = 8
# A trace with more pieces is sampled, which bounds the time.
MOST_PIECES = 72
# Every first guess gets the trial steps. The best goes on until a step gains next to nothing.
TRIAL_STEPS = 12
MOST_STEPS = 80
SETTLED = 0.01


def fit_chain(arrived: Mask) -> MarkovLoss:
    """A chain of 1 to 4 states with the trace's loss rate, started in its long-run law.

    The trace is taken as a ring, as it is replayed, so every outage in it has an end. The states
    are in order of rising loss. Equal traces share one result, whose arrays are read-only.
    """
    return _fit(np.packbits(arrived).tobytes(), len(arrived))


@lru_cache(maxsize=32)
def _fit(bits: bytes, packets: int) -> MarkovLoss:
    lost = np.unpackbits(np.frombuffer(bits, np.uint8), count=packets) == 0
    rate = float(np.count_nonzero(lost) / packets)
    independent = _chain(np.ones((1, 1)), np.array([rate]))
    if rate in (0.0, 1.0):
        return independent
    lengths, weights = _sample(_cut(cyclic_stretches(lost)))
    pieces, longest = Pieces(lengths), int(lengths[:, ::2].max())
    best, best_rank = independent, (-np.inf, -np.inf)
    for states in range(1, MOST_STATES + 1):
        counts, score = _train(pieces, weights, _guesses(states, rate, longest))
        chain = _long_run_chain(counts, rate) if states > 1 else independent
        # Held-out packets cannot speak for an outage that happened once, so it is asked first.
        explains = min(packets * bursts_per_packet(chain, longest), PLAUSIBLE)
        if (explains, score - TIE) > best_rank:
            best, best_rank = chain, (explains, score)
        elif best_rank[0] == PLAUSIBLE:
            break
    return best


def _cut(stretches: Numbers) -> Numbers:
    """Pieces that each end with the first arrival after a burst, so that no burst is cut.

    To end with a whole gap would give away that the next packet is lost. One arrival does not show
    that an outage is over, though, so a long gap after a long burst is cut in the middle.
    """
    bursts, gaps = stretches[::2], stretches[1::2]
    each = min(PIECE_BURSTS, max(1, len(bursts) // FEWEST_PIECES))
    last = np.append(np.arange(each, len(bursts), each), len(bursts)) - 1
    ends = np.where(np.minimum(bursts[last], gaps[last]) < LONG, 1, gaps[last] // 2)
    rows = np.pad(np.roll(stretches, 1), (0, -len(stretches) % (2 * each))).reshape(-1, 2 * each)
    rows[:, 0] -= np.roll(ends, 1)
    pieces = np.zeros((len(rows), 2 ** (2 * each + 1).bit_length()), np.int64)
    pieces[:, 1 : 2 * each + 1], pieces[:, -1] = rows, ends
    return pieces


def _sample(lengths: Numbers) -> tuple[Numbers, Array]:
    """Pieces from all over the trace, and the number of pieces that each stands for.

    They are ranked by their most unusual burst or gap. The first few stand for themselves, and
    then one stands for an ever larger group, so that no rare outage is missed or multiplied.
    """
    count = len(lengths)
    if count <= MOST_PIECES:
        return lengths, np.ones(count)
    bursts, gaps = lengths[:, ::2], lengths[:, 1::2]
    unusual = np.maximum(bursts.max(axis=1) / bursts.mean(), gaps.max(axis=1) / gaps.mean())
    even, growing = np.linspace(0, count, MOST_PIECES), np.geomspace(1, count, MOST_PIECES // 3)
    edges = np.unique(np.concatenate([even, growing]).round().astype(np.int64))
    chosen = np.argsort(-unusual, kind="stable")[(edges[:-1] + edges[1:]) // 2]
    order = np.argsort(chosen)
    return lengths[chosen[order]], np.diff(edges)[order].astype(float)


def _guesses(states: int, rate: float, longest: int) -> Counts:
    """Where the search starts: slow moods, quick ones, a cycle, and a state for outages."""
    stay, anywhere = np.eye(states), np.full((states, states), 1 / states)
    ladder = np.linspace(0.02, 0.98, states)
    near = rate ** np.geomspace(2, 0.5, states)
    outage = 0.8 * stay + 0.2 * anywhere
    outage[:, -1] /= 100
    outage[-1] = stay[-1] * longest + anywhere[-1]
    guesses = [
        (0.95 * stay + 0.05 * anywhere, near),
        (0.5 * stay + 0.5 * anywhere, ladder),
        (0.7 * np.roll(stay, 1, axis=1) + 0.3 * anywhere, ladder),
        (outage, np.append(near[:-1], 1 - 0.01 / longest)),
    ]
    flow = 1e6 * shares(np.array([move for move, _ in guesses]))  # The priors vanish beside it.
    loss = np.array([loss for _, loss in guesses])[:, None, :]
    return Counts(np.ones((len(guesses), states)), np.array([flow * (1 - loss), flow * loss]))


def _train(pieces: Pieces, weights: Array, guesses: Counts) -> tuple[Counts, float]:
    """The fit to all pieces, and the score of fits to every other piece on the ones between."""
    odd, tries = np.arange(len(weights)) % 2, len(guesses.starts)
    seen = weights[:, None] * np.stack([np.ones_like(odd), odd, 1 - odd], axis=1)
    trial = np.repeat(seen, tries, axis=1)
    counts = guesses.take(np.tile(np.arange(tries), 3))
    for _ in range(TRIAL_STEPS):
        counts, logs = pieces.step(counts, trial)
    # Without the weights, lest a sample's noise drown out a rare outage.
    best = ((trial > 0) * logs).sum(axis=0).reshape(3, tries).argmax(axis=1)
    counts, reached = counts.take(best + tries * np.arange(3)), np.full(3, -np.inf)
    # A sample is no more evidence than the pieces that are in it.
    unit = weights.max()
    for _ in range(MOST_STEPS):
        counts, logs = pieces.step(counts, seen)
        before, reached = reached, (seen * logs).sum(axis=0) / unit
        if (reached - before).max() < SETTLED:
            break
    return counts.take(np.array([0])), float(((weights[:, None] - seen) * logs).sum() / unit)


def _long_run_chain(counts: Counts, rate: float) -> MarkovLoss:
    """The chain that spends its time as the counts do, and loses exactly `rate`."""
    flow, (passed, loss) = counts.flow[0], counts.fates[:, 0]
    # Pieces need not end in the states where they start. The moves between them close the ring.
    surplus = flow.sum(axis=0) - flow.sum(axis=1)
    ends, starts = np.maximum(surplus, 0), np.maximum(-surplus, 0)
    flow = flow + np.outer(ends, starts) / (starts.sum() or 1.0)
    # What error is left goes by a common factor on the odds of loss, which keeps outages whole.
    low, high = -20.0, 20.0
    while high - low > 1e-13:
        middle = (low + high) / 2
        weight = passed + np.exp(middle) * loss
        move, tilted = shares(flow * weight), np.exp(middle) * loss / weight
        too_high = long_run(move[0], move) @ tilted > rate
        low, high = (low, middle) if too_high else (middle, high)
    order = np.argsort(tilted)
    return _chain(move[np.ix_(order, order)], tilted[order])


def _chain(transition: Array, loss: Array) -> MarkovLoss:
    start = long_run(transition[0], transition)
    for array in (start, transition, loss):
        array.setflags(write=False)
    return MarkovLoss("a chain fitted to a trace", start, transition, loss)
