"""Advice names Python's arguments in Python, and flags on the command line."""

import ast
import inspect
import pickle
import re
from pathlib import Path

import pytest
from support import cli

import lossympc
from lossympc_core.showing import prose
from orchestrator.advice import ARGUMENTS, in_python

ROOT = Path(lossympc.__file__).parents[1]
PACKAGES = ("lossympc", "lossympc_core", "orchestrator", "controller", "plant", "sensor_channel")
# What only a shell sees: the commands, and a node's own command line.
SHELL_FILES = re.compile(r"orchestrator/cli/|wire/(launch|joining)\.py|running/children\.py")
SHELL_TEXTS = re.compile(
    r"(Add|Leave out) --code|lossympc watch |.* `lossympc` command works beside"
)
SHELL_WORDS = re.compile(r"(?<![\w-])--[a-z]|lossympc (check|init|inject|report|run|study|watch)\b")
SHORT = {"run.steps": 3}


def sentences(file):
    """Each string but for docstrings, with 7 for what is formatted into it."""
    nodes = list(ast.walk(ast.parse(file.read_text(encoding="utf-8"))))
    skipped = {node.value for node in nodes if isinstance(node, ast.Expr)}
    for node in nodes:  # A string comes before its parts.
        if isinstance(node, ast.JoinedStr):
            skipped |= set(node.values)
            yield "".join(
                one.value if isinstance(one, ast.Constant) else "7" for one in node.values
            )
        elif isinstance(node, ast.Constant) and isinstance(node.value, str) and node not in skipped:
            yield node.value


@pytest.fixture(scope="module")
def messages():
    files = [file for package in PACKAGES for file in (ROOT / package).rglob("*.py")]
    return [
        (file.name, text)
        for file in files
        if not SHELL_FILES.search(file.as_posix()) and file.name not in ("advice.py", "showing.py")
        for text in sentences(file)
        if not SHELL_TEXTS.match(text)
    ]


def test_every_flag_and_command_in_the_source_has_a_python_wording(messages):
    advice = [(file, text) for file, text in messages if SHELL_WORDS.search(text)]
    assert len(advice) > 40
    missing = [(file, text) for file, text in advice if SHELL_WORDS.search(in_python(text))]
    assert not missing, "add these to orchestrator/advice.py"


def test_all_code_in_messages_is_shown_as_code(messages):
    texts = [one for _, text in messages for one in (text, in_python(text)) if "```" not in text]
    assert not [text for text in texts if "`" in prose(text)]


def test_the_wording_names_what_exists(messages):
    calls = (lossympc.run, lossympc.study, lossympc.RunOptions, lossympc.Simulation.inject)
    arguments = {name for call in calls for name in inspect.signature(call).parameters}
    text = " ".join(in_python(text) for _, text in messages if in_python(text) != text)
    assert {*ARGUMENTS.values(), *re.findall(r"`(\w+)=", text)} - arguments == {"reference"}
    assert set(re.findall(r"lossympc\.(\w+)", text)) <= set(lossympc.__all__)
    settings = re.findall(r"setting `(\{.*?\})`", text)
    assert len(settings) > 4
    for setting in set(settings):
        lossympc.load_scenario("cart-pole", ast.literal_eval(setting))


def test_a_user_s_words_stay():
    for text in ("results/--out", "my--timeout.py", "no link is called '--out'", "--outer"):
        assert in_python(text) == text


def test_one_refusal_in_both_terms(no_reports):
    scenario = lossympc.load_scenario("paper-a", SHORT)
    lossympc.run(scenario, in_process=True, out="taken")
    with pytest.raises(lossympc.InputError) as caught:
        lossympc.run(scenario, in_process=True, out="taken")
    for error in (caught.value, pickle.loads(pickle.dumps(caught.value))):
        assert "`overwrite=True`" in error.remedy and "--" not in f"{error} {error!r}"
    assert "add --overwrite" in cli("run", "paper-a", "--in-process", "--out", "taken").stderr
    with pytest.raises(lossympc.InputError, match=r"^runs: "):
        lossympc.study(scenario, runs=0)
    with pytest.raises(lossympc.InputError, match=r"^speed: .* Add `realtime=True`"):
        lossympc.RunOptions(speed=2)
    assert "--speed: it applies" in cli("run", "--speed", 2).stderr
    assert pickle.loads(pickle.dumps(lossympc.run)) is lossympc.run


async def test_a_coroutine_s_error_is_reworded():
    Path("taken").mkdir()
    Path("taken/summary.json").write_text("{}")
    with pytest.raises(lossympc.InputError, match="`out=`"):
        async with lossympc.AsyncSimulation("paper-a", out="taken"):
            pass


def test_findings_and_warnings_in_both_terms_and_a_replay_that_runs(caplog, no_reports):
    assert "`lossympc.study`" in str(lossympc.check("cart-pole"))
    study = lossympc.study(lossympc.load_scenario("paper-a", SHORT), runs=2, workers=1, out="it's")
    assert '{"run.steps": 21}' in caplog.text and "--" not in caplog.text + study._repr_html_()
    assert "--steps 21" in (study.folder / "summary.json").read_text()
    worst = study.results[0]["worst"]
    again = in_python(worst["replay"]).strip("`").replace("}))", "}), in_process=True)")
    assert eval(again).summary["discounted_cost"] == pytest.approx(worst["discounted_cost"])
