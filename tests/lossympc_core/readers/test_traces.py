"""Trace files, and the readers of text and tables beneath them."""

import gzip
import os
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lossympc_core.errors import InputError
from lossympc_core.loss.syntax import parse_loss
from lossympc_core.readers.tables import parse_number, parse_table
from lossympc_core.readers.text import read_text


def read(content, options=""):
    Path("log.txt").write_bytes(content if isinstance(content, bytes) else content.encode())
    return "".join(str(int(x)) for x in parse_loss(f"trace log.txt {options}").arrived)


def echo(*numbers, before="", after=""):
    line = "{}64 bytes from 192.0.2.1: icmp_seq={} ttl=64 time=0.5 ms{}\n"
    return "".join(line.format(before, number, after) for number in numbers)


LINUX = "PING host (192.0.2.1) 56(84) bytes of data.\n"
MACOS = "PING host (192.0.2.1): 56 data bytes\n"
WINDOWS = """C:\\>ping 192.0.2.1

Pinging 192.0.2.1 with 32 bytes of data:
Request timed out.
Reply from 192.0.2.1: bytes=32 time<1ms TTL=64
Reply from 192.0.2.9: Destination host unreachable.
Reply from 192.0.2.1: bytes=32 time=12ms TTL=64
General failure.

Ping statistics for 192.0.2.1:
    Packets: Sent = 5, Received = 3, Lost = 2 (40% loss),
Approximate round trip times in milli-seconds:
    Minimum = 0ms, Maximum = 12ms, Average = 6ms
"""
GERMAN = """Ping wird ausgeführt für 192.0.2.1 mit 32 Bytes Daten:
Antwort von 192.0.2.1: Bytes=32 Zeit=3ms TTL=64
Zeitüberschreitung der Anforderung.

Ping-Statistik für 192.0.2.1:
    Pakete: Gesendet = 2, Empfangen = 1, Verloren = 1
"""


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        *((f"arrived\n{chr(10).join(x)}\n", x) for x in ("0", "1", "01", "000", "111", "1101")),
        ("1\n0\n0\n1", "1001"),
        ("1,0,0,1\n", "1001"),
        (gzip.compress(b"1\n0\n", mtime=0), "10"),
        ("packet lost\n1\n0\n0", "011"),
        ("# lost\n1.0e+00\n0.0e+00\n", "01"),
        ("t,notReceived\n0.1,TRUE\n0.2,FALSE", "01"),
        ("seq,received\n7,1\n8,0\n9,1", "101"),
        ("0 1\n1 0\n2 1", "101"),
        ("0\n1\n3", "1101"),
        ("time,seq\n0:00:02.5,8\n0:00:03.1,11\n0:00:03.4,10\n0:00:04.0,10\n", "1011"),
        ("0 7\n1 8\n2 5\n4 4\n5 2\n", "111011"),
        (",n,rssi\n0,20,-70\n1,21,-71\n2,24,-69\n", "11001"),
        ("1000 5\n1100 6\n1300 8\n", "1101"),
        ("65533\n65534\n0\n65535\n0\n2\n", "111101"),
        ("seq\n0\n65534\n1\n", "1011"),
        ("seq\n253\n255\n1\n", "10101"),
        ("seq\n65534\n65537\n", "1001"),
        ('sep=;\nLink 3;;\n\n"time";"seq";\n(s);(-);\n0,5;4;\n;;\n# pause\n1,5;6;\n', "101"),
        (LINUX + echo(2, 4) + "6 packets transmitted, 2 received, 66% packet loss", "010100"),
        (
            LINUX
            + "[17.5] no answer yet for icmp_seq=1\n"
            + echo(1, before="[17.6] ")
            + echo(1, after=" (DUP!)")
            + "From 192.0.2.9 icmp_seq=2 Destination Host Unreachable\n",
            "10",
        ),
        (LINUX + "3 packets transmitted, 0 received, 100% packet loss", "000"),
        (MACOS + "Request timeout for icmp_seq 0\n" + echo(1), "01"),
        (MACOS + echo(1) + "3 packets transmitted, 1 packets received", "010"),
        (echo(65534, 0, 65535, 2), "11101"),
        (LINUX + echo(1) + "\x1b[31m2\u00a0packets transmitted, 1 received\x1b[0m", "10"),
        (WINDOWS, "01010"),
        (GERMAN.encode("cp850"), "10"),
    ],
)
def test_readings(content, expected):
    assert read(content) == expected


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "no rows of numbers"),
        ("arrived\n", "no rows of numbers"),
        *((f"lost\n{x}\n1\n0\n0\n", "line 2") for x in ("NaN", "#DIV/0!", "about 0")),
        ("seq,status\n1,ok\n2,lost\n3,ok", "column 2 ('status')"),
        ("seq,rtt\n1,0.5\n2,\n3,0.6", "column 2 ('rtt')"),
        ("arrived\n1\n\n0\n2\n", "line 5: column 1 holds '2', not 0 or 1"),
        ("time,seq\n1,4\n2,\n3,6", "line 3: column 2 holds nothing"),
        ("time,seq\n1,4x\n2,5\n3,6", "line 2"),
        ("a,b\n1,0\n0,1\n", "column 1 ('a') or column 2 ('b')"),
        ("time,seq\n1,5\n2,7\nTotal,12", "line 4: a row of totals"),
        ("5 20\n6 21\n8 25\n", "column=1"),
        ("0 -70\n1 -71\n2 -70\n", "no column clearly"),
        ("seq\n1\n2\n99999999999\n", "the limit is 10,000,000"),
        ("seq\n30000\n30001\n0\n1\n", "line 4: the sequence number falls from 30001 to 0"),
        ("\n".join(map(str, [*range(60), *range(60)])), "line 61"),
        (LINUX + "99999999999 packets transmitted, 0 received", "the limit is"),
        (LINUX + "5 packets transmitted, 4 received", "without -q"),
        (gzip.compress(b"1\n0\n", mtime=0)[:-4], "cut short"),
    ],
)
def test_refusals(content, words):
    with pytest.raises(InputError) as caught:
        read(content)
    assert words in str(caught.value)


def test_options():
    content = "link a,link b\n1,0\n1,1\n"
    assert read(content, "column=2") == read(content, 'COLUMN = "Link B"') == "01"
    assert read(content, "column=link b lost=1") == "10"
    with pytest.raises(InputError, match="no column '3'"):
        read(content, "column=3")


@pytest.mark.parametrize("typed", ["Al's  Log.csv", '"Al\'s  Log.csv"'])
def test_a_path_with_spaces_is_relative_to_the_base(typed):
    base = Path("data")
    base.mkdir()
    (base / "Al's  Log.csv").write_text("seq\n3\n3\n5\n")
    profile = parse_loss(f"TRACE {typed} column=seq", base)
    assert "sequence numbers 3 to 5 in column 1 ('seq'), ignoring 1 duplicate" in profile.reading
    assert parse_loss(profile.text, base).text == profile.text


@pytest.mark.parametrize("ending", ["\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_encodings(encoding, ending):
    Path("file").write_bytes(f"Größe{ending}1{ending}".encode(encoding))
    assert read_text(Path("file")) == "Größe\n1\n"


def test_only_ordinary_files_within_the_limit_are_read():
    Path("big").write_text("12345")
    os.mkfifo("pipe")
    for name, words in ((".", "folder"), ("pipe", "pipe"), ("big", "limit")):
        with pytest.raises(InputError, match=words):
            read_text(Path(name), limit=4)


@pytest.mark.parametrize(
    "text",
    [
        "1.5,-2\n3,4000",
        "a;b\n1,5;−2\n3;4\u00a0000",
        "% model\n 1,5  -2\n 3  4D+03",
        'Model 7\na\tb\t\n"1.5"\t-2\t\n3\t4e3\t',
    ],
)
def test_tables(text):
    assert parse_table(text, "here").matrix().tolist() == [[1.5, -2], [3, 4000]]


@pytest.mark.parametrize("text", ["", "nan", "inf", "1e999", "1_0", "1,5", "1 2"])
def test_what_is_not_a_number(text):
    assert parse_number(text) is None


PIECES = [*'0011259,;\t "#-.\n\n\n', "seq", "lost", "sep=", "65535", "1e300", LINUX, echo(3)]


@settings(max_examples=300)
@given(st.lists(st.sampled_from(PIECES), max_size=30).map("".join) | st.binary(max_size=30))
def test_any_file_is_a_trace_or_is_refused(content):
    try:
        arrived = read(content)
    except InputError:
        return
    assert arrived
