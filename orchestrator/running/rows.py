"""Put each step's row together from what the plant and the controller tell of it."""

from collections import deque

from lossympc_core.wire import messages as m
from orchestrator.results.recorder import Recorder


class Rows:
    """The plant's row has the controller's figures, unless the controller reports them itself."""

    def __init__(self, recorder: Recorder, direct: bool) -> None:
        self._recorder, self._direct = recorder, direct
        self._played: deque[m.Played] = deque()
        self._inputs: deque[m.Input] = deque()

    @property
    def due(self) -> int:
        """The step of the plant's next row."""
        return self._recorder.rows + len(self._played)

    def take(self, role: m.Role, message: m.Played | m.Input) -> bool:
        """Record the steps that `message` completes. False if it was not due."""
        done, direct = self._recorder.rows, self._direct
        if isinstance(message, m.Input):
            if not (direct and role == "controller" and message.k == done + len(self._inputs)):
                return False
            self._inputs.append(message)
        elif role != "plant" or message.k != self.due:
            return False
        elif direct:
            self._played.append(message)
        elif isinstance(message, m.Row):
            self._recorder.add(message)
        else:
            return False
        while self._played and self._inputs:
            fields = vars(self._played.popleft()) | {"input": self._inputs.popleft()}
            self._recorder.add(m.Row.model_validate(fields))
        return True
