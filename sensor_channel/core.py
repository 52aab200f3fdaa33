"""The fate of each packet, for a batch of runs. No I/O."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lossympc_core.arrays import Array, Mask
from lossympc_core.loss.profiles import LossProfile, SequenceLoss
from lossympc_core.scenario.links import SENSOR_LINK, Link, phase_starts, sensor_links
from lossympc_core.scenario.model import Scenario
from lossympc_core.streams import Purpose, stream


class Fate(NamedTuple):
    """What happens to the packets of one step. Each field is (runs,)."""

    arrived: Mask
    """Neither lost nor late."""
    late: Mask
    """Not lost, but delayed past the deadline."""
    delay: Array
    """Seconds in transit."""

    def letter(self, run: int) -> str:
        """One run's fate as the protocol spells it: passed, lost, or delayed past the deadline."""
        return "p" if self.arrived[run] else "d" if self.late[run] else "l"


class Channel:
    """One link: loss by a schedule of profiles, then a delay, uniform within delay ± jitter.

    Every step takes three random numbers, whatever the profile. So a change of profile leaves the
    later draws where they were, and a recorded change replays exactly.
    """

    def __init__(
        self,
        schedule: Mapping[int, LossProfile],
        seed: int,
        runs: Sequence[int],
        delay: float = 0.0,
        jitter: float = 0.0,
        deadline: float = np.inf,
        starts: Mapping[int, NDArray[np.int64]] | None = None,
        number: int = SENSOR_LINK,
    ) -> None:
        """`starts` has each run's first packet, by phase. Without it, all begin at packet 0.

        Each link `number` has random numbers of its own.
        """
        self.schedule = dict(schedule)
        """The profile that starts at each step. It has step 0; add later steps at any time."""
        self.k = 0
        self._starts, self._zeros = starts or {}, np.zeros(len(runs), np.int64)
        self._delay, self._jitter, self._deadline = delay, jitter, deadline
        parts = () if number == SENSOR_LINK else (number,)
        self._draws = stream(
            seed, runs, Purpose.CHANNEL, np.random.Generator.random, 3, parts=parts
        )
        self._profile, self._since = self.schedule[0], 0
        self._state = np.zeros(len(runs), dtype=np.intp)

    @classmethod
    def from_scenario(
        cls, scenario: Scenario, runs: Sequence[int], link: Link | None = None
    ) -> "Channel":
        """One link of a scenario, by default the first."""
        link = link or sensor_links(scenario)[0]
        schedule, number = link.schedule, link.number
        starts = {
            at: phase_starts(scenario, loss, at, runs, number) for at, loss in schedule.items()
        }
        timing = link.delay, link.jitter, link.deadline
        return cls(schedule, scenario.run.seed, runs, *timing, starts, number)

    def transmit(self) -> Fate:
        """Decide step k, and move to step k + 1."""
        if self.k in self.schedule:
            self._profile, self._since = self.schedule[self.k], self.k
        move, drop, spread = next(self._draws).T
        survived = self._survives(move, drop)
        delay = np.maximum(self._delay + self._jitter * (2 * spread - 1), 0.0)
        in_time = delay <= self._deadline
        self.k += 1
        return Fate(survived & in_time, survived & ~in_time, delay)

    def _survives(self, move: Array, drop: Array) -> Mask:
        profile, age = self._profile, self.k - self._since
        if isinstance(profile, SequenceLoss):
            first = self._starts.get(self._since, self._zeros)
            return profile.arrived[(first + age) % len(profile.arrived)]
        if age == 0 or len(profile.loss) > 1:
            odds = profile.transition[self._state] if age else profile.start[None]
            self._state = (move[:, None] >= odds.cumsum(axis=1)[:, :-1]).sum(axis=1)
        survived: Mask = drop >= profile.loss[self._state]
        return survived
