"""The two ways in which inputs reach the plant's process, and how each step is then recorded."""

from collections import deque
from typing import Any

from lossympc_core.wire import messages as m
from lossympc_core.wire.node import Node, now


class DirectFeed:
    """A reliable link from the controller, whose figures go into the plant's rows."""

    def __init__(self, node: Node, config: m.Configure) -> None:
        self._node, self._patience = node, config.period or 0.0
        self._answer: m.Input | None = None
        # Steps whose input is overdue. Its message still comes, with the controller's figures.
        self._unanswered: deque[tuple[dict[str, Any], float]] = deque()

    def command(self, k: int, tick: float) -> list[float] | None:
        """The input of step k, or None if it is not there by the next tick."""
        by = tick + self._patience
        self.catch_up(by)
        self._answer = (
            None if self._unanswered else self._node.expect_by("actuator", m.Input, k, by)
        )
        return self._answer.u if self._answer else None

    def record(self, row: dict[str, Any], sampled_at: float, answered_at: float) -> None:
        """Send the step's row, now or once its input has come."""
        if self._answer is None:
            self._unanswered.append((row, sampled_at))
        else:
            self._node.record(m.Row(**row, latency=answered_at - sampled_at, input=self._answer))

    def catch_up(self, by: float) -> None:
        """Send the rows whose overdue inputs come before `by`."""
        while self._unanswered:
            row, sampled_at = self._unanswered[0]
            if (late := self._node.expect_by("actuator", m.Input, row["k"], by)) is None:
                return
            self._unanswered.popleft()
            self._node.record(m.Row(**row, latency=now() - sampled_at, input=late))


class LossyFeed:
    """Commands come through the channel. A lost one and a late one look the same from here."""

    def __init__(self, node: Node, config: m.Configure) -> None:
        self._node, self._patience = node, config.deadline or 0.0

    def command(self, k: int, tick: float) -> list[float] | None:
        """The command of step k, or None if it is not there by the deadline."""
        message = self._node.expect_by("sensor", m.Command, k, tick + self._patience)
        return message.command if message else None

    def record(self, row: dict[str, Any], sampled_at: float, answered_at: float) -> None:
        """Send the plant's half of the step's row."""
        latency = answered_at - sampled_at
        self._node.record(m.Played(**row, latency=latency))

    def catch_up(self, by: float) -> None:
        """No row ever waits for its command."""
