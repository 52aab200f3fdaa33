"""The channel on its sockets. A lost measurement goes no further than this process."""

from lossympc_core.usercode.calls import UserCode
from lossympc_core.wire import messages as m
from lossympc_core.wire.losses import from_wire
from lossympc_core.wire.node import Node, now
from sensor_channel.core import Channel


def serve(node: Node, config: m.Configure, code: UserCode | None) -> None:
    """Decide each sample's fate, then release its slot (lockstep) or delay it (real time)."""
    settings = config.settings
    schedule = {
        phase["at"]: from_wire(m.WireLoss.model_validate(phase["loss"]))
        for phase in settings["schedule"]
    }
    channel = Channel(
        schedule,
        settings["seed"],
        [settings["run_index"]],
        settings["delay"],
        settings["jitter"],
        settings["deadline"],
    )
    replayed_misses = set(config.misses)
    unreported: list[str] = []

    def on_control(message: m.Message) -> None:
        if unreported:
            node.tell(m.Fates(k=channel.k - len(unreported), fates="".join(unreported)))
            unreported.clear()
        if isinstance(message, m.Inject):
            at = max(message.k, channel.k)
            accepted = at < config.steps and (message.soonest or at == message.k)
            if accepted:
                channel.schedule[at] = from_wire(message.loss)
            node.tell(m.Injected(k=at, accepted=accepted))

    node.on_control = on_control
    node.start()
    for k in range(config.steps):
        node.k = k
        sample = node.expect("sensor", m.Sample, k)
        received_at, fate = now(), channel.transmit()
        unreported.append(fate.letter(0))
        passes = fate.arrived[0] and k not in replayed_misses
        slot = m.Slot(k=k, y=sample.y if passes else None)
        if config.period is None:
            node.expect("delivery", m.Planned, k)
            node.send("delivery", slot)
        elif passes:
            node.sleep_until(received_at + fate.delay[0] / settings["speed"])
            node.send("delivery", slot)
