"""The protocol core, driven in memory."""

import pytest

from lossympc_core.errors import RunError
from lossympc_core.wire import messages as m
from lossympc_core.wire.codec import STEP_BYTES, Codec
from lossympc_core.wire.protocol import Protocol

encode = Codec("run").encode
CONFIG = m.Configure(
    k=0, endpoints={}, steps=9, sizes={"y": 1}, period=None, deadline=None, misses=[], settings={}
)


def order(node, message, refused_peers=0):
    return node.obey(node.read_control(encode(message)), refused_peers)


def status(node):
    return order(node, m.Probe(k=0))


@pytest.fixture
def controller():
    node = Protocol("controller", "run", m.LINKS)
    order(node, CONFIG)
    return node


@pytest.mark.parametrize(
    ("role", "binds", "connects"),
    [
        ("plant", {"actuator": "controller"}, {"sensor": "sensor_channel"}),
        ("sensor_channel", {"sensor": "plant", "delivery": "controller"}, {}),
        ("controller", {}, {"delivery": "sensor_channel", "actuator": "plant"}),
    ],
)
def test_each_role_has_its_documented_links(role, binds, connects):
    node = Protocol(role, "run", m.LINKS)
    assert (node.binds, node.connects) == (binds, connects)


def test_two_ends_meet_on_any_link_that_they_are_given():
    links = {"extra": ("sensor_channel", "plant")}
    channel, plant = Protocol("sensor_channel", "run", links), Protocol("plant", "run", links)
    assert (channel.peers, plant.peers) == ({"extra": "plant"}, {"extra": "sensor_channel"})
    plant.receive("extra", channel.codec.encode(m.Greet(k=0)))
    assert plant.take("extra", m.Greet, 0) == m.Greet(k=0)


def test_a_life_from_configure_to_stopped():
    node = Protocol("controller", "run", m.LINKS)
    assert (status(node), node.config, node.until) == (m.Alive(k=0), None, 0)
    assert order(node, CONFIG) is None
    assert node.config == CONFIG
    for k, until in ((5, 5), (3, 5), (9, 9)):
        assert order(node, m.Advance(k=k)) is None
        assert node.until == until
    node.k = 4
    assert node.take("actuator", m.Applied, 4) is None
    state = {"k": 4, "waiting_for": "applied(4) from the plant"}
    assert status(node) == m.Alive(**state)
    assert order(node, m.Stop(k=2), 3) == m.Stopped(**state, dropped={"refused-peer": 3})


def test_a_message_is_taken_once_and_only_from_its_link(controller):
    slot = m.Slot(k=3, y=[0.5])
    controller.receive("delivery", encode(slot))
    assert controller.take("actuator", m.Slot, 3) is None
    assert controller.take("delivery", m.Slot, 3) == slot
    assert controller.take("delivery", m.Slot, 3) is None
    assert status(controller).dropped == {}


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        pytest.param(encode(m.Slot(k=2)), "stale", id="earlier step"),
        pytest.param(encode(m.Greet(k=0)), "stale", id="earlier step of another kind"),
        pytest.param(encode(m.Slot(k=6)), "out-of-order", id="too far ahead"),
        pytest.param(encode(m.Planned(k=3)), "out-of-order", id="another kind"),
        pytest.param(encode(m.Planned(k=4)), "out-of-order", id="another kind, just ahead"),
        pytest.param(encode(m.Slot(k=3, y=[1.0, 2.0])), "wrong-shape", id="too long a vector"),
        pytest.param(Codec("other").encode(m.Slot(k=3)), "wrong-run", id="another run"),
        pytest.param(b"", "malformed", id="empty"),
        pytest.param(bytes(STEP_BYTES + 1), "oversized", id="too large"),
    ],
)
def test_what_is_not_due_is_dropped_and_counted(controller, data, reason):
    for _ in range(2):
        controller.receive("delivery", data)
        assert controller.take("delivery", m.Slot, 3, ahead=2) is None
        assert not controller.unread
    controller.receive("delivery", encode(m.Slot(k=3)))
    assert controller.take("delivery", m.Slot, 3) == m.Slot(k=3)
    alive = status(controller)
    assert (alive.dropped, alive.last_drop_from) == ({reason: 2}, "sensor_channel")
    assert alive.last_drop.startswith(reason)


def test_an_early_message_waits_for_its_step(controller):
    slot = m.Slot(k=5, y=[0.5])
    controller.receive("delivery", encode(slot))
    for k in (3, 4):
        assert controller.take("delivery", m.Slot, k, ahead=2) is None
        assert controller.unread == {"delivery": slot}
    assert controller.take("delivery", m.Slot, 5, ahead=2) == slot
    assert status(controller).dropped == {}


def test_an_early_message_is_stale_once_its_step_has_passed(controller):
    controller.receive("delivery", encode(m.Slot(k=4)))
    assert controller.take("delivery", m.Slot, 3, ahead=2) is None
    assert controller.take("delivery", m.Slot, 5, ahead=2) is None
    assert status(controller).last_drop == "stale (slot(4) came in step 5)"


def test_a_bad_message_from_the_orchestrator_ends_the_run(controller):
    with pytest.raises(RunError, match="from the orchestrator was wrong-run"):
        controller.read_control(Codec("other").encode(m.Probe(k=0)))
