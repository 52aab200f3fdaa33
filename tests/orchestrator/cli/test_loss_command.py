"""`lossympc loss`"""

import re
from pathlib import Path

import numpy as np
import pytest
from support import cli, cli_json


def test_a_trace_by_its_bare_name():
    Path("my log.csv").write_text("arrived\n" + "\n".join("1001110001"))
    found = cli_json("loss", "my log.csv")
    expected = {"packets": 10, "lost": 5, "loss_rate": 0.5, "loss_after_loss": 0.6}
    expected |= {"mean_burst": 2.5, "longest_burst": 3, "burst_lengths": {"2": 0.5, "3": 0.5}}
    assert {key: found[key] for key in expected} == expected
    assert found["gemodel"] == "gemodel 40% 40%"
    assert cli_json("loss", "my log.csv", "column=1")["reading"] == found["reading"]
    printed = cli("loss", "trace", "my log.csv").stdout
    assert found["reading"] in printed
    assert "netem loss gemodel 40% 40%" in printed


def test_a_trace_shows_its_chain_and_its_long_bursts():
    Path("log.txt").write_text("\n".join("1110" * 50 + "1" * 20 + "0" * 40 + "1" * 20))
    found = cli_json("loss", "log.txt")
    chain, counts = found["chain"], found["burst_counts"]
    assert chain["states"] == len(chain["transition"]) > 1
    assert np.dot(chain["share"], chain["loss"]) == pytest.approx(90 / 280)
    measured = {row["at_least"]: row["measured"] for row in counts}
    assert measured == {1: 51, 2: 1, 4: 1, 8: 1, 16: 1, 32: 1, 40: 1}
    assert counts[-1]["gemodel"] == pytest.approx(51 * (1 - 51 / 90) ** 39, rel=1e-3, abs=0)
    assert 0.1 < counts[-1]["chain"] < 1
    printed = cli("loss", "log.txt").stdout
    assert f"{chain['states']} states" in printed
    assert f"{chain['transition'][0][1]:.2%}" in printed
    assert re.search(rf"40 +1 +{counts[-1]['chain']:.2g}", printed)
    assert cli_json("loss", "pattern 110")["chain"] is None


def test_a_model_in_one_word_or_several():
    found = cli_json("loss", "gemodel 5% 20%")
    assert found == cli_json("loss", "gemodel", "5%", "20%")
    assert (found["gemodel"], found["packets"], found["reading"]) == ("gemodel 5% 20%", None, None)


def test_a_burst_runs_across_the_end_of_a_pattern():
    found = cli_json("loss", "pattern 01100")
    assert (found["longest_burst"], found["loss_after_loss"]) == (3, pytest.approx(2 / 3))


@pytest.mark.parametrize(
    ("loss", "rate"),
    [
        *((text, 0) for text in ("none", "pattern 1", "trace 111")),
        *((text, 1) for text in ("100%", "pattern 00", "gemodel 5% 0%", "trace 000")),
        ("trace 010", 2 / 3),
    ],
)
def test_the_fit_keeps_the_loss_rate_at_the_edges(loss, rate):
    for digits in ("111", "000", "010"):
        Path(digits).write_text("\n".join(digits))
    found = cli_json("loss", loss)
    assert found["loss_rate"] == pytest.approx(rate)
    assert cli_json("loss", found["gemodel"])["loss_rate"] == pytest.approx(rate)


def test_bad_input_is_refused():
    assert "write 40%" in cli_json("loss", "40", status=2)["error"]["message"]
    assert "absent.csv" in cli_json("loss", "absent.csv", status=2)["error"]["message"]


def test_a_line_of_netem_is_described_with_a_note_on_what_is_left_out():
    result = cli("loss", "qdisc netem 8001: root limit 1000 delay 20ms loss 0.3 corrupt 1%")
    assert result.stdout.startswith("0.3%\n")
    assert "without delay 20ms, corrupt 1%" in result.stderr
