"""Scenario files as people type and save them."""

import tomllib
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lossympc_core.errors import InputError
from lossympc_core.limits import MAX_SCENARIO_BYTES
from lossympc_core.readers.toml_text import parse_toml
from lossympc_core.scenario.files import read_scenario

CLEAN = """name = "Größe “1D2” – .5 True"  # it's a "comment
[plant]
time = "continuous"
dt = 0.01
A = [[0, 1], [-9.0, -0.5]]
B = [0, 1]
C = [1, 0]
Sigma_w = 0.002
Sigma_v = 4
u_max = inf
[channel]
loss = '40%'
[[constraint]]
H = [0, 1]
bound = 3
[run]
seed = 9007199254740993
"""


def load(content, settings=None, name="s.toml"):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return read_scenario(Path(name), settings or {})


def refusal(content, settings=None):
    with pytest.raises(InputError) as caught:
        load(content, settings)
    return str(caught.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_any_encoding_gives_the_clean_result(encoding):
    windows = CLEAN.replace("\n", "\r\n").encode(encoding)
    assert load(windows).model_dump_json() == load(CLEAN).model_dump_json()


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("dt = ", "dt\u00a0=\u00a0"),
        ('"continuous"', "“Continuous”"),
        ("'40%'", "‘40%’"),
        ("[-9.0, -0.5]", "[−9., –.5]"),
        ("0.002", "2.0D-03"),
        ("0.002", '"0,002"'),
        ("0.01", '"0,01"'),
        ("0.01", '"1D-2"'),
        ("= inf", "= Inf"),
        ("[plant]\ntime", "[PLANT]\nTime"),
        ("Sigma_v", "sigma_V"),
        ("[plant]", 'format = "2"\n[plant]'),
        ("[[0, 1], [-9.0, -0.5]]", '"""\n[ 0  1   % angle\n -9 -.5]\n"""'),
        ("9007199254740993", '"9007199254740993"'),
    ],
)
def test_another_spelling_gives_the_clean_result(clean, typed):
    assert clean in CLEAN
    assert load(CLEAN.replace(clean, typed)).model_dump_json() == load(CLEAN).model_dump_json()


def test_mending_leaves_valid_values_as_they_are():
    valid = (
        "True = 0x1D2\n1D2 = 1_000.5\nday = 1979-05-27\nwhole = -5\n"
        'a = """ “.5”\n\\""" 5. """"\nb = \'\'\'it\'s\u00a0.5\'\'\'\nc = "\\" .5" # “\n'
    )
    mended = parse_toml(valid + "d = [TRUE, False, .5, −5]", "")
    assert repr(mended) == repr(tomllib.loads(valid) | {"d": [True, False, 0.5, -5]})


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("dt = 0,01", "with a point"),
        ("x0 = [0,05, 1]", "with a point"),
        ("loss = 40%", '"40%"'),
        ("G = [0 1; 2 3]  # rows", "MATLAB's spelling of a matrix needs quotes"),
        ("G = [0; 1]", "needs quotes"),
        ("G = eye(2)", "not evaluated"),
        ("dt = 1/50", "not evaluated"),
        ("dt = 10 ms", "no unit"),
        ("dt = 0.01;", "semicolon"),
        ("dt: 0.01", "joined by ="),
        ("% the plant", "only #"),
        ("noise = uniform", "text needs quotes"),
        ('G = "C:\\Users\\me\\G.csv"', "single quotes"),
        ('G = "data\\new.csv"', "single quotes"),
        ("time = 'discrete'", "twice"),
    ],
)
def test_what_is_ambiguous_is_refused_with_its_line(line, words):
    text = CLEAN.replace("dt = 0.01", f"{line}\n{'' if 'dt' in line else 'dt = 0.01'}")
    message = refusal(text)
    assert message.startswith("s.toml, line 4: ") and words in message


@pytest.mark.parametrize(
    "line",
    ["G = " + "[" * 5000 + "]" * 5000, "G = " + "{a=" * 5000, "G" + ".a" * 5000 + " = 1"],
    ids=["lists", "tables", "keys"],
)
def test_deep_nesting_is_refused(line):
    assert "nested too deeply" in refusal(f"[plant]\n{line}")


def test_a_setting_that_holds_itself_is_refused():
    endless = []
    endless.append(endless)
    assert "nested too deeply" in refusal(CLEAN, {"plant.G": endless})


def test_a_huge_or_binary_file_is_refused():
    assert "16 MiB" in refusal(bytes(MAX_SCENARIO_BYTES + 1))
    assert "not text" in refusal(b"\x89PNG\r\n\x1a\n\0\0\0\r")


def test_paths_start_at_the_scenario_and_those_in_settings_at_the_working_directory():
    Path("sub").mkdir()
    Path("sub/m.csv").write_text("1,2")
    Path("m.csv").write_text("3,4")
    text = CLEAN.replace("C = [1, 0]", 'C = "m.csv"')
    assert load(text, name="sub/s.toml").plant.C.tolist() == [[1, 2]]
    for value in ("m.csv", {"File": "m.csv"}, Path("m.csv")):
        budgets = [{"name": "m.csv", "H": value, "bound": 1}]
        changed = load(text, {"plant.c": value, "constraint": budgets}, "sub/s.toml")
        assert changed.plant.C.tolist() == changed.constraint[0].H.tolist() == [[3, 4]]
        assert changed.constraint[0].name == "m.csv"


def test_each_key_finds_its_own_matrix_in_one_file():
    Path("model.m").write_text("A = [1 2; 3 4];\nB = [5; 6];\nC = [7 8];\n")
    keys = "".join(f'{key} = "model.m"\n' for key in "abc")
    plant = load(f"[plant]\n{keys}Sigma_w = 1\nSigma_v = 1").plant
    assert (plant.C @ plant.A @ plant.B).item() == 431


def test_a_header_from_pandas_is_named_as_the_cause_of_a_wrong_size():
    Path("A.csv").write_text("0,1\n0.0,1.0\n9.8,0.0\n")
    assert "header=False" in refusal(CLEAN, {"plant.A": "A.csv"})


def test_only_the_files_own_errors_carry_its_name():
    assert refusal(CLEAN, {"run.steps": 0}).startswith("run.steps: ")
    assert refusal(CLEAN + "steps = 0", {"run.seed": 1}).startswith("s.toml: run.steps: ")


@given(st.text() | st.lists(st.sampled_from([*"a=[]{}\"'“”#\\\n ,;.01D−", '"""'])).map("".join))
def test_any_text_gives_tables_or_an_input_error(text):
    for document in (text, f"a = {text}"):
        with suppress(InputError):
            assert isinstance(parse_toml(document, ""), dict)
