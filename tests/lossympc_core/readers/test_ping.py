"""The output of ping and fping as traces."""

import re
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lossympc_core.errors import InputError
from lossympc_core.loss.syntax import parse_loss
from lossympc_core.readers.traces.options import Options
from lossympc_core.readers.traces.ping import read_ping


def read(content, options=""):
    Path("log").write_bytes(content if isinstance(content, bytes) else content.encode())
    trace = parse_loss(f"trace log {options}")
    return "".join(str(int(x)) for x in trace.arrived), trace.reading


def echo(*numbers, host="192.0.2.1", after=""):
    return "".join(f"64 bytes from {host}: icmp_seq={x} ttl=64 time=1 ms{after}\n" for x in numbers)


def totals(sent, received, name="host"):
    return f"\n--- {name} ping statistics ---\n{sent} packets transmitted, {received} received\n"


def fping(*numbers, host="a", loss=0):
    return "".join(f"{host} : [{x}], 64 bytes, 3.1 ms (3.1 avg, {loss}% loss)\n" for x in numbers)


def windows(*lines, counts=None):
    text = "Pinging host [192.0.2.1] with 32 bytes of data:\n" + "".join(lines)
    return text + (statistics(*counts) if counts else "")


def statistics(sent, received):
    return (
        f"\nPing statistics for 192.0.2.1:\n    Packets: Sent = {sent}, Received = {received}, "
        f"Lost = {sent - received} (50% loss),\nApproximate round trip times in milli-seconds:\n"
        "    Minimum = 0ms, Maximum = 0ms, Average = 0ms\n"
    )


LINUX = "PING host (192.0.2.1) 56(84) bytes of data.\n"
OTHER = "PING other (192.0.2.2) 56(84) bytes of data.\n"
V6 = echo(1, 2, 4, host="2001:db8::2")
REPLY, TIMEOUT = "Reply from 192.0.2.1: bytes=32 time<1ms TTL=64\n", "Request timed out.\n"
ROUTER = "Reply from 192.0.2.9: TTL expired in transit.\n"
INTERLEAVED = LINUX + OTHER + echo(1) + echo(2, host="192.0.2.2") + echo(3) + totals(3, 1, "other")

GOOD = [
    ("PING 2001:db8::2(2001:db8::2) from 2001:db8::1 eth0: 56 data bytes\n" + V6, "1101", "1 to 4"),
    ("PING 2001:db8::2 (2001:db8::2) from ::1 : 56 data bytes\n" + V6, "1101", "at the end"),
    ("PING6(56=40+8+8 bytes) ::1 --> 2001:db8::2\n" + V6, "01101", "0 to 4"),
    ("PING host (192.0.2.1) from 192.0.2.5: 56 data bytes\n" + echo(1), "01", ""),
    ("PING a (192.0.2.1): 56 data bytes\n" + echo(0, 2).replace("icmp_", ""), "101", ""),
    (LINUX + "92 bytes from 192.0.2.9: icmp_seq=1 Time to live exceeded\n" + echo(2), "01", ""),
    (LINUX + echo(1) + echo(2, after=" (BAD CHECKSUM!)") + totals(2, 1), "10", ""),
    (LINUX + echo(1) + echo(2, host="192.0.2.3"), "11", "replies from 192.0.2.3 too"),
    (
        "PING a (192.0.2.1) 56(84) Bytes Daten.\n"
        "64 Bytes von 192.0.2.1: icmp_seq=2 ttl=64 Zeit=1 ms"
        "\n\n--- a Ping-Statistiken ---\n3 Pakete übertragen, 1 empfangen, 66% Paketverlust\n",
        "010",
        "",
    ),
    (LINUX + echo(1, 65535, 1) + totals(65538, 3), None, "65,535 of 65,538"),
    (LINUX + echo(1) + "64 bytes from 192.0.2.1: icmp_seq=3 tt", "101", ""),
    (echo(30000, 30002) + "64 bytes from 192.0.2.1: icmp_seq=30", "101", "cut off"),
    (LINUX + echo(1) + totals(2, 1) + LINUX + echo(2), "1001", "joining 2 runs"),
    (fping(0) + "a : [1], timed out (3.1 avg, 50% loss)\n" + fping(2), "101", "fping to a"),
    (fping(1) + "a : duplicate for [1]\n\na : xmt/rcv/%loss = 3/1/66%\n", "010", ""),
    (fping(3, loss=75), "0001", ""),
    (fping(7, 9), "101", "7 to 9"),
    (fping(0, 2, 0, 1), "10111", "joining 2 runs"),
    (fping(0) + "[06:00:01]\na : xmt/rcv/%loss = 1/1/0%\n" + fping(2), "101", "0 to 2"),
    ("192.0.2.1 : 0.31 - 120 -\n", "1010", ""),
    ("Hardware error.\n" + REPLY + "No resources.\n" + REPLY, "0101", "'No resources.'"),
    (windows(REPLY, ROUTER, TIMEOUT, counts=(3, 2)), "100", "Windows counts them as received"),
    (windows(REPLY, "IP error 11050\n", REPLY, counts=(3, 2)), "101", ""),
    (windows(REPLY, "moved the robot\n", REPLY, counts=(2, 2)), "11", ""),
    (windows(REPLY, "moved the robot\n", REPLY), "11", "passing over"),
    (windows(REPLY, TIMEOUT, "Reply from 192.0."), "10", "cut off"),
    (windows(REPLY, "робот уехал\n", REPLY, "Ping statistics for 192.0."), "11", "of line 3"),
    (windows(TIMEOUT, "Reply from 192.0.2.1: bytes=32 ti"), "01", ""),
    (windows(REPLY, counts=(1, 1)) + "Control-Break\n" + TIMEOUT + REPLY, "101", ""),
    ("(c) Microsoft.\nC:\\>ping a\n" + 2 * windows(REPLY, TIMEOUT, counts=(2, 1)), "1010", ""),
    (REPLY + TIMEOUT + statistics(9, 5), "10", "ping counted 9 requests, but the file has 2"),
    ("".join(f"23.12.2026 6:00:01 - {x}" for x in ("\n", REPLY, TIMEOUT, REPLY)), "101", ""),
]


@pytest.mark.parametrize(("content", "expected", "words"), GOOD, ids=range(len(GOOD)))
def test_readings(content, expected, words):
    arrived, reading = read(content)
    assert expected in (arrived, None)
    assert words in reading


# The code page, then the first line, a reply, a failure, a router's reply and the counts.
LANGUAGES = [
    "cp850|Envoi d'une requête 'Ping'  @ avec 32 octets de données\u00a0:"
    "|Réponse de @\u00a0: octets=32 temps=3 ms TTL=64|Délai d'attente de la demande dépassé."
    "|Réponse de 192.0.2.9\u00a0: Impossible de joindre l'hôte de destination."
    "|Paquets\u00a0: envoyés = 4, reçus = 2, perdus = 2 (perte 50%),",
    "cp866|Обмен пакетами с @ по с 32 байтами данных:|Ответ от @: число байт=32 время<1мс TTL=64"
    "|Превышен интервал ожидания для запроса.|Ответ от 192.0.2.9: Заданный узел недоступен."
    "|Пакетов: отправлено = 4, получено = 2, потеряно = 2\n    (50% потерь)",
    "cp932|@ に ping を送信しています 32 バイトのデータ:"
    "|@ からの応答: バイト数 =32 時間 =3ms TTL=64"
    "|要求がタイムアウトしました。|192.0.2.9 からの応答: 宛先ホストに到達できません。"
    "|パケット数: 送信 = 4、受信 = 2、損失 = 2 (50% の損失)、",
    "cp949|Ping @ 32바이트 데이터 사용:"
    "|@의 응답: 바이트=32 시간<1ms TTL=63|요청 시간이 만료되었습니다."
    "|192.0.2.9의 응답: 연결할 수 없습니다.|패킷: 보냄 = 4, 받음 = 2, 손실 = 2 (50% 손실),",
    "cp950|Ping @ (使用 32 位元組的資料):|回覆自 @: 位元組=32 時間=3ms TTL=64|要求等候逾時。"
    "|回覆自 192.0.2.9: 目的地主機無法連線。|封包: 已傳送 = 4，已收到 = 2, 已遺失 = 2 (50% 遺失)，",
    "gbk|正在 Ping @ 具有 32 字节的数据:|来自 @ 的回复: 字节=32 时间=3ms TTL=64|请求超时。"
    "|来自 192.0.2.9 的回复: 无法访问目标主机。"
    "|数据包: 已发送 = 4，已接收 = 2，丢失 = 2 (50% 丢失)，",
]


@pytest.mark.parametrize("address", ["192.0.2.1", "fe80::1%3"])
@pytest.mark.parametrize("language", LANGUAGES, ids=lambda x: x.split("|")[0])
def test_windows_in_any_language(language, address):
    page, banner, reply, failure, router, counts = language.replace("@", address).split("|")
    # Over IPv6, a reply has neither a size nor a TTL.
    reply = re.sub(r"(?<=: )[^=]+=32 | TTL=\d+", "", reply) if ":" in address else reply
    body = [failure, reply, router, failure]
    for lines in (body, [banner, *body], [banner, *body, "", f"Ping {address}:", counts]):
        for encoding in (page, "utf-8", "utf-16"):
            assert read("\r\n".join(lines).encode(encoding))[0] == "0100"
    assert read(f"{banner}\n{failure}\n{failure}\n".encode(page))[0] == "00"


@pytest.mark.parametrize(
    ("content", "option", "expected"),
    [
        (INTERLEAVED, "host=host", "101"),
        (INTERLEAVED, "host=other", "010"),
        (echo(1) + echo(2, host="192.0.2.2") + echo(3), "host=192.0.2.1", "101"),
        (fping(0) + fping(1, host="b ") + fping(2), "host=a", "101"),
        (windows(REPLY) + windows(TIMEOUT).replace(".1]", ".2]"), "run=2", "0"),
    ],
)
def test_several_hosts_need_where(content, option, expected):
    with pytest.raises(InputError, match=r"2 hosts: .*where host="):
        read(content)
    assert read(content, f"where {option}")[0] == expected
    with pytest.raises(InputError, match="Choose from"):
        read(content, "where host=absent")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (LINUX, "shows no request"),
        (
            LINUX + echo(1, 2, 3) + totals(2, 3),
            "3 replies to 2 requests, but the file shows 3 to 3",
        ),
        (echo(1, 3, 1, 2), "one run of ping or several"),
        (echo(500, 501, 1), "one run of ping or several"),
        (echo(30000, 30001, 1), "one run of ping or several"),
        ("a : xmt/rcv/%loss = 3/2/33%\n", "without -q"),
        (windows(REPLY, TIMEOUT, counts=(3, 1)), "1 replies to 3 requests"),
        (windows(REPLY, TIMEOUT, counts=(2, 2)), "the file shows 1 to 2"),
        (REPLY + TIMEOUT + REPLY.replace(".1:", ".2:"), "names no host"),
    ],
)
def test_refusals(content, words):
    with pytest.raises(InputError, match=words):
        read(content)


@pytest.mark.parametrize("line", ["at=192.0.2.1 n={} rtt=3ms", "Reply from ::1: seq={} time=3ms"])
def test_another_log_with_addresses_and_times_is_not_taken_for_windows(line):
    assert read_ping("\n".join(map(line.format, (1, 2, 5))), "log", Options()) is None


@pytest.mark.parametrize("log", [LINUX + echo(9, 11, 12), windows(REPLY, TIMEOUT, REPLY, REPLY)])
def test_a_cut_in_the_last_reply_adds_no_loss(log):
    whole = read(log)[0]
    for end in range(log.rindex("\n", 0, -1), len(log)):
        assert read(log[:end])[0] in (whole, whole[:-1])


SAMPLES = [x[0].encode() for x in GOOD] + [x.replace("|", "\n").encode() for x in LANGUAGES]
INSERTS = st.binary(max_size=3) | st.sampled_from([b"\n", b"9" * 30, b": " * 300, *SAMPLES])
EDITS = st.lists(st.tuples(st.integers(0, 400), st.integers(0, 30), INSERTS), max_size=4)


@settings(max_examples=300)
@given(st.sampled_from(SAMPLES), EDITS)
def test_a_damaged_log_is_a_trace_or_is_refused(log, edits):
    for at, length, new in edits:
        at %= len(log) + 1
        log = log[:at] + new + log[at + length :]
    try:
        arrived, reading = read(log)
    except InputError:
        return
    assert reading.endswith(f"{arrived.count('0'):,} of {len(arrived):,} lost")


TIMES = ("2", "30", None, "20", "150")
TIMED = {
    "unix": "".join(
        f"64 bytes from 192.0.2.1: icmp_seq={k} ttl=64 time={time}.0 ms\n"
        for k, time in enumerate(TIMES, 1)
        if time
    ),
    "translated": "".join(
        f"64 bytes from 192.0.2.1: icmp_seq={k} ttl=64 время={time},0 мс\n"
        for k, time in enumerate(TIMES, 1)
        if time
    ),
    "fping": "".join(
        f"a : [{k}], 64 bytes, {time} ms (3.1 avg, 0% loss)\n"
        for k, time in enumerate(TIMES)
        if time
    ),
    "fping -C": "a : 2.0 30.0 - 20.0 150.0\n",
    **{
        name: windows(*(line.format(time) if time else "Request timed out.\n" for time in TIMES))
        for name, line in {
            "windows": "Reply from 192.0.2.1: bytes=32 time={}ms TTL=64\n",
            "windows, IPv6": "Reply from 2001:db8::1: time={}ms\n",
        }.items()
    },
}


@pytest.mark.parametrize("log", TIMED)
def test_slow_replies_are_mentioned_and_can_count_as_lost(log):
    fates, reading = read(TIMED[log])
    assert fates == "11011" and "25 ms in the median and up to 150 ms: see within=" in reading
    for option in ("within=20ms", "within=0.02 s"):
        fates, reading = read(TIMED[log], option)
        assert fates == "10010" and "2 replies took over 20 ms" in reading


@pytest.mark.parametrize(
    ("content", "option", "words"),
    [
        (echo(1, 2), "within=20", "a time with its unit"),
        (echo(1, 2).replace(" time=1 ms", ""), "within=5ms", "2 of its replies show no time"),
        ("1\n0\n1\n", "within=5ms", "only to the output of ping"),
    ],
)
def test_within_is_refused_without_times(content, option, words):
    with pytest.raises(InputError, match=words):
        read(content, option)


@pytest.mark.parametrize(
    "around", ["$ fping -q -C 4 a\n{}", "{}\n       1 targets\n       1 alive\n"]
)
def test_quiet_fping_among_other_lines(around):
    assert read(around.format("a : 1.23 - - 35.2\n"))[0] == "1001"
