"""The channel on its sockets. A lost measurement or command goes no further than this process."""

import heapq
import math
from typing import Any

import numpy as np

from lossympc_core.usercode.calls import UserCode
from lossympc_core.wire import messages as m
from lossympc_core.wire.losses import from_wire
from lossympc_core.wire.node import Node, now
from sensor_channel.core import Channel, Fate
from sensor_channel.playout import Playout


def serve(node: Node, config: m.Configure, code: UserCode | None) -> None:
    """Decide each packet's fate, then release its slot (lockstep) or delay it (real time)."""
    relay = Relay(node, config)
    node.on_control = relay.on_control
    node.start()
    if config.period is None:
        relay.in_lockstep()
    else:
        relay.in_real_time()


def _channel(link: dict[str, Any], settings: dict[str, Any]) -> Channel:
    schedule = {
        phase["at"]: from_wire(m.WireLoss.model_validate(phase["loss"]))
        for phase in link["schedule"]
    }
    timing = {key: link[key] for key in ("delay", "jitter", "deadline") if key in link}
    runs = [settings["run_index"]]
    return Channel(schedule, settings["seed"], runs, number=link["number"], **timing)


class Relay:
    """All the links of one run. The sample of a step decides that step's fate on each."""

    def __init__(self, node: Node, config: m.Configure) -> None:
        self._node, self._steps, settings = node, config.steps, config.settings
        only = {"number": 0, "outputs": range(config.sizes["y"]), "lag": 0, "misses": config.misses}
        self._sensors: list[dict[str, Any]] = settings.get("sensors") or [settings | only]
        self._commands, self._speed = "actuator" in settings, settings["speed"]
        links = [*self._sensors, *([settings["actuator"]] if self._commands else [])]
        self._channels = [_channel(link, settings) for link in links]
        self._decided = 0
        self._unreported: list[str] = []

    def on_control(self, message: m.Message) -> None:
        """Report the fates so far, and change the loss if that is asked."""
        if unreported := self._unreported:
            self._node.tell(m.Fates(k=self._decided - len(unreported), fates="".join(unreported)))
            unreported.clear()
        if isinstance(message, m.Inject):
            at = max(message.k, self._decided)
            accepted = at < self._steps and (message.soonest or at == message.k)
            for channel, loss in zip(self._channels, message.losses or [message.loss], strict=True):
                if accepted and loss:
                    channel.schedule[at] = from_wire(loss)
            self._node.tell(m.Injected(k=at, accepted=accepted))

    def _decide(self) -> list[Fate]:
        fates = [channel.transmit() for channel in self._channels]
        self._unreported.append("".join(fate.letter(0) for fate in fates))
        self._decided += 1
        return fates

    def _slot(self, k: int, y: list[float], arrivals: list[bool]) -> m.Slot:
        several = len(arrivals) > 1
        return m.Slot(k=k, y=y if any(arrivals) else None, arrivals=arrivals if several else None)

    def in_lockstep(self) -> None:
        """A loss is a message without its payload."""
        node, keys = self._node, ("outputs", "lag", "misses")
        playout = Playout(*([link[key] for link in self._sensors] for key in keys))
        for k in range(self._steps):
            node.k = k
            sample = node.expect("sensor", m.Sample, k)
            fates = self._decide()
            z, arrived = playout.slot(np.array([sample.y]), fates)
            slot = self._slot(k, z[0].tolist(), arrived[0].tolist())
            node.expect("delivery", m.Planned, k)
            node.send("delivery", slot)
            if self._commands:
                command = node.expect("delivery", m.Command, k)
                node.send("sensor", command if fates[-1].arrived[0] else m.Command(k=k))

    def in_real_time(self) -> None:
        """A loss is silence. Each measurement flies for its own delay, so it may overtake."""
        node, steps = self._node, self._steps
        flying: list[tuple[float, int, int, m.Slot]] = []
        passes: dict[int, bool] = {}  # By step, the fates of the commands that have yet to come.
        while self._decided < steps or flying or passes:
            links = ["delivery"] * bool(passes) + ["sensor"] * (self._decided < steps)
            ready = node.first_ready(links, flying[0][0] if flying else math.inf)
            if ready == "delivery":
                k = next(iter(passes))
                if (command := node.expect_by(ready, m.Command, k, 0)) and passes.pop(k):
                    node.send("sensor", command)
            elif ready and (sample := node.expect_by(ready, m.Sample, self._decided, 0)):
                received_at, fates = now(), self._decide()
                node.k = min(self._decided, steps - 1)
                for i, link in enumerate(self._sensors):
                    if fates[i].arrived[0] and sample.k + link["lag"] < steps:
                        lands_at = received_at + fates[i].delay[0] / self._speed
                        heapq.heappush(flying, (lands_at, sample.k, i, self._packet(sample, i)))
                if self._commands:
                    passes[sample.k] = bool(fates[-1].arrived[0])
            while flying and flying[0][0] <= now():
                node.send("delivery", heapq.heappop(flying)[-1])

    def _packet(self, sample: m.Sample, number: int) -> m.Slot:
        """One link's share of a sample, as a part of the slot that will use it."""
        link = self._sensors[number]
        y = [value if i in link["outputs"] else 0.0 for i, value in enumerate(sample.y)]
        arrivals = [i == number for i in range(len(self._sensors))]
        return self._slot(sample.k + link["lag"], y, arrivals)
