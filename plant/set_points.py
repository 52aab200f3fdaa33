"""The plant's process passes unannounced changes of the reference on, each at its step."""

from lossympc_core.scenario.tasks import Reference
from lossympc_core.wire import messages as m
from lossympc_core.wire.node import Node
from lossympc_core.wire.surprises import Surprises


class SetPoints:
    """Takes live changes for any step that the controller has yet to plan."""

    def __init__(self, node: Node, config: m.Configure) -> None:
        self._node, self._steps, self._unplanned = node, config.steps, 1
        self._surprises = Surprises(Reference.model_validate(config.settings["reference"]))
        node.on_control = self._on_control

    def _on_control(self, message: m.Message) -> None:
        if isinstance(message, m.Retarget):
            at = self._surprises.first_free(max(message.k, self._unplanned))
            accepted = at < self._steps and (message.soonest or at == message.k)
            if accepted:
                self._surprises.add(at, message.reference)
            self._node.tell(m.Injected(k=at, accepted=accepted))

    def release(self, k: int) -> list[float] | None:
        """The change at step k, if there is one. From now on it is too late for another."""
        self._unplanned = k + 1
        value = self._surprises.at(k) if k < self._steps else None
        return None if value is None else value.tolist()
