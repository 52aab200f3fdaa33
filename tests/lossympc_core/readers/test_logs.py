"""Logs that are tables or JSON: their counters, their senders and their limits."""

import gzip
import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lossympc
from lossympc_core.errors import InputError
from lossympc_core.loss.syntax import parse_loss
from lossympc_core.readers.text import read_unpacked
from lossympc_core.readers.traces import logs
from lossympc_core.wire.losses import from_wire, to_wire


def profile(content, options=""):
    Path("log").write_bytes(content if isinstance(content, bytes) else content.encode())
    return parse_loss(f"trace log {options}")


def read(content, options=""):
    return "".join(str(int(x)) for x in profile(content, options).arrived)


def refusal(content, options=""):
    with pytest.raises(InputError) as caught:
        profile(content, options)
    return str(caught.value)


def seq(*numbers):
    return "seq\n" + "".join(f"{number}\n" for number in numbers)


def lines(*records):
    return "".join(json.dumps(record) + "\n" for record in records)


def things(device, count):
    message = {"f_port": 1, "rx_metadata": [{"rssi": -90}]} | ({"f_cnt": count} if count else {})
    return {"result": {"end_device_ids": {"device_id": device}, "uplink_message": message}}


def chirp(count):
    return {"deviceInfo": {"devEui": "01"}, "fPort": 2} | ({"fCnt": count} if count else {})


TWO = "src,seq\nA,1\nB,1\nA,2\nA,3\nA,4\nB,4\n"
SPACED = 'Sent by,start,seq\n"rig, 1",x,1\nrig 2,x,1\n"rig, 1",x,3\nrig 2,x,2\nrig 2,y,9\n'
WIRESHARK = """"No.","Time","Source","Protocol","Length","Info"
"1","0.00","192.0.2.1","RTP","214","PT=PCMU, SSRC=0x1, Seq=700, Time=160"
"3","0.02","192.0.2.1","RTP","214","PT=PCMU, SSRC=0x1, Seq=701, Time=320"
"4","0.03","192.0.2.7","ARP","42","Who has 192.0.2.1? Tell 192.0.2.7"
"7","0.04","192.0.2.1","RTP","214","PT=PCMU, SSRC=0x1, Seq=702, Time=480"
"8","0.08","192.0.2.1","RTP","214","PT=PCMU, SSRC=0x1, Seq=704, Time=800"
"""
STREAMS = WIRESHARK + '"9","0.09","192.0.2.1","RTP","214","PT=PCMU, SSRC=0x2, Seq=5, Time=1"\n'
ROSTOPIC = """%time,field.header.seq,field.header.stamp,field.header.frame_id,field.range
1700000000100000000,41,1700000000090000000,{0},0.52
1700000000200000000,42,1700000000190000000,{0},0.53
1700000000400000000,44,1700000000390000000,{0},0.55
"""
THINGS = lines(things("a", 0), things("b", 7), things("a", 2), things("b", 8), things("a", 3))
RECORDS = [{"at": 1700000000 + n, "up": {"fcnt": n}} for n in (10, 11, 14)]
READINGS = [
    (TWO, "where src=A", "1111"),
    (TWO, "WHERE Src = b", "1001"),
    (TWO, "where src=*", "1111"),
    (TWO.partition("\n")[2], "column=2 where 1=B", "1001"),
    (SPACED, 'where "Sent by"="rig, 1"', "101"),
    (SPACED, "where Sent by=rig 2 where start=x", "11"),
    (SPACED, "where 'Sent by'='rig 2' and 'start'=x column=seq", "11"),
    ("node,ok\n1,1\n2,0\n1,0\n2,0\n", "where node=1", "10"),
    (WIRESHARK, "", "11101"),
    (STREAMS, "where SSRC=0x1", "11101"),
    *((ROSTOPIC.format(frame), "", "1101") for frame in ("1", "base_link", "")),
    (ROSTOPIC.format(1).replace("\n", ",\n"), "", "1101"),
    ("# saved today\n" + lines(*RECORDS), "", "11001"),
    (lines(*({"fCnt": n, "object": {"error": n % 2}} for n in (4, 5, 6))), "", "111"),
    ("frame.number,rtp.seq\n1,7\n5,8\n6,10\n", "", "1101"),
    (seq(4093, 4094, 4095, 0, 2), "", "111101"),
    (seq(1021, 1023, 0, 2), "", "101101"),
    (seq(13, 14, 15, 0, 1, 3), "", "1111101"),
    (seq(0, 1, 2, 3, 0, 2, 3, 0), "bits=2", "111110111"),
    *((seq(254, 255, 40, 41), x, "11" + 40 * "0" + "11") for x in ("", "bits=8")),
    (seq(199, 200, 100, 101), "bits=8", "11" + 155 * "0" + "11"),
    (seq(500, 501, 502, 1, 2, 4), "bits=none", "1111101"),
    (seq(500, 501, 502, 1), "bits=9", "111" + 10 * "0" + "1"),
    (seq(1, 2, 3, 4, 1, 5), "", "11111"),
    (seq(1, 5, 2, 3, 4, 7), "", "1111101"),
    (seq(9, 8, 6, 5), "", "11011"),
    (THINGS, "where device_id=a", "1011"),
    (THINGS, "where result.end_device_ids.device_id=b column=f_cnt", "11"),
    (lines({"devAddr": "x"}, chirp(0), {"margin": 7}, chirp(2)), "", "101"),
    (lines(*RECORDS), "", "11001"),
    (gzip.compress(lines(*RECORDS).encode(), mtime=0), "", "11001"),
    (json.dumps(RECORDS, indent=2), "", "11001"),
    (json.dumps({"total": 3, "result": RECORDS[::-1]}), "", "11001"),
    ("".join(json.dumps(one, indent=1) for one in RECORDS), "", "11001"),
    ('{"t": [0.1, 0.2], "seq": [4, 6]}', "", "101"),
    ('{"seq": {"0": 4, "1": 6}}', "", "101"),
    ("[true, false, true]", "", "101"),
    ("[3, 4, 6]", "", "1101"),
    ("[0.5] 3\n[0.6] 4\n[0.7] 6\n", "", "1101"),
]


@pytest.mark.parametrize(("content", "options", "expected"), READINGS, ids=range(len(READINGS)))
def test_readings_and_their_spelling(content, options, expected):
    assert read(content, options) == expected
    first = profile(content, options)
    for again in (parse_loss(first.text), from_wire(to_wire(first))):
        assert (again.text, again.start) == (first.text, None)
        assert np.array_equal(again.arrived, first.arrived)


REFUSALS = [
    (TWO, "", "'A' (4 rows), 'B' (2 rows). Choose one, as in where src=A, or write where src=*"),
    *((TWO.replace("src", name), "", f"where {name}=A") for name in ("zz", "s")),
    ("zz,seq\nA,1\nA,2\nA,3\nB,11\nB,12\n", "", "where zz=A"),
    ("zz,seq\n7,1\n9,501\n7,2\n9,502\n7,3\n", "", "where zz=7"),
    ("zz,seq,ok\nA,1,1\nB,1,0\nA,2,1\nB,2,0\n", "column=ok", "where zz=A"),
    ("node,ok\n1,1\n2,0\n1,0\n2,0\n", "", "where node=1"),
    ("0 5\n1 100\n0 6\n1 101\n0 8\n1 102\n", "", "could be column 1 or column 2"),
    (seq(1, 1000, 2, 1001, 3, 1002), "", "two counts"),
    (STREAMS, "", "where Info.ssrc=0x1"),
    (THINGS, "", "where result.end_device_ids.device_id=a"),
    (TWO, "where src=C", "Choose from 'A' (4 rows)"),
    (TWO, "where scr=A", "Did you mean 'src'"),
    (TWO, "where src", "cannot read the options"),
    *(
        (f"{name},Length\n1,60\n2,60\n5,60\n", "", "no column clearly")
        for name in ("No.", "#", "frame.number", "millis", "uptime_s", "row")
    ),
    ("1700000001,-70\n1700000002,-71\n1700000004,-70\n", "", "no column clearly"),
    ("n,rssi\n101,-70\n102,-71\n103,-70\n", "", "no column clearly"),
    ("tcp.seq\n1\n1461\n2921\n", "", "counts time or bytes"),
    (seq(500, 501, 502, 1, 2, 3), "", "bits=none for a restart, or bits=9 for a wrap-around"),
    (seq(*range(1, 101), 1), "", "line 102: the sequence number falls from 100 to 1"),
    (seq(1, 2, 3, 4, 5, *range(1, 100)), "", "line 7: the sequence number falls from 5 to 1"),
    (seq(20, 21, *range(1, 100)), "", "falls from 21 to 1"),
    (seq(64000, 64001, 0, 1), "", "1,534 were lost"),
    (seq(500, 501, 0, 1), "bits=16", "split the file"),
    (seq(1, 300), "bits=8", "does not fit in 8 bits"),
    (seq(1, 3), "bits=99", "bits=2 to bits=32"),
    ("ok\n1\n0\n", "bits=8", "does not apply"),
    (lines(*RECORDS)[:-5], "", "line 3: it is not valid JSON"),
    ('[{"seq": 1}, {"seq": null}, {"seq": 3}]', "", "record 2: column 1 holds 'null'"),
    ('{"a": [{"seq": 1}], "b": [{"seq": 1}]}', "", "several lists: 'a', 'b'"),
    ("[" * 100_000, "", "nested too deeply"),
]


@pytest.mark.parametrize(("content", "options", "words"), REFUSALS, ids=range(len(REFUSALS)))
def test_refusals(content, options, words):
    assert words in refusal(content, options)


def sent(rng, size, first):
    """The numbers that one sender gets through, some twice and some late, and their fates."""
    arrived = rng.random(size) > rng.uniform(0, 0.4)
    arrived[[0, -1]] = True
    numbers = np.repeat(np.flatnonzero(arrived), 1 + (rng.random(arrived.sum()) < 0.1))
    late = numbers + 3 * (rng.random(len(numbers)) < 0.05)
    return first + numbers[np.argsort(late, kind="stable")], arrived


@pytest.mark.parametrize("bits", [6, 8, 10, 12, 16, 32])
def test_a_simulated_link_is_read_back_whatever_else_is_logged(bits):
    rng = np.random.default_rng(bits)
    for _ in range(10):
        numbers, arrived = sent(rng, 600, 2**bits - int(rng.integers(1, 60)))
        rows = (f"{n % 2**bits},{rng.integers(2)},{rng.integers(16)}\n" for n in numbers)
        found = profile("seq,a,b\n" + "".join(rows), f"bits={bits}" * (bits in (6, 10)))
        assert np.array_equal(found.arrived, arrived)


@pytest.mark.parametrize("offset", [0, 3, 700, 50_000])
@pytest.mark.parametrize("pace", [0, 1, 3])
def test_simulated_senders_are_told_apart_under_any_name(offset, pace):
    rng = np.random.default_rng([offset, pace])
    (a, _), (b, arrived) = sent(rng, 300, 0), sent(rng, 300, offset)
    rows = [(i, "p", n) for i, n in enumerate(a)]
    rows += [(i * pace if pace else 1000 + i, "q", n) for i, n in enumerate(b)]
    content = "zz,seq\n" + "".join(f"{who},{n}\n" for _, who, n in sorted(rows))
    assert "2 senders in 'zz'" in refusal(content)
    assert np.array_equal(profile(content, "where zz=q").arrived, arrived)


def test_gzip_unpacks_no_further_than_the_limit():
    Path("log").write_bytes(gzip.compress(b"1\n" * 500))
    assert len(read_unpacked(Path("log"), 1000)) == 1000
    with pytest.raises(InputError, match="unpacks to more than"):
        read_unpacked(Path("log"), 999)


@pytest.mark.parametrize(
    "make",
    [
        lambda: "1\n" * 11_000_000,
        lambda: "1," * 11_000_000,
        lambda: "[" + "1," * 11_000_000 + "1]",
        lambda: "seq\n" + seq(*range(0, 2**16, 6))[4:] * 170,
        lambda: seq(*range(10**14, 10**14 + 12_000_000, 20)),
    ],
)
def test_what_is_past_the_limit_is_refused_without_parsing_it_all(make, monkeypatch):
    parse = logs._table
    monkeypatch.setattr(logs, "_table", lambda x, y: parse(x, y) if len(x) < 10**6 else 1 / 0)
    assert "the limit is 10,000,000" in refusal(make())


def test_sampling_refuses_no_long_log_that_is_within_the_limit(monkeypatch):
    monkeypatch.setattr(logs, "LONG", 2**17)
    monkeypatch.setattr(logs, "PIECES", 20)
    monkeypatch.setattr(logs, "MAX_TRACE_PACKETS", 40_000)
    numbers, arrived = sent(np.random.default_rng(0), 40_000, 0)
    content = "seq,phase\n" + "".join(f"{n % 4096},{n // 5000}\n" for n in np.unique(numbers))
    assert len(content) > logs.LONG
    assert np.array_equal(profile(content).arrived, arrived)


def read_or_refused(content, options):
    try:
        found = profile(content, options)
    except InputError as error:
        assert str(error).encode()
    else:
        assert len(found.arrived)
        assert parse_loss(found.text).text == found.text


BITS = [*'019,;\t "\n{}[]:=-.', "seq", "null", "\\ud800", "1e999", "9" * 17, '"fcnt":', "[]", "{}"]
PIECE = st.sampled_from(BITS).map(str.encode) | st.binary(max_size=3)


@settings(max_examples=200)
@given(
    st.sampled_from(READINGS),
    st.lists(st.tuples(st.integers(0, 999), st.integers(0, 9), PIECE), min_size=1, max_size=4),
)
def test_a_damaged_log_is_read_or_refused(good, edits):
    data = good[0] if isinstance(good[0], bytes) else good[0].encode()
    for at, length, piece in edits:
        at %= len(data) + 1
        data = data[:at] + piece + data[at + length :]
    read_or_refused(data, good[1])


@settings(max_examples=150)
@given(st.sampled_from([b"", b"\x1f\x8b\x08", b'{"', b"[["]), st.binary(max_size=40))
def test_any_bytes_are_read_or_refused(start, rest):
    read_or_refused(start + rest, "")


@settings(max_examples=200)
@given(
    st.lists(st.integers(0, 20) | st.integers(0, 300) | st.integers(0, 2**53), max_size=40),
    st.sampled_from(["", "bits=none", "bits=2", "bits=9", "bits=32"]),
)
def test_any_numbers_are_read_or_refused(numbers, options):
    read_or_refused(seq(*numbers), options)


WORDS = [" where ", " and ", " column=", " bits=", " start=", "src", "A", "seq", *"=*\"' ,1“”"]


@settings(max_examples=200)
@given(st.lists(st.sampled_from(WORDS), max_size=10).map("".join))
def test_any_options_are_read_or_refused(options):
    read_or_refused(TWO, "where src=A" + options)


def test_options_hold_in_a_run_and_its_folder_needs_no_log(no_reports):
    Path("log").write_text(SPACED)
    text = 'trace log bits=8 where "Sent by"="rig, 1"'
    settings = {"channel.loss": text, "controller.link": text, "run.steps": 6}
    lossympc.run(lossympc.load_scenario("pendulum", settings), in_process=True, out="out")
    Path("log").unlink()
    again = lossympc.load_scenario("out")
    assert again.channel.loss.arrived.tolist() == [True, False, True]
    assert again.controller.link.arrived.tolist() == [True, False, True]


@pytest.mark.parametrize(
    "content",
    [
        "seq,status\n254,ok\n255,lost\n0,lost\n1,ok\n",
        "seq,status\n1,ok\n2,timeout\n3,timeout\n5,ok\n",
        "seq,rtt\n254,2.5\n255,\n0,\n1,2.1\n",
        "seq,rtt_ms\n1,0\n2,-1\n3,-1\n4,2.2\n",
        "seq,rx_time\n0,2.0\n1,0\n2,0\n3,2.3\n",
        lines(*({"seq": k, "rtt": rtt} for k, rtt in enumerate([1.2, None, None, 4.2]))),
    ],
)
def test_a_column_that_tells_of_losses_is_never_passed_over(content):
    assert "column=2" in refusal(content)
    assert read(content, "column=2") == "1001"


@pytest.mark.parametrize("name", ["packetloss", "pktloss", "islost", "undelivered", "erasure"])
def test_a_name_for_losses_makes_1_a_loss(name):
    assert read(f"{name}\n0\n0\n1\n0\n") == "1101"


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("lost_seq\n3\n17\n18\n42\n", "list the lost packets"),
        ("robot,seq\n" + "".join(f"1.0,{k}\n2.0,{k + k // 3}\n" for k in range(9)), "2 senders"),
        (",n,v\n0,0,0.6\n1,1,0.3\n3,2,0.8\n4,3,0.1\n", "could be column 1 or column 2"),
    ],
)
def test_what_only_looks_like_one_count_of_arrivals_is_refused(content, words):
    assert words in refusal(content)


def test_a_counter_may_be_hexadecimal_or_stand_beside_a_database_s_id():
    assert read("seq,v\n0x9,1.5\n0xA,1.5\n0xC,1.5\n") == "1101"
    assert read("id,packet\n100,0\n101,1\n104,2\n") == "111"


def test_an_outage_of_nearly_a_whole_range_is_mentioned():
    numbers = [k % 256 for k in range(1000) if not 400 <= k < 640]
    assert "outage of nearly a whole range" in profile(seq(*numbers)).reading
    assert "outage" not in profile(seq(*(k // 2 % 256 for k in range(1000)))).reading


@pytest.mark.parametrize("delays", [("", 0.1, 0.2), (-0.2, 0.1, -0.3)])
def test_a_first_interval_or_a_skewed_clock_is_no_loss(delays):
    assert read("seq,delay\n1,{}\n2,{}\n4,{}\n".format(*delays)) == "1101"


def test_wireshark_s_requests_without_a_response_are_lost():
    remarks = ["no response found!" if k in (3, 4) else f"reply in {2 * k}" for k in range(1, 13)]
    rows = (f'{2 * k},"Echo (ping) request seq={k} ({x})"\n' for k, x in enumerate(remarks, 1))
    content = "No.,Info\n" + "".join(rows)
    assert "column=2" in refusal(content)
    assert read(content, "column=2") == "110011111111"
