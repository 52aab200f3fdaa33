"""Messages to bytes and back, whole and damaged."""

import math
from pathlib import Path

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lossympc_core.errors import InputError
from lossympc_core.wire import messages as m
from lossympc_core.wire.codec import STEP_BYTES, BadMessage, Codec
from lossympc_core.wire.losses import from_wire

CODEC = Codec("run")
CODEC.sizes = {"y": 2, "u": 1, "x": 1}
finite = st.floats(allow_nan=False, allow_infinity=False)
steps = st.integers(0, 2**63 - 1)
anything = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**63)
    | st.floats()
    | st.text()
    | st.binary(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=3),
    max_leaves=6,
)


def vectors(size):
    return st.lists(finite, min_size=size, max_size=size)


inputs = st.builds(
    m.Input, k=steps, u=vectors(1), planned_at=finite, received_at=finite, applied_at=finite
)
messages = st.one_of(
    inputs,
    st.builds(m.Slot, k=steps, y=st.none() | vectors(2)),
    st.builds(
        m.Row, k=steps, x=vectors(1), y=vectors(2), u=vectors(1), latency=finite, input=inputs
    ),
    st.builds(m.Inject, k=steps, loss=st.builds(m.WireLoss, bits=st.binary())),
)


@given(messages)
def test_a_message_survives_the_wire_to_the_bit(message):
    assert repr(CODEC.decode(CODEC.encode(message), STEP_BYTES)) == repr(message)


@given(messages, st.data())
def test_a_truncated_message_is_malformed(message, data):
    encoded = CODEC.encode(message)
    with pytest.raises(BadMessage, match="malformed"):
        CODEC.decode(encoded[: data.draw(st.integers(0, len(encoded) - 1))], STEP_BYTES)


@given(messages, anything, st.binary(max_size=8), st.data())
def test_whatever_is_accepted_after_damage_is_finite_and_well_shaped(message, value, noise, data):
    encoded = CODEC.encode(message)
    fields, cut = msgpack.unpackb(encoded), data.draw(st.integers(0, len(encoded)))
    fields[data.draw(st.sampled_from(sorted(fields)))] = value
    for damaged in (msgpack.packb(fields), encoded[:cut] + noise + encoded[cut + len(noise) :]):
        try:
            decoded = CODEC.decode(damaged, STEP_BYTES)
        except BadMessage:
            continue
        assert type(decoded.k) is int and decoded.k >= 0
        for name, size in CODEC.sizes.items():
            if (vector := getattr(decoded, name, None)) is not None:
                assert len(vector) == size and all(map(math.isfinite, vector))


def test_a_loss_from_the_wire_never_opens_a_file():
    Path("log.txt").write_text("1\n0\n1\n")
    with pytest.raises(InputError, match="without its packets"):
        from_wire(m.WireLoss(text="trace log.txt"))


def decode_input(single=False, **change):
    times = dict.fromkeys(("planned_at", "received_at", "applied_at"), 0)
    fields = {"v": 1, "run": "run", "type": "input", "k": 3, "u": [1.5], "arrived": True} | times
    return CODEC.decode(msgpack.packb(fields | change, use_single_float=single), STEP_BYTES)


@pytest.mark.parametrize("single", [False, True])
@pytest.mark.parametrize("value", [1.5, 2, -(2**63), 2**64 - 1])
def test_a_real_number_may_be_any_float_or_integer(value, single):
    (found,) = decode_input(single, u=[value]).u
    assert type(found) is float and found == float(value)


@pytest.mark.parametrize(
    "change",
    [
        *({"u": [value]} for value in (True, "1", b"1", msgpack.ExtType(1, b"1"))),
        *({name: value} for name in "vk" for value in (1.0, True)),
        {"u": 1.5},
        {"arrived": 1},
    ],
)
def test_no_other_type_passes_for_a_number_or_a_flag(change):
    with pytest.raises(BadMessage, match="malformed"):
        decode_input(**change)
