"""The IP packets in a pcap or pcapng file."""

import struct
from collections.abc import Iterator
from typing import Any, NamedTuple

import dpkt
from dpkt import pcap, pcapng, sll2

from lossympc_core.errors import InputError

# The most that Wireshark reads of any packet. A longer record is damage, and not a cut-off end.
LONGEST_RECORD = 2**20
# An IPv4 header and the 8 bytes of UDP or ICMP.
SHORTEST_PACKET = 28

# By the link types of tcpdump.org: the parser of the link's header, or the bytes before IP's.
_FRAMED = {1: dpkt.ethernet.Ethernet, 113: dpkt.sll.SLL, 276: sll2.SLL2}
_BARE = {0: 4, 108: 4, 12: 0, 14: 0, 101: 0, 228: 0, 229: 0}
_SECTION = b"\n\r\r\n"


class Frame(NamedTuple):
    interface: int
    link: int
    data: bytes


class Capture:
    """A capture file. Reading it adds to `notes` what the user should know."""

    def __init__(self, data: bytes, place: str) -> None:
        self.data, self.place = data, place
        self.notes: list[str] = []
        self.unknown_links: set[int] = set()

    def packets(self) -> Iterator[tuple[int, int, Any]]:
        """Each IP packet, after its number in the file and its interface."""
        frames = self._pcapng() if self.data.startswith(_SECTION) else self._pcap()
        try:
            for number, (interface, link, data) in enumerate(frames, 1):
                if link not in _FRAMED and link not in _BARE:
                    self.unknown_links.add(link)
                elif len(data) >= SHORTEST_PACKET and (found := _ip(link, data)):
                    yield number, interface or found[0], found[1]
        except (dpkt.UnpackError, struct.error, IndexError):
            raise self._damaged() from None

    def _damaged(self) -> InputError:
        remedy = "Capture again, or keep its good part with Wireshark's editcap"
        return InputError(self.place, "the capture is damaged", remedy)

    def _record(self, at: int, length: int) -> bytes:
        if length > LONGEST_RECORD and at + length > len(self.data):
            raise self._damaged()
        if at + length > len(self.data):
            self.notes.append("the file ends in the middle of a packet")
        return self.data[at : at + length]

    def _pcap(self) -> Iterator[Frame]:
        header = pcap.FileHdr(self.data[:24])
        record = pcap.MAGIC_TO_PKT_HDR[header.magic]
        if self.data[0] != 0xA1:
            header = pcap.LEFileHdr(self.data[:24])
        at, size = 24, record.__hdr_len__
        while at < len(self.data) and len(head := self._record(at, size)) == size:
            if not (length := record(head).caplen):
                raise self._damaged()
            # The upper bits of the link type tell of a checksum.
            yield Frame(0, header.linktype & 0xFFFF, self._record(at + size, length))
            at += size + length

    def _pcapng(self) -> Iterator[Frame]:
        # Not dpkt's reader, which takes every packet for one of the first interface.
        at, order = 0, "<"
        links: list[int] = []
        while at < len(self.data) and len(head := self._record(at, 12)) == 12:
            if head.startswith(_SECTION):
                order, links = ">" if head[8] == 0x1A else "<", []
            kind, length = struct.unpack_from(f"{order}II", head)
            if length < 12 or length % 4:
                raise self._damaged()
            block, at = self._record(at, length), at + length
            if len(block) == length and block[-4:] != head[4:8]:
                raise self._damaged()
            if kind == pcapng.PCAPNG_BT_IDB:
                links.append(struct.unpack_from(f"{order}H", head, 8)[0])
            elif kind == pcapng.PCAPNG_BT_SPB:
                yield Frame(0, links[0], block[12 : length - 4])
            elif kind in (pcapng.PCAPNG_BT_EPB, pcapng.PCAPNG_BT_PB) and len(block) >= 28:
                layout = "I8xI" if kind == pcapng.PCAPNG_BT_EPB else "H10xI"
                interface, size = struct.unpack_from(order + layout, block, 8)
                yield Frame(interface, links[interface], block[28 : 28 + size])


def _ip(link: int, data: bytes) -> tuple[int, Any] | None:
    """The IP packet in a frame, after the interface that the frame itself names."""
    try:
        if link in _BARE:
            data = data[_BARE[link] :]
            return 0, (dpkt.ip6.IP6 if data[0] >> 4 == 6 else dpkt.ip.IP)(data)
        frame = _FRAMED[link](data)
        packet = frame.data
        if link != 1 and frame.ethtype == dpkt.ethernet.ETH_TYPE_8021Q:
            packet = dpkt.ethernet.Ethernet(bytes(12) + b"\x81\0" + data[frame.__hdr_len__ :]).data
    except Exception:  # dpkt raises errors of many kinds on the traffic of other protocols.
        return None
    is_ip = isinstance(packet, dpkt.ip.IP | dpkt.ip6.IP6)
    return (getattr(frame, "intindex", 0), packet) if is_ip else None
