"""What became of the packets on one link of one run."""

import math
from collections import deque
from typing import Any

from lossympc_core.scenario.links import Link


class LinkTally:
    """Sets what the receiver got against what the channel did. The two come independently."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self.due = self.missing = self.late = self.longest_burst = self._burst = 0
        self.misses: list[int] = []
        """The steps that lacked a packet although the channel had passed it."""
        self._arrivals: deque[tuple[int, bool]] = deque()
        self._fates: deque[str] = deque()

    def add(self, k: int, arrived: bool) -> None:
        """Count step k, unless it is too early for any packet."""
        if k < self._link.lag:
            return
        self.due += 1
        self.missing += not arrived
        self._burst = 0 if arrived else self._burst + 1
        self.longest_burst = max(self.longest_burst, self._burst)
        self._arrivals.append((k, arrived))
        self._match()

    def add_fates(self, fates: str) -> None:
        """Take in what the channel did with the next packets."""
        self._fates.extend(fates)
        self._match()

    def _match(self) -> None:
        while self._arrivals and self._fates:
            (k, arrived), fate = self._arrivals.popleft(), self._fates.popleft()
            self.late += fate == "d"
            if fate == "p" and not arrived:
                self.misses.append(k)

    def figures(self) -> dict[str, Any]:
        """This link's entry in the summary."""
        return {"name": self._link.name, **pooled([self]), "missed": len(self.misses)}


def pooled(links: list[LinkTally]) -> dict[str, Any]:
    """The figures of the packets of several links together."""
    missing, late = sum(one.missing for one in links), sum(one.late for one in links)
    return {
        "seen": missing / (sum(one.due for one in links) or math.nan),
        "lost": missing - late - sum(len(one.misses) for one in links),
        "late": late,
        "longest_burst": max(one.longest_burst for one in links),
    }
