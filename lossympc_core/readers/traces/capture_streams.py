"""The numbered packets of a capture, by stream: RTP, MAVLink and ICMP echo."""

import struct
from collections import defaultdict
from dataclasses import dataclass, field
from ipaddress import ip_address
from typing import NamedTuple

import dpkt
import numpy as np

from lossympc_core.readers.traces.capture_files import Capture

# Nothing marks a datagram as RTP or MAVLink for sure. A true counter mostly moves on by less
# than this share of its range, which the bytes of another protocol seldom do.
SMALL_STEP = 1 / 8

_ECHO_IS_REPLY = {
    dpkt.icmp.ICMP: {8: False, 0: True},
    dpkt.icmp6.ICMP6: {128: False, 129: True},
}
_MAVLINK_1, _MAVLINK_2 = 0xFE, 0xFD
_RTCP_TYPES = range(192, 224)


class Key(NamedTuple):
    """What tells one stream from another. For an echo, `src` sent the request."""

    protocol: str
    interface: int
    src: bytes
    dst: bytes
    ports: tuple[int, ...]
    ids: tuple[int, ...]

    @property
    def bits(self) -> int:
        """The width of the protocol's counter."""
        return 8 if self.protocol == "mavlink" else 16

    def fields(self) -> dict[str, str]:
        """As `where` asks for them."""
        names = {"rtp": ["ssrc"], "mavlink": ["sysid", "compid"], "icmp": ["id"]}[self.protocol]
        ids = [f"0x{x:08x}" if self.protocol == "rtp" else str(x) for x in self.ids]
        return {
            "protocol": self.protocol,
            "src": str(ip_address(self.src)),
            "dst": str(ip_address(self.dst)),
            **dict(zip(("sport", "dport"), map(str, self.ports), strict=False)),
            **dict(zip(names, ids, strict=True)),
            "interface": str(self.interface),
        }


@dataclass
class Stream:
    positions: list[int] = field(default_factory=list)
    numbers: list[int] = field(default_factory=list)
    replies: list[bool] = field(default_factory=list)
    """For an echo, whether each packet is a reply."""
    split: bool = False
    """Whether some MAVLink messages do not end with their datagram, so that others go unseen."""


def find_streams(capture: Capture) -> dict[Key, Stream]:
    """The streams, in the order in which they begin."""
    streams: dict[Key, Stream] = defaultdict(Stream)
    split = set()
    for position, interface, packet in capture.packets():
        inner, found = packet.data, []
        if isinstance(inner, dpkt.udp.UDP):
            flow = interface, packet.src, packet.dst, (inner.sport, inner.dport)
            data = bytes(inner.data)
            if len(data) >= 12 and data[0] >> 6 == 2 and data[1] not in _RTCP_TYPES:
                number, ssrc = struct.unpack_from(">2xH4xI", data)
                found.append((Key("rtp", *flow, (ssrc,)), number))
            elif (messages := _mavlink(data, inner.ulen - 8)) is None:
                split.add(flow)
            else:
                found += [(Key("mavlink", *flow, ids), number) for ids, number in messages]
        elif type(inner) in _ECHO_IS_REPLY and hasattr(inner.data, "seq"):
            reply = _ECHO_IS_REPLY[type(inner)].get(inner.type)
            if reply is not None:
                ends = (packet.dst, packet.src) if reply else (packet.src, packet.dst)
                key = Key("icmp", interface, ends[0], ends[1], (), (inner.data.id,))
                streams[key].replies.append(reply)
                found.append((key, inner.data.seq))
        for key, number in found:
            streams[key].positions.append(position)
            streams[key].numbers.append(number)
    for key, stream in streams.items():
        stream.split = key.protocol == "mavlink" and key[1:5] in split
    return {key: one for key, one in streams.items() if one.replies or _counts(key, one)}


def _mavlink(data: bytes, length: int) -> list[tuple[tuple[int, int], int]] | None:
    """Each message's sender and number, in the captured part of a datagram of `length` bytes.

    None if it begins with a message, but does not end with one.
    """
    messages, at = [], 0
    while at < length and len(head := data[at : at + 7]) == 7:
        if head[0] == _MAVLINK_1:
            messages.append(((head[3], head[4]), head[2]))
            at += 8 + head[1]
        elif head[0] == _MAVLINK_2:
            messages.append(((head[5], head[6]), head[4]))
            signature = 13 * (head[2] & 1)
            at += 12 + head[1] + signature
        else:
            break
    return None if messages and at != length else messages


def _counts(key: Key, stream: Stream) -> bool:
    if len(stream.numbers) < 2:
        return False
    size = 2**key.bits
    steps = np.diff(stream.numbers) % size
    moves = steps[steps > 0]
    return bool(len(moves) and np.mean(moves < SMALL_STEP * size) >= 1 / 2)
