"""Captures as traces. They are written here from the formats' specifications, without dpkt."""

import gzip
import struct
import sys
from ipaddress import ip_address
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lossympc_core.errors import InputError
from lossympc_core.loss.syntax import parse_loss

A, B, C = "192.0.2.1", "192.0.2.2", "192.0.2.3"


def read(content, options=""):
    Path("capture").write_bytes(content)
    trace = parse_loss(f"trace capture {options}")
    return "".join(str(int(x)) for x in trace.arrived), trace.reading


def ip(protocol, data, src=A, dst=B):
    ends = ip_address(src).packed + ip_address(dst).packed
    if ":" in src:
        return struct.pack(">IHBB", 6 << 28, len(data), protocol, 64) + ends + data
    return struct.pack(">BxH4xBB2x", 0x45, 20 + len(data), 64, protocol) + ends + data


def udp(data, port=5004):
    return ip(17, struct.pack(">HHH2x", 4000, port, 8 + len(data)) + data)


def rtp(*numbers, ssrc=7):
    return [udp(struct.pack(">BBHII", 0x80, 96, x, 160 * x, ssrc) + bytes(20)) for x in numbers]


def mavlink(number, version=2, system=1, signed=False):
    if version == 1:
        return bytes([0xFE, 9, number, system, 1, 0]) + bytes(9 + 2)
    return bytes([0xFD, 9, signed, 0, number, system, 1, 0, 0, 0]) + bytes(9 + 2 + 13 * signed)


def pings(script, src=A, dst=B):
    """`>1` is request 1, and `<1` its reply."""
    protocol, kinds = (58, {">": 128, "<": 129}) if ":" in src else (1, {">": 8, "<": 0})
    return [
        ip(protocol, struct.pack(">B3xHH", kinds[x[0]], 9, int(x[1:])), *(src, dst)[::way])
        for x in script.split()
        for way in [1 if x[0] == ">" else -1]
    ]


ETHERNET = bytes(12) + b"\x08\0"
LINKS = [
    (1, ETHERNET),
    (1, bytes(12) + b"\x81\0\0\5\x08\0"),
    (1, bytes(12) + b"\x88\xa8\0\4\x81\0\0\5\x08\0"),
    (113, bytes(14) + b"\x08\0"),
    (113, bytes(14) + b"\x81\0\0\5\x08\0"),
    (276, b"\x08\0" + bytes(18)),
    (0, b"\2\0\0\0"),
    (108, b"\0\0\0\2"),
    (101, b""),
]


def pcap(packets, link=101, header=b"", order="<", magic=0xA1B2C3D4):
    frames = [header + x for x in packets]
    records = (struct.pack(f"{order}8xII", len(x), len(x)) + x for x in frames)
    return struct.pack(f"{order}IHH8xII", magic, 2, 4, 65535, link) + b"".join(records)


def pcapng(packets, link=101, header=b"", order="<"):
    """The packets are on a second interface, of another link type than the first."""

    def block(kind, layout, *values, data=b""):
        body = struct.pack(order + layout, *values) + data + bytes(-len(data) % 4)
        size = struct.pack(f"{order}I", len(body) + 12)
        return struct.pack(f"{order}I", kind) + size + body + size

    start = block(0x0A0D0D0A, "IHHq", 0x1A2B3C4D, 1, 0, -1)
    start += block(1, "H6x", 127) + block(1, "H6x", link) + block(4, "4x")
    frames = [header + x for x in packets]
    return start + b"".join(block(6, "I8xII", 1, len(x), len(x), data=x) for x in frames)


@pytest.mark.parametrize(("link", "header"), LINKS)
def test_links_and_containers(link, header):
    packets = rtp(65534, 0, 65535, 0, 3)
    files = [write(packets, link, header, order) for write in (pcap, pcapng) for order in "<>"]
    for file in [*files, gzip.compress(files[-1]), pcap(packets, link, header, magic=0xA1B23C4D)]:
        assert read(file)[0] == "111001"


DNS = [udp(bytes([0x80 + x, 0, 1, 0, 0, 1]) + bytes(20), 53) for x in range(4)]
RTCP = [udp(bytes([0x80, 200, 0, 6 + x]) + bytes(24)) for x in range(3)]
MAVLINK = [udp(mavlink(254, 1) + mavlink(255, signed=True) + mavlink(0)), udp(mavlink(3))]
GOOD = [
    (DNS + rtp(1, 2) + RTCP + rtp(4), "1101", "RTP src=192.0.2.1 dst=192.0.2.2"),
    (MAVLINK, "111001", "sysid=1 compid=1"),
    (pings(">65535 >0 <0 >1 >2 <1 <2 <2 >3"), "01110", "may have stopped"),
    (pings(">1 <1 >3 <3", "2001:db8::1", "2001:db8::2"), "101", "request is missing too"),
    (pings("<1 <3"), "101", "each reply alone"),
]


@pytest.mark.parametrize(("packets", "expected", "words"), GOOD)
def test_protocols(packets, expected, words):
    arrived, reading = read(pcap(packets))
    assert arrived == expected
    assert words in reading


@pytest.mark.parametrize(
    ("packets", "words", "option", "expected"),
    [
        (rtp(1, 3) + rtp(1, 2, 3, ssrc=8), "2 streams: stream 2 is RTP", "stream=1", "101"),
        (rtp(1, 3) + rtp(1, 2, ssrc=8), "ssrc=0x00000008, 2 packets", "ssrc=0x00000008", "11"),
        (MAVLINK + [udp(mavlink(x, system=2)) for x in (5, 7)], "2 streams", "sysid=2", "101"),
        (pings(">1 <1 >3 >5 <5") + pings(">2 <2 >4 <4", dst=C), "2 streams", f"dst={B}", "101"),
        (pings(">1 <1 >2 >3 <3 >4 >1 >2 <2 >3 >4"), "bits=none", "", "10100100"),
        (pings(">1 >2 >4"), "100%, or add where type=request", "type=request", "1101"),
    ],
)
def test_what_needs_an_option(packets, words, option, expected):
    with pytest.raises(InputError, match=words):
        read(pcap(packets))
    assert read(pcap(packets), f"where {option}" if option else "bits=none")[0] == expected


@pytest.mark.parametrize("write", [pcap, pcapng])
def test_a_cut_in_the_last_packet_is_named_and_adds_no_loss(write):
    whole = write(rtp(1, 3, 4))
    for end in range(len(write(rtp(1, 3))) + 1, len(whole)):
        arrived, reading = read(whole[:end])
        assert arrived in ("101", "1011")
        assert "ends in the middle of a packet" in reading


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (pcap(DNS), "no stream of RTP"),
        (pcap(rtp(1, 2), link=127), "link type 127"),
        (pcap([*MAVLINK, udp(mavlink(4)[:12]), udp(mavlink(4)[12:] + mavlink(5))]), "split"),
        (pcap(rtp(1, 2)) + b"\xff" * 99, "damaged"),
        (pcapng(rtp(1, 2)) + bytes(99), "damaged"),
        (pcap(rtp(1, 2)) + bytes(99), "damaged"),
        (pcap([])[:10], "damaged"),
    ],
    ids=range(7),
)
def test_refusals(content, words):
    with pytest.raises(InputError, match=words):
        read(content)


def test_without_dpkt(monkeypatch):
    monkeypatch.setitem(sys.modules, "dpkt", None)
    monkeypatch.delitem(sys.modules, "lossympc_core.readers.traces.capture_files", raising=False)
    with pytest.raises(InputError, match=r"pip install 'lossympc\[pcap\]'"):
        read(pcap(rtp(1, 2)))


SAMPLES = [write(x[0]) for write in (pcap, pcapng) for x in GOOD]
SAMPLES += [pcap(rtp(1, 2, 4), *link) for link in LINKS]
EDITS = st.lists(st.tuples(st.integers(4, 600), st.binary(min_size=1, max_size=4)), max_size=6)


@settings(max_examples=300)
@given(st.sampled_from(SAMPLES), EDITS, st.binary(max_size=40))
def test_a_damaged_capture_is_a_trace_or_is_refused(content, edits, tail):
    for at, new in edits:
        at %= len(content)
        content = content[:at] + new + content[at + len(new) :]
    try:
        arrived, reading = read(content + tail)
    except InputError:
        return
    assert reading.endswith(f"{arrived.count('0'):,} of {len(arrived):,} lost")
