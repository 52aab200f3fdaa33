"""Loss profiles from text."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lossympc_core.errors import InputError
from lossympc_core.loss.syntax import parse_loss
from lossympc_core.wire.losses import from_wire, to_wire

SHOWN = "qdisc netem 8001: dev eth0 root refcnt 2 limit 1000 "


def assert_same(one, other):
    for name in ("text", "start", "transition", "loss", "arrived", "reading"):
        assert np.array_equal(getattr(one, name, None), getattr(other, name, None)), name


@pytest.mark.parametrize(
    ("typed", "text", "rate"),
    [
        (0.4, "40%", 0.4),
        (0.07, "7%", 0.07),
        (0, "0%", 0),
        ("0,4", "40%", 0.4),
        (" LOSS Random 40\u00a0% ", "40%", 0.4),
        ("12,5 %", "12.5%", 0.125),
        ("None", "none", 0),
        ("100%", "100%", 1),
        ("GEmodel 5%, 20,0%", "gemodel 5% 20%", 0.2),
        ("gemodel 30%", "gemodel 30%", 0.3),
        ("state 30%", "state 30%", 0.3),
        ("state 70% 100% 0% 100% 30%", "state 70% 100% 0% 100% 30%", 0.5),
        ("loss pattern 10", "pattern 10", 0.5),
        ("loss none", "none", 0),
        ("0.3", "30%", 0.3),
        ("loss 0.3", "0.3%", 0.003),
        ("loss 1", "1%", 0.01),
        ("loss random 40 0", "40%", 0.4),
        ("loss gemodel 0.5 2%", "gemodel 0.5% 2%", 0.2),
        ("loss state 1", "state 1%", 0.01),
        ("limit 10 delay 0ms loss 1e-05%", "0.00001%", 1e-7),
        ("$ sudo tc qdisc add dev loss0 root handle 1: \\\n netem drop 1 limit 50", "1%", 0.01),
        ("loss gemodel p 5% r 20% 1-h 100% 1-k 0%", "gemodel 5% 20%", 0.2),
        ("gemodel p 5% r 20% 1-h 50% 1-k 0%", "gemodel 5% 20% 50%", 0.1),
        (SHOWN + "loss state p13 5% p31 20% p32 0% p23 100% p14 0% seed 42", "state 5% 20%", 0.2),
        (SHOWN + "loss 2%\n Sent 98 bytes 1 pkt (dropped 0)\n backlog 0b 0p", "2%", 0.02),
        (SHOWN, "0%", 0),
        ("Pattern 110 10", "pattern 11010", 0.4),
    ],
)
def test_spellings(typed, text, rate):
    profile = parse_loss(typed)
    assert (profile.text, profile.loss_rate) == (text, pytest.approx(rate))
    assert_same(profile, from_wire(to_wire(profile)))


@pytest.mark.parametrize(
    ("typed", "words"),
    [
        (40, "write 40%"),
        ("140%", "0% to 100%"),
        ("-1%", "0% to 100%"),
        (float("nan"), "not a loss profile"),
        (True, "not a loss profile"),
        ("", "not a loss profile"),
        ("random 0.4", "0.4% or 40%"),
        ("gemodel 5% 0.2", "needs the % sign"),
        ("random 40% 25%", "use gemodel"),
        ("loss 1 25", "use gemodel"),
        ("loss 101", "0% to 100%"),
        (
            SHOWN + "delay 20ms  500us loss 1%",
            "1%, and give the link delay = 20e-3 and jitter = 500e-6",
        ),
        ("loss 1% corrupt 2% rate 1Mbit", "'corrupt 2% rate 1mbit'"),
        ("netem loss 1% ecn", "'ecn'"),
        (SHOWN + "los 5%", "'los' is not an option"),
        ("netem dealy 5ms loss 1", "'dealy 5ms' is not an option"),
        (SHOWN + "loss 1%\nqdisc tbf 10: parent 1:1 rate 2Mbit", "several qdiscs"),
        ("loss 1% loss 2%", "several qdiscs or losses"),
        ("gemodel r 20% p 5%", "in this order"),
        ("gemodel", "found 0 values"),
        ("gemodel 1% 2% 3% 4% 5%", "found 5 values"),
        ("state 60% 10% 0% 0% 41%", "p13 + p14 is 101%"),
        ("state 5% 60% 50%", "p31 + p32 is 110%"),
        ("gemodle 5%", "'gemodel'"),
        ("pattern 1201", "0 and 1"),
        ("trace", "needs a file"),
        ("trace a.csv colum=2", "column=NAME"),
        ("trace absent.csv", "absent.csv: cannot read"),
    ],
)
def test_refusals(typed, words):
    with pytest.raises(InputError) as caught:
        parse_loss(typed, place="here")
    assert caught.value.place == "here"
    assert words in str(caught.value)


WORDS = ["loss", "random", "gemodel", "state", "pattern", "none", "trace", "column=", "%", "101"]
WORDS += [SHOWN, "netem", "delay", "1.5ms", "seed", "p", "r", "p13", "0", "0.3", ","]
PIECE = st.sampled_from(WORDS) | st.floats(0, 100).map("{}%".format) | st.text(max_size=4)


@settings(max_examples=300)
@given(st.text() | st.floats() | st.floats(0, 1) | st.lists(PIECE, max_size=6).map(" ".join))
def test_any_text_is_refused_or_gives_a_profile_that_reads_back(typed):
    try:
        profile = parse_loss(typed)
    except InputError:
        return
    assert 0 <= profile.loss_rate <= 1
    assert_same(profile, parse_loss(profile.text))
