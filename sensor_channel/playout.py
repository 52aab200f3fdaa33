"""Measurements on their way to the step that uses them, for a batch of runs. No I/O."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from lossympc_core.arrays import Array, Mask
from sensor_channel.core import Fate


class Playout:
    """The slot of step k has what each sensor link sent in step k − lag, if that got through."""

    def __init__(
        self, outputs: Sequence[Sequence[int]], lags: Sequence[int], misses: Sequence[Sequence[int]]
    ) -> None:
        """For each link: its outputs, its lag, and the slots that it missed in real time."""
        self._carries = np.zeros((len(outputs), sum(map(len, outputs))), dtype=bool)
        for row, own in zip(self._carries, outputs, strict=True):
            row[list(own)] = True
        self._lags, self._misses, self._k = lags, [set(steps) for steps in misses], 0
        self._flights: list[deque[tuple[Array, Mask]]] = [deque() for _ in lags]

    def slot(self, y: Array, fates: Sequence[Fate]) -> tuple[Array, Mask]:
        """Send y_k. Give the slot of step k, zero where nothing came, and (runs, links) arrived."""
        z, arrived = np.zeros(y.shape), np.zeros((len(y), len(self._lags)), dtype=bool)
        for i, flight in enumerate(self._flights):
            flight.append((y, fates[i].arrived))
            if len(flight) > self._lags[i]:
                sent, passed = flight.popleft()
                if self._k not in self._misses[i]:
                    arrived[:, i] = passed
                    np.copyto(z, sent, where=passed[:, None] & self._carries[i])
        self._k += 1
        return z, arrived
