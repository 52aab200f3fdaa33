"""The controller's play-out buffer."""

from controller.slots import Slots
from lossympc_core.scenario.specs import controller_spec
from lossympc_core.wire.messages import Slot
from orchestrator.catalogue import load_scenario


def test_packets_that_overtake_one_another_leave_in_order():
    sensors = [{"outputs": [2]}, {"outputs": [1], "deadline": 0.03}]
    slots = Slots(controller_spec(load_scenario("pendulum", {"channel.sensor": sensors})))
    slots.add(Slot(k=3, y=[3.0, 0.0], arrivals=[False, True]))
    slots.add(Slot(k=1, y=[0.0, -1.0], arrivals=[True, False]))
    slots.add(Slot(k=2, y=[0.0, -2.0], arrivals=[True, False]))
    assert [slots.full(k) for k in range(4)] == [False, True, False, False]
    slots.add(Slot(k=2, y=[2.0, 0.0], arrivals=[False, True]))
    assert slots.full(2)
    assert [[part[0].tolist() for part in slots.take(k)] for k in range(4)] == [
        [[0, 0], [False, False]],
        [[0, -1], [True, False]],
        [[2, -2], [True, True]],
        [[3, 0], [False, True]],
    ]
