"""Models as other programs print or save them: read rightly, or refused with the cause."""

import gzip
import io
import json
import random
import struct
import zipfile
import zlib
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest
from scipy.io import mmwrite, savemat
from scipy.sparse import coo_array

from lossympc_core.errors import InputError
from lossympc_core.limits import MAX_FILE_BYTES, MAX_SCHEDULE_ROWS
from lossympc_core.readers.matrices import table_files
from lossympc_core.readers.matrices.contents import pick
from lossympc_core.readers.matrices.values import parse_array, parse_series
from lossympc_core.readers.toml_text import check_size
from lossympc_core.scenario.files import read_scenario

# Not symmetric, so that a transposition shows.
A = [[1.1, 0.2], [0.0, 0.9]]
ROWS, SMALL, SET = "1.1 0.2\n0 0.9\n", "0.0011 0.0002\n0 0.0009\n", "A = [1.1 0.2; 0 0.9];\n"
MARKET = "%%MatrixMarket matrix coordinate real "
OCTAVE = "# name: A\n# type: matrix\n# rows: 2\n# columns: 2\n 1.1 0.2\n 0 0.9\n\n\n"
SCALAR = "# name: {}\n# type: scalar\n7\n\n"


def read(content, key="A", name=None, parse=parse_array):
    Path("m.m").write_bytes(content.encode() if isinstance(content, str) else content)
    return parse({"file": "m.m", "name": name}, Path(), "here", key).tolist()


def refusal(*arguments, **options):
    with pytest.raises(InputError) as caught:
        read(*arguments, **options)
    return str(caught.value)


def saved(save, *arguments, **options):
    file = io.BytesIO()
    save(file, *arguments, **options)
    return file.getvalue()


def xlsx(**sheets):
    book = openpyxl.Workbook()  # Its first sheet stays empty.
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return saved(book.save)


def repacked(data, change):
    file = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(data)) as old,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as new,
    ):
        for name in old.namelist():
            new.writestr(name, change(old.read(name)))
    return file.getvalue()


def label(value):
    return ascii(value[:30]) if isinstance(value, str) else "bytes"


FORMULA = xlsx(A=[[1.1, "=1/5"], [0, 0.9]])
SCALES = ["10^3 ×", "  1.0e+03 *\n", "1e3 x", "10³ ×", "10**3 *", "Common scale factor is 1000"]
GOOD = [
    *(f"{scale}\n{SMALL}" for scale in SCALES),
    "10⁻² ×;\n110;20\n0;90\n",
    "A = 2×2\n10^3 ×\n\n" + SMALL,
    ">> A\n\nA =\n\n 1.0e+03 *\n\n  Column 1\n\n 0.0011\n 0\n\n  Column 2\n\n 0.0002\n 0.0009\n>> ",
    f"Ts = 0.1\nB =\n\n 0\n 1\n\nA =\n\n{ROWS}",
    "sys =\n\n  A = \n       x1  x2\n   x1 1.1 0.2\n   x2   0 0.9\n\n  B = \n    u1\n   x1 0\n",
    f"Large-scale model 3 (2 x 2), saved 2024-01-05, dt = 1e-3\n{ROWS}",
    "np.array([[1.1, 0.2],\n  [0, 0.9]], dtype=np.float64)",
    "matrix([[1.1, 0.2],\n        [0. , 0.9]])",
    "A =\n[[1.1 0.2]\n [0.  0.9]]\nB =\n[[0.]\n [1.]]\n",
    "[[np.float64(1.1), np.float64(0.2)], [0, np.float64(0.9)]]",
    json.dumps(A, indent=2),
    f">>> A\n{np.array(A)!r}\n>>> ",
    f"```json\n{json.dumps({'A': A})}\n```\n",
    json.dumps({"note": "x", "plant": {"B": [0, 1], "A": A}}, indent=2),
    json.dumps({"states": ["x", "v"], "data": A}),
    SET + "B = [0; 1], sys = ss(A, B, eye(2), 0); disp('A = 5; % it''s'), P = A'; A\n",
    f"function [A, B] = model(m)\n{SET}if m == 1\n B = A(end, :);\nend\nend\n",
    "load old\nA = eye(2);\nA = [1.1 0 ... on\n ; 0.2 0.9]';\n%{\n%{\n%}\nA = 1\n%}\nclose all",
    "p.A = [1.1 0.2; 0 0.9];\np.B(2) = 1;\nx(p.A > 0) = 1;\n",
    "# Created by Octave\n" + OCTAVE + SCALAR.format("B"),
    "# name: s\n# type: scalar struct\n# ndims: 2\n 1 1\n# length: 1\n" + OCTAVE,
    OCTAVE + "# name: c\n# type: cell\n# rows: 1\n# columns: 1\n" + SCALAR.format("A"),
    "# name: A\n# type: matrix\n# ndims: 2\n 2 2\n 1.1\n 0\n 0.2\n 0.9\n",
    "# name: A\n# type: sparse matrix\n# nnz: 3\n# rows: 2\n# columns: 2\n1 1 1.1\n1 2 .2\n2 2 .9",
    saved(mmwrite, coo_array(A)).decode(),
    saved(mmwrite, np.array(A)).decode(),
    "state,0,1\n0,1.1,0.2\n1,0.0,0.9\n",
    "Zustand,0,1\nx,1.1,0.2\nv,0.0,0.9\n",
    "n,x,v\n0,1.1,0.2\n1,0.0,0.9\n",
    gzip.compress(ROWS.encode(), mtime=0),
    xlsx(B=[[0], [1]], A=A),
    xlsx(Tabelle1=[["My model"], [], [None, "x", "v"], ["x", 1.1, "0,2"], ["v", 0, 0.9]]),
    repacked(
        FORMULA, lambda x: x.replace(b"<v />", b"<v>.2</v>").replace(b"<v></v>", b"<v>.2</v>")
    ),
]


@pytest.mark.parametrize("content", GOOD, ids=label)
def test_every_form_gives_the_same_matrix(content):
    assert read(content) == A


CHANGES = [
    "A(1, 2) = 5;",
    "A = A';",
    "A *= 2",
    "A++;",
    "[A, B] = c2d(A, B, 0.1);",
    "x = y'; A(2, :) = []; z = y';",
    "disp('50%'); A = 2 * A;",
    "if fast, A = [1 0; 0 1]; end",
    "if (fast) A = [1 0; 0 1]; end",
    "for A = 1:3\nend",
    "return\nA = [1 0; 0 1];",
    "function other\nA = [1 0; 0 1];",
    "load model.mat",
    "if fast load model.mat; end",
    "eval('A = 1')",
    "tune_model",
    "A = [1 0; 0 1] ...\n * 2;",
]
TITLES = ["103 ×", "x 10^-3", "× 1000", "x1000", "in units of 1e-3", "Scale: 0.01", "# 1e3 *"]
BAD = [
    *((SET + change, "A", "line ") for change in CHANGES),
    *((f"{title}\n{SMALL}", "A", "line 1") for title in TITLES),
    ("a (×10⁻³),b\n1,2\n3,4", "A", "may change what the numbers mean"),
    ("scaled by 1000\n[1 2; 3 4]", "A", "may change"),
    ("scaled by 1000\n" + SET, "A", "may change"),
    ("s.A = [1 2];\ns = c2d(s);", "A", "line 2"),
    ("m = 2;\nW = m * eye(2);", "Q", "'W' is set by line 2"),
    ("c = 0.1;\nsys = ss(-c, 1, 1, 0);", "C", 'name = "c"'),
    ("import numpy as np\nA = np.array([[1, 2]])\nA.fill(0)", "A", "Python program"),
    (" Columns 1 through 2\n1 2\n Columns 5 and 6:\n3 4\n", "C", "line 3: this block"),
    ("array([1.5, 2], dtype=int)", "B", "dtype"),
    (repr(np.eye(40)), "A", "left out"),
    (str(np.eye(40)), "A", "left out"),
    ("x0 = " + str(np.arange(2000)), "x0", "left out"),
    (str(np.zeros((2, 2, 2))), "A", "3 axes"),
    ('{"A": [[1]], "A": [[2]]}', "A", "twice"),
    ('{"A": [[1, null]]}', "A", "real numbers"),
    ('{"A":' * 5000, "A", "nested too deeply"),
    (OCTAVE.replace(" 0 0.9", ""), "A", "cut short"),
    (OCTAVE.replace("rows: 2", "rows: 99999999999"), "A", "limit of 200"),
    (OCTAVE.replace("matrix", "complex matrix"), "A", "complex"),
    (MARKET + "general\n99999999 99999999 1\n1 1 1\n", "A", "limit of 200"),
    (MARKET + "general\n2 2 99999999999\n1 1 1\n", "A", "holds 1"),
    (MARKET + "general\n2 2 1\n3 1 1\n", "A", "no entry"),
    (MARKET + "symmetric\n2 2 2\n1 2 1\n2 1 1\n", "A", "twice"),
    ("%%MatrixMarket matrix coordinate pattern general\n2 2 1\n1 1\n", "A", "pattern"),
    ("3 3 2\n1 1 0.5\n2 3 0.25\n", "A", "a row, a column and a value"),
    ("1 1 0.5\n2 3 0.25\n", "C", "a row, a column and a value"),
    ("0,0,0.5\n0,1,1\n1,1,2\n2,2,1\n", "C", "a row, a column and a value"),
    ("row,col,value\n0,0,1\n", "C", "a row, a column and a value"),
    (f"{ROWS}\n1 0\n", "C", "several matrices"),
    (f"# A\n{ROWS}# B\n0\n1\n", "A", "several matrices"),
    (f"first\n{ROWS}second\n{ROWS}", "A", "several matrices"),
    (f"0\n1\n\n{ROWS}", "A", "several matrices"),
    (f"ans =\n{ROWS}ans =\n{ROWS}", "A", "several matrices"),
    (f"{np.array(A)}\n{np.array(A)}", "A", "several matrices"),
    (f"{np.array(A)!r}\n{np.array(A)!r}", "A", "several matrices"),
    ("1,2,,5\n3,4,,6\n", "A", "several matrices"),
    ("A,1,2\n,3,4\nC,5,6\n", "C", "several matrices"),
    (f"A\n{ROWS}B\n0\n1\n", "B", "several matrices"),
    (f"% values scaled by 1e3\n{SMALL}", "A", "line 1"),
    (f"{SMALL}# x 1e-3\n", "A", "line 3"),
    ("Ad = [1 2; 3 4];\nsys = ss(Ad, 1, 1, 0);", "A", "only 'Ad', 'sys'. Say which"),
    ("y,0,1\nz,1.0,0.0\n", "C", "header=False"),
    (FORMULA, "A", "sheet A: cell B1 is a formula"),
    (xlsx(A=[[1, 2], [3, "#DIV/0!"]]), "A", "sheet A, row 2"),
    (xlsx(A=[[1]] * 500), "A", "limit of 200"),
]


@pytest.mark.parametrize(("content", "key", "words"), BAD, ids=label)
def test_what_could_be_misread_is_refused(content, key, words):
    assert words in refusal(content, key)


@pytest.mark.parametrize(
    "holding",
    [
        lambda name: saved(savemat, {name: A}),
        lambda name: saved(savemat, {"sys": {name: A}}),
        lambda name: saved(np.savez, **{name: A}),
        lambda name: xlsx(**{name: A}),
        lambda name: json.dumps({name: A}),
        lambda name: OCTAVE.replace("A", name),
        lambda name: SET.replace("A", name),
        lambda name: f"{name} =\n{ROWS}",
        lambda name: f"{name}\n{ROWS}",
    ],
)
def test_the_only_matrix_is_not_taken_if_it_is_named_as_another(holding):
    for name in ("A", "Ad"):
        assert f'{name}" }}' in refusal(holding(name), "C")
    assert read(holding("A"), "C", "A") == read(holding("M"), "C") == read(holding("Cd"), "C") == A


@pytest.mark.parametrize("shape", [(2, 2), (3, 12), (12, 13), (14, 1), (17,)])
def test_numpy_prints_read_back_with_their_wrapped_rows(shape):
    array = np.round(np.random.default_rng(0).normal(size=shape), 8)
    assert read(repr(array)) == read(str(array)) == array.tolist()


@pytest.mark.parametrize("form", [np.array, coo_array])
@pytest.mark.parametrize("sign", [1, -1])
def test_matrix_market_fills_the_other_triangle(form, sign):
    lower = np.tril(np.arange(9.0).reshape(3, 3), -1)
    full = lower + sign * lower.T
    content = saved(mmwrite, form(full))
    assert b"symmetric" in content and read(content) == full.tolist()


@pytest.mark.parametrize(
    "matrix",
    [
        [[1, 1, 0.5], [0, 1, 1], [0, 0, 1]],
        [[0, 0, 0.5], [1, 0, 0.2], [0, 1, 0.1]],
        [[1, 2, 3], [4, 5, 6], [7, 8, 9]],
        [[2, 1, 1], [1, 2, 1], [1, 1, 2]],
    ],
)
def test_common_matrices_are_not_taken_for_triplets(matrix):
    assert read(saved(np.savetxt, matrix)) == matrix


def test_octave_stores_only_the_diagonal_of_a_diagonal_matrix():
    text = "# name: Q\n# type: diagonal matrix\n# rows: 2\n# columns: 2\n3\n4\n"
    assert read(text, "Q") == [[3, 0], [0, 4]]


def test_a_series_comes_from_each_format():
    steps = [[k / 8] for k in range(1, 500)]
    log = xlsx(log=[["t", "r"], *([k, *row] for k, row in enumerate(steps))])
    assert read(log, "value", "r", parse_series) == steps
    for content in (xlsx(r=steps), json.dumps({"r": steps}), f"r = {steps};\nplot(r)"):
        assert read(content, "value", None, parse_series) == steps


def test_a_long_table_is_refused_before_it_is_parsed(monkeypatch):
    monkeypatch.delattr(table_files, "parse_table")
    assert "limit of 200" in refusal("1,2\n" * 1000)
    assert "limit of 200" in refusal("1," * 200_000)
    long = "1\n" * (MAX_SCHEDULE_ROWS + 1000)
    assert "1,000,000 rows" in refusal(long, "value", None, parse_series)


def test_a_huge_inline_matrix_is_refused_before_it_is_parsed():
    huge, largest = str([[0.5] * 450] * 450), str([[0.5] * 200] * 200)
    for line in (f"A = {huge}", f"Q = '{huge}'", f"value = {huge}", f"B = {[1] * 50_000}"):
        with pytest.raises(InputError, match=r"line 2: .* limit of 200"):
            check_size(f"[plant]\n{line}\n", "s.toml")
    check_size(f"A = {largest}\nQ = {largest}\nvalue = {[[1, 2]] * 50_000}", "s.toml")


def test_spreadsheets_and_hdf5_chunks_are_not_unpacked_past_the_limit():
    zeros = bytes(MAX_FILE_BYTES + 1)
    assert "64 MiB" in refusal(repacked(FORMULA, lambda x: zeros if b"<f>" in x else x))
    with h5py.File("v73.mat", "w", userblock_size=512) as file:
        node = file.create_dataset("A", (99, 99), float, chunks=(99, 99), compression="gzip")
        node.attrs["MATLAB_class"] = np.bytes_("double")
        node.id.write_direct_chunk((0, 0), zlib.compress(zeros, 1))
    header = b"MATLAB 7.3".ljust(124) + struct.pack(">H", 2) + b"IM"
    assert "64 MiB" in refusal(header + Path("v73.mat").read_bytes()[128:])


PIECES = [*"[](){}'\"%#=;,.\n\t -0×³²\\", "...", "%{\n", "9" * 5000, "1e999", "end\n", "\x00", "٣"]


def mutated(data, rng):
    for _ in range(rng.randint(1, 3)):
        at, other = rng.randrange(len(data) + 1), rng.randrange(len(data) + 1)
        new = rng.choice([b"", rng.randbytes(2), data[other:][:40], rng.choice(PIECES).encode()])
        data = data[:at] + new + data[at + rng.choice([0, 0, 1, 5, len(new)]) :]
    return data


def test_any_mutation_of_a_file_gives_a_matrix_or_an_input_error():
    rng, results = random.Random(0), 0
    for content in [*GOOD, *(content for content, _, _ in BAD if len(content) < 500)]:
        data = content.encode() if isinstance(content, str) else content
        for _ in range(8):
            with suppress(InputError):
                read(mutated(data, rng), parse=rng.choice([parse_array, parse_series]))
                results += 1
    assert results


SCENARIO = b"""[plant]
A = [[1.1, 0.2], [0, 0.9]]  # rows
B = "[0; 1]"
C = [1, 0]
Sigma_w = 1e-3
Sigma_v = 1
[channel]
loss = "30%"
[[constraint]]
H = '''[0 1]'''
bound = 4
"""


def test_any_mutation_of_a_scenario_gives_a_scenario_or_an_input_error():
    rng, results = random.Random(0), 0
    for _ in range(300):
        Path("s.toml").write_bytes(mutated(SCENARIO, rng))
        with suppress(InputError):
            results += bool(read_scenario(Path("s.toml")))
    assert results


@pytest.mark.parametrize(
    "piece", ["[", "]\n", " ", "\n", "1", "a.", "'", "A =\n", "...", "{", "1 "]
)
def test_a_long_run_of_one_piece_ends(piece):
    """A pattern that is quadratic in such a run takes minutes on it."""
    for start in ("", "A = [1", "[[1]"):
        with suppress(InputError):
            read(start + piece * (50_000 // len(piece)) + "\n1 x]")
    Path("s.toml").write_text("a = {" + piece * 50_000)
    with pytest.raises(InputError):
        read_scenario(Path("s.toml"))


@pytest.mark.parametrize(("name", "key"), [("Q", "Sigma_w"), ("R", "Sigma_v"), ("H", "C")])
def test_a_lone_matrix_may_have_its_name_from_kalman_filtering(name, key):
    assert pick({name: lambda: [[2.0]]}, None, key).item() == 2
    with pytest.raises(InputError, match="so it may not be A"):
        pick({name: lambda: [[2.0]]}, None, "A")


@pytest.mark.parametrize(
    "content",
    [
        '"V1"\n"1" 0\n"2" 1.5\n"3" 2\n',
        ",index,u\n0,0,0.0\n1,1,1.5\n2,2,2.0\n",
        ",Unnamed: 0,u\n0,0,0.0\n1,1,1.5\n2,2,2.0\n",
        "     0\n0  0.0\n1  1.5\n2  2.0\n",
    ],
)
def test_row_labels_never_become_an_input(content):
    assert read(content, "B") == [[0], [1.5], [2]]


@pytest.mark.parametrize(
    ("content", "key", "words"),
    [
        ("i,u\n1,0.0\n2,1.5\n3,2.0\n", "B", "data or labels"),
        ("1/2,1/2,1/2\n1,0,0\n", "C", "nor a plain number"),
        ("Amat = [0 1; 2 3];\n", "C", "may not be C"),
        ("pi -pi\n1 0\n", "C", "nor a plain number"),
        ("# values in units of 1e-3\n0 1\n2 3\n", "A", "may change what the numbers mean"),
    ],
)
def test_a_row_or_column_that_may_matter_is_not_skipped(content, key, words):
    assert words in refusal(content, key)
