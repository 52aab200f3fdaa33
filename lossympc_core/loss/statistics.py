"""The loss rate and the bursts of a profile, and the Gilbert model that shares them. No I/O."""

import math
from dataclasses import dataclass

import numpy as np

from lossympc_core.arrays import Array, Mask
from lossympc_core.loss.profiles import LossProfile, MarkovLoss, SequenceLoss
from lossympc_core.loss.syntax import percent
from lossympc_core.readers.traces.sequence_numbers import Numbers, stretches

# A model's bursts have no longest. Their lengths are listed until this share is left over...
TAIL_SHARE = 1e-6
# ...or up to this length, which keeps the list readable when bursts hardly ever end.
LONGEST_LISTED = 1000
# Significant digits in a fitted model: more than any trace supports, and few enough to type.
FIT_DIGITS = 6


@dataclass(frozen=True)
class LossStatistics:
    """A burst is an unbroken stretch of lost packets, and a gap is one of packets that arrive.

    A mean is None where there is nothing to average, and infinite where the stretch never ends.
    """

    loss_rate: float
    loss_after_loss: float | None
    """P(a packet is lost | the one before it was lost)."""
    mean_burst: float | None
    mean_gap: float | None
    burst_lengths: dict[int, float]
    """The share of bursts that have each length."""
    longest_burst: int | None = None
    """This and the counts are for a trace, or for one period of a pattern."""
    packets: int | None = None
    lost: int | None = None
    bursts: int | None = None


def loss_statistics(profile: LossProfile) -> LossStatistics:
    """Counted for a trace, and exact in the long run for a model or a pattern."""
    return _of_chain(profile) if isinstance(profile, MarkovLoss) else _of_sequence(profile)


def fit_gemodel(statistics: LossStatistics) -> str:
    """r = 1 / mean burst and p = r L / (1 − L), which keeps the mean burst and the loss rate L.

    A short trace may ask for p > 1. Then the loss rate is kept, and the bursts grow.
    """
    rate, burst = statistics.loss_rate, statistics.mean_burst
    if burst is None:
        return "gemodel 0% 100%"
    if statistics.mean_gap is None or rate == 1:
        return "gemodel 100% 0% 100% 100%"  # Loss when good too, as the chain starts there.
    odds = rate / (1 - rate)
    p = min(odds / burst, 1.0)
    return "gemodel " + " ".join(percent(float(f"{x:.{FIT_DIGITS}g}")) for x in (p, p / odds))


def bursts_per_packet(chain: MarkovLoss, at_least: int) -> float:
    """How often, in the long run, a burst of at least this many packets begins."""
    going_on = np.linalg.matrix_power(chain.transition * chain.loss, at_least - 1)
    return float((_opening(chain) @ going_on).sum())


def cyclic_stretches(lost: Mask) -> Numbers:
    """The lengths of a burst, the gap after it, and so on, round a ring that has both fates."""
    changes = np.flatnonzero(lost != np.roll(lost, 1))
    lengths = np.diff(changes, append=changes[0] + len(lost))
    return lengths if lost[changes[0]] else np.roll(lengths, -1)


def _opening(chain: MarkovLoss) -> Array:
    """By state: the probability that a packet is lost and the one before it arrived."""
    return ((chain.stationary * (1 - chain.loss)) @ chain.transition) * chain.loss


def _mean_length(packets: float, count: float) -> float | None:
    return None if packets == 0 else packets / count if count else math.inf


def _of_chain(profile: MarkovLoss) -> LossStatistics:
    move, loss = profile.transition, profile.loss
    lost, passed = profile.stationary * loss, profile.stationary * (1 - loss)
    opening = _opening(profile)
    bursts = float(opening.sum())
    lengths: dict[int, float] = {}
    ongoing = opening / (bursts or 1.0)
    while ongoing.sum() > TAIL_SHARE and len(lengths) < LONGEST_LISTED:
        following = ongoing @ move
        lengths[len(lengths) + 1] = float(following @ (1 - loss))
        ongoing = following * loss
    return LossStatistics(
        loss_rate=profile.loss_rate,
        loss_after_loss=float(lost @ move @ loss / lost.sum()) if lost.any() else None,
        mean_burst=_mean_length(float(lost.sum()), bursts),
        mean_gap=_mean_length(float(passed.sum()), bursts),
        burst_lengths=lengths,
    )


def _of_sequence(profile: SequenceLoss) -> LossStatistics:
    lost = ~profile.arrived
    periodic = profile.reading is None
    if periodic:
        # Begin where the fate changes, so that no stretch is cut in two by the pattern's end.
        lost = np.roll(lost, -int(np.argmax(lost != np.roll(lost, 1))))
    after_loss = np.roll(lost, -1)[lost] if periodic else lost[1:][lost[:-1]]
    bursts, gaps = stretches(lost)[1], stretches(~lost)[1]
    if periodic and profile.independent:
        bursts, gaps = bursts[:0], gaps[:0]  # The only stretch never ends.
    total = int(lost.sum())
    lengths, counts = np.unique(bursts, return_counts=True)
    return LossStatistics(
        loss_rate=profile.loss_rate,
        loss_after_loss=float(after_loss.mean()) if len(after_loss) else None,
        mean_burst=_mean_length(total, len(bursts)),
        mean_gap=_mean_length(len(lost) - total, len(gaps)),
        burst_lengths=dict(zip(lengths.tolist(), (counts / counts.sum()).tolist(), strict=True)),
        longest_burst=None if total and not len(bursts) else int(bursts.max(initial=0)),
        packets=len(lost),
        lost=total,
        bursts=len(bursts),
    )
