"""A pcap or pcapng capture as a loss trace. dpkt is imported only when one is read."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from lossympc_core.arrays import Mask
from lossympc_core.errors import InputError
from lossympc_core.readers.traces.choice import chosen, listing
from lossympc_core.readers.traces.counting import count
from lossympc_core.readers.traces.options import Options
from lossympc_core.readers.traces.packets import Packets, fates
from lossympc_core.readers.traces.sequence_numbers import arrivals

if TYPE_CHECKING:
    from lossympc_core.readers.traces.capture_streams import Key, Stream

# pcap with micro- and nanoseconds, and its modified form, in both byte orders; then pcapng.
_PCAP = (b"\xa1\xb2\xc3\xd4", b"\xa1\xb2\x3c\x4d", b"\xa1\xb2\xcd\x34")
_PCAPNG_ORDERS = (b"\x1a\x2b\x3c\x4d", b"\x4d\x3c\x2b\x1a")
_NAMES = {"rtp": "RTP", "mavlink": "MAVLink", "icmp": "ICMP echo"}


def is_capture(data: bytes) -> bool:
    """Whether a file begins as pcap or pcapng do."""
    pcapng = data[:4] == b"\n\r\r\n" and data[8:12] in _PCAPNG_ORDERS
    return pcapng or data[:4] in _PCAP or data[3::-1] in _PCAP


def read_capture(data: bytes, place: str, options: Options) -> tuple[Mask, str]:
    """Which packets of one stream arrived, and how that was read."""
    options.refuse(place, "a capture", "column", "lost", "within")
    try:
        from lossympc_core.readers.traces.capture_files import Capture
        from lossympc_core.readers.traces.capture_streams import find_streams
    except ImportError:
        remedy = "Run pip install 'lossympc[pcap]', or export its sequence numbers as CSV"
        raise InputError(place, "it is a packet capture, which needs dpkt", remedy) from None
    capture = Capture(data, place)
    streams = find_streams(capture)
    if links := ", ".join(map(str, sorted(capture.unknown_links)[:3])):
        capture.notes.append(f"packets of link type {links} are not read")
    notes = f" ({'; '.join(capture.notes)})" if capture.notes else ""
    if not streams:
        cause = f"it holds no stream of RTP, MAVLink over UDP, or ICMP echo{notes}"
        raise InputError(place, cause, "Export the sequence numbers from Wireshark as CSV")
    key = _one_stream(streams, options, place)
    stream, named = streams[key], _described(key)
    if stream.split:
        cause = f"messages of {named} are split between datagrams, or cut by the capture"
        remedy = "Capture whole packets, or log the sequence numbers in the receiver"
        raise InputError(place, cause, remedy)
    numbers = np.array(stream.numbers, dtype=np.int64)
    packets = Packets(place, numbers, named, stream.positions, "packet", key.bits)
    if key.protocol != "icmp":
        arrived, how = fates(packets, Options(bits=options.bits))
        return arrived, how + notes
    # Windows and fping keep one count for all the hosts that they ping.
    shared = sum(one._replace(dst=key.dst) == key for one in streams) > 1
    arrived, how = _echoes(packets, np.array(stream.replies), options, shared)
    return arrived, how + notes


def _described(key: "Key") -> str:
    fields = key.fields()
    shown = [f"{name}={x}" for name, x in fields.items() if (name, x) != ("interface", "0")]
    return f"{_NAMES[key.protocol]} {' '.join(shown[1:])}"


def _one_stream(streams: dict["Key", "Stream"], options: Options, place: str) -> "Key":
    keys = list(streams)
    parts = [{"stream": str(number), **key.fields()} for number, key in enumerate(keys, 1)]
    for name, value in options.where:
        if name.lower() == "type" and value.lower() in ("request", "reply"):
            parts = [one | {"type": value} if "id" in one else one for one in parts]
    kept = chosen(parts, options, place)
    if len(kept) > 1:
        kept.sort(key=lambda i: -len(streams[keys[i]].numbers))
        lines = [
            f"stream {i + 1} is {_described(keys[i])}, {len(streams[keys[i]].numbers):,} packets"
            for i in kept
        ]
        remedy = f"Choose one by its number or its fields, as in where stream={kept[0] + 1}"
        raise InputError(place, f"it holds {len(kept)} streams: {listing(lines)}", remedy)
    return keys[kept[0]]


def _echoes(packets: Packets, replies: Mask, options: Options, shared: bool) -> tuple[Mask, str]:
    """The fate of each request: whether it was answered or, with `where type`, captured."""
    kind = {name.lower(): value.lower() for name, value in options.where}.get("type")
    if kind is None and not replies.any():
        cause = (
            f"{packets.source} has requests and no reply: captured at the sender, all were lost, "
            "and captured at the receiver, the missing numbers were"
        )
        raise InputError(packets.place, cause, "Write the loss as 100%, or add where type=request")
    if kind is None and not replies.all():
        return _round_trips(packets, replies, options.bits, shared)
    if shared:
        cause = "its sender has one count for several hosts, so a missing number need not be lost"
        raise InputError(packets.place, cause, "Read both requests and replies, or ping one host")
    kind = kind or "reply"
    types = {"type": ["reply" if reply else "request" for reply in replies]}
    one_way = Options(bits=options.bits, where=(("type", kind),))
    arrived, how = fates(replace(packets, fields=types), one_way)
    return arrived, f"{how}, from each {kind} alone"


def _round_trips(
    packets: Packets, replies: Mask, bits: int | None, shared: bool
) -> tuple[Mask, str]:
    rows: list[int] = []
    answered, latest = [], dict[int, int]()
    for row, (number, reply) in enumerate(zip(packets.numbers.tolist(), replies, strict=True)):
        # A reply belongs to the latest request of its number, and stands for it if none was seen.
        if not reply or number not in latest:
            latest[number] = len(rows)
            rows.append(row)
        if reply:
            answered.append(latest[number])

    def at(index: int) -> str:
        return f"{packets.place}, packet {packets.positions[rows[index]]}"

    sent = count(packets.numbers[rows], bits, packets.bits, at)
    ends = int(sent.numbers.min()), int(sent.numbers.max())
    arrived = arrivals(sent.numbers[answered], *ends, packets.place)
    captured = arrivals(sent.numbers, *ends, packets.place)
    words = [f"the replies to the requests of {packets.source}", *sent.notes]
    if shared:
        arrived = arrived[captured]
        words.append("passing over numbers that may have gone to other hosts")
    elif missing := np.count_nonzero(~captured):
        words.append(f"counting as lost {missing:,} whose request is missing too")
    if not arrived[-1]:
        words.append("counting the last as lost, though the capture may have stopped too early")
    return arrived, ", ".join(words)
