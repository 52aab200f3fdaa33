"""Loss profiles on the wire. A trace travels as its bits, so that no node needs the file."""

import numpy as np

from lossympc_core.errors import InputError
from lossympc_core.loss.profiles import LossProfile, SequenceLoss
from lossympc_core.loss.syntax import parse_loss, stated_start
from lossympc_core.wire.messages import WireLoss


def to_wire(profile: LossProfile) -> WireLoss:
    """The form in which `profile` travels."""
    if not isinstance(profile, SequenceLoss):
        return WireLoss(text=profile.text)
    bits, length = np.packbits(profile.arrived).tobytes(), len(profile.arrived)
    return WireLoss(text=profile.text, bits=bits, length=length, reading=profile.reading)


def from_wire(loss: WireLoss) -> LossProfile:
    """The profile that `loss` stands for. This never opens a file."""
    if loss.bits is None and "trace" not in loss.text.lower():
        return parse_loss(loss.text)
    if loss.bits is None or not 0 < loss.length <= 8 * len(loss.bits):
        raise InputError("loss", "the trace came without its packets", "Send bits and length")
    arrived = np.unpackbits(np.frombuffer(loss.bits, np.uint8), count=loss.length).astype(bool)
    if not loss.reading and loss.text.startswith("pattern"):
        return SequenceLoss(loss.text, arrived)
    start = stated_start(loss.text, loss.length)
    return SequenceLoss(loss.text, arrived, loss.reading or "received as bits", start)
