"""Matrices as people have them: typed in MATLAB's spelling, or in files of several formats."""

import io
import struct
import sys
import zipfile
import zlib
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from pydantic import ValidationError
from scipy.io import savemat
from scipy.io.matlab import MatlabObject
from scipy.sparse import csc_array

from lossympc_core.errors import InputError
from lossympc_core.limits import MAX_FILE_BYTES
from lossympc_core.readers.matrices.values import parse_array
from lossympc_core.scenario.specs import Objective

# Not square, so that a transposition shows.
M = [[0.5, 1.0, -2.0], [9.8, 0.0, 300.0]]
FUZZ = settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])


def read(value, key="A"):
    array = parse_array(value, Path(), "here", key)
    assert array.dtype == np.float64 and array.flags.c_contiguous and array.ndim <= 2
    return array.tolist()


def refusal(value, key="A"):
    with pytest.raises(InputError) as caught:
        read(value, key)
    assert caught.value.place == "here" and caught.value.remedy
    return str(caught.value)


def written(content, name="m.csv"):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return name


def mat(variables, **options):
    file = io.BytesIO()
    savemat(file, variables, **options)
    return file.getvalue()


def npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


def npz(**arrays):
    file = io.BytesIO()
    np.savez_compressed(file, **arrays)
    return file.getvalue()


def element(kind, body):
    return struct.pack("<II", kind, len(body)) + body + bytes(-len(body) % 8)


def mat_with(matlab_class, *parts):
    """A file of one variable, laid out as MATLAB does it and savemat cannot."""
    return mat({}) + element(14, element(6, struct.pack("<II", matlab_class, 0)) + b"".join(parts))


@pytest.mark.parametrize(
    "value",
    [
        "[0.5 1 -2; 9.8 0 300]",
        "[.5, 1., -2; 9.8,0,3e2];",
        "[0.5 1 -2 % first; row\n 9.8 0 ... more\n 3D+2]  % see notes.txt",
        "[\r\n0.5\t+1\u00a0−2;\r\n9.8 0 300;\r\n]",
        "[0.5 9.8; 1 0; -2 300]';",
        "0.5 1 -2; 9.8 0 300",
        "[[0.5, 1, -2], [9.8, 0, 300]]",
        "[[0.5 1. -2.]\n [9.8 0. 300.]]",
        [["0,5", 1, "−2"], [9.8, "0", "3D2"]],
        [np.array(M[0]), tuple(M[1])],
        np.asfortranarray(M),
        csc_array(M),
    ],
)
def test_every_spelling_gives_the_same_matrix(value):
    assert read(value) == M


def test_numbers_and_flat_lists_keep_their_short_form():
    assert [read(text) for text in ("0,01", "1D-2", "[0.01]", "1.e-2")] == [0.01] * 4
    assert read("1, 2") == [1, 2] and read("[1 2]'") == [[1], [2]]
    assert read("[-Inf 1]") == [[-np.inf, 1]]


@pytest.mark.parametrize(
    ("value", "words"),
    [
        ("1 - 2", "expressions are not evaluated"),
        ("eye(3)", "multiple of the identity"),
        ("[1 2]*3", "expressions"),
        ("[1+2i 0]", "'1+2i'"),
        ("[[1 2] [3 4]]", "not a number"),
        ("[1 2; 3]", "row 1 has 2, row 2 1"),
        ("[1 2", "brackets"),
        ("[1,,2]", "lacks an entry"),
        ("[]", "empty"),
        ("1,5", "1.5 or [1, 5]"),
        ("[0,5 1,5]", "decimal marks"),
        ("[0,05; 1,5]", "decimal marks"),
        ("40%", "percentage"),
        (["1,000"], "thousands"),
        ([1.5, True], "found true"),
        ([[1, 0], [np.False_, 1]], "found false"),
        ([1, [2]], "mixes"),
        ([[[1]]], "axes"),
        ([10**400], "too large"),
        ([1j], "real numbers"),
        ([0] * 201, "limit of 200"),
        ({"path": "m.csv"}, "unknown key 'path'"),
        ({"name": "A"}, "must name one file"),
        ("absent.csv", "absent.csv: cannot read it"),
    ],
)
def test_what_is_no_matrix_is_refused_with_its_cause(value, words):
    assert words in refusal(value)


@pytest.mark.parametrize("value", ["m.csv", {"file": "m.csv"}, Path("m.csv"), "[1]", ["1"]])
def test_a_message_from_a_socket_holds_numbers_only(value):
    written("1")
    assert read(value) in (1, [1])
    with pytest.raises(ValidationError):
        Objective.model_validate({"weight": value, "linear": [0], "discount": 0.5})


@pytest.mark.parametrize(
    "content",
    [
        "0.5,1,-2\n9.8,0,300",
        "\ufeffMy model\r\n\r\nx1;x2;x3\r\n0,5;1;−2\r\n\r\n9,8;0;3,0D+02\r\n",
        "0.5\t1\t-2\n9.8\t0\t300\n".encode("utf-16"),
        "Größe,a,b,c\nwinkel,0.5,1,-2\nrate,9.8,0,300\n".encode("cp1252"),
        "# from savetxt\n5.0e-01 1.0e+00 -2.0e+00\n9.8e+00 0.0e+00 3.0e+02\n",
        "0,5;1;-2.0\n9.8;0;300\n",
        ",,,\n,0.5,1,-2\n,9.8,0,300\n",
        ",0,1,2\n0,0.5,1.0,-2.0\n1,9.8,0.0,300.0\n",
        ",0,1,2\nx1,0.5,1.0,-2.0\nx2,9.8,0.0,300.0\n",
        ",a,b,c\n0,0.5,1.0,-2.0\n1,9.8,0.0,300.0\n",
        '"","V1","V2","V3"\n"1",0.5,1,-2\n"2",9.8,0,300\n',
        "a [m],b [m],c [1/s]\n0.5,1,-2\n9.8,0,300",
        "A =\n\n    0.5000    1.0000   -2.0000\n    9.8000         0  300.0000\n",
        "The model\n[0.5 1 -2\n 9.8 0 300]\n",
        "0.5 1 -2; 9.8 0 300",
        "0.5 1 -2;\n9.8 0 300;\n",
        "% model\nclear\nTs = 0.1;\nA = [0.5 1 -2\n 9.8 0 300]; B = [0; 1];\n%{\nA = [1]\n%}\n",
        npy(np.asfortranarray(M)),
        npy(np.array(M, ">f8")),
        npz(A=M, B=[1]),
        npz(arr_0=M),
        mat({"A": M, "a": 1, "note": "text"}),
        mat({"a": M, "B": 1}, do_compression=True),
        mat({"Ad": M, "note": "text"}),
        mat({"A": csc_array(M)}),
        mat({"sys": {"B": 1, "A": M}}),
        mat({"A": M, "B": 1}, format="4"),
        mat({"A": csc_array(M)}, format="4"),
    ],
    ids=lambda content: ascii(content[:24]) if isinstance(content, str) else "bytes",
)
def test_every_file_gives_the_same_matrix(content):
    assert read(written(content, "m.MAT")) == M


def declared(shape):
    file = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        file, {"descr": "<f8", "fortran_order": False, "shape": shape}
    )
    return file.getvalue()


def zipped(name, content):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr(name, content)
    return file.getvalue()


SS = mat_with(17, element(1, b"sys"), element(1, b"MCOS"), element(1, b"ss"), element(14, b""))
ONE_BY_TWO = element(5, struct.pack("<ii", 1, 2)) + element(1, b"A")


@pytest.mark.parametrize(
    ("content", "key", "words"),
    [
        ("1,2\n3,x\n", "A", "m.mat, line 2: column 2 holds 'x'"),
        ("1,2\n3,4\n5\n", "B", "decimal mark"),
        ("1.5,2\n3,4\n5,6\n7\n8,9", "A", "line 4"),
        ("0,1;\n2,3;\n", "Q", "decimal mark"),
        ("1/2,2\n1/3,4\n", "A", "'1/2'"),
        ("0,05\n1,5\n", "B", "decimal mark"),
        ("1,234\t0.5\n", "A", "thousands"),
        ("0,1\n1.0,0.0\n", "C", "header=False"),
        ("0,0.5\n1,1.0\n", "B", "index=False"),
        ("A = [1 2];\nB = [3];\nA(1) = 5;\n", "A", "expressions"),
        ("1\n" * 201, "A", "limit of 200"),
        ("", "A", "no rows of numbers"),
        (b"Octave-1-L\0", "A", "save -v7"),
        (npy(np.array([{}])), "A", "pickled"),
        (npy(np.array([1j])), "A", "complex"),
        (npy(np.zeros((2, 2, 2))), "A", "3 axes"),
        (npy(M)[:-8], "A", "damaged"),
        (declared((10**6, 10**6)), "A", "limit of 200"),
        (npz(F=M, G=M), "A", "only 'F', 'G'"),
        (zipped("content.xml", ""), "A", "spreadsheet"),
        (mat({"A": [[1 + 2j]]}), "A", "complex"),
        (mat({"A": [[1 + 2j]]}, format="4"), "A", "complex"),
        (mat({"A": [[True]]}), "A", "true and false"),
        (mat({"A": "text"}), "A", "not a matrix of numbers"),
        (mat({"A": csc_array((10**9, 1))}), "A", "limit of 200"),
        (mat({"one": {"A": 1}, "two": {"A": 2}}), "A", "any of 'one.A', 'two.A'"),
        (mat({"A": M})[:-8], "A", "damaged"),
        (mat({"sys": MatlabObject(np.zeros((1, 1), [("a", float)]), "ss")}), "A", "ssdata"),
        (SS + mat({"Ts": 0.1})[128:], "A", "'sys' is a MATLAB 'ss' object"),
        (mat_with(6, ONE_BY_TWO, element(99, bytes(16))), "A", "damaged"),
    ],
    ids=lambda value: ascii(value[:24]) if isinstance(value, str) else "bytes",
)
def test_a_bad_file_is_refused_with_its_cause(content, key, words):
    assert words in refusal(written(content, "m.mat"), key)


def test_a_real_row_that_counts_from_zero_is_kept():
    assert read(written("0,1\n-2.0,-3.0\n")) == [[0, 1], [-2, -3]]
    assert read(written("0\n0.01\n"), "B") == [[0], [0.01]]
    assert read(written("0.0,1\n1,0\n"), "C") == [[0, 1], [1, 0]]


def test_names_and_paths_may_differ_in_letter_case():
    Path("data").mkdir()
    written(mat({"sys": {"A": M, "B": [[1], [2]]}, "Ad": 7}), "data/model.mat")
    assert read({"File": "data\\Model.MAT", "NAME": "SYS.a"}, "K") == M
    assert read({"file": "data/model.mat", "name": "sys"}, "B") == [[1], [2]]
    assert "only 'sys.A', 'sys.B', 'Ad'" in refusal({"file": "data/model.mat", "name": "Bd"})
    assert "ssdata" in refusal({"file": written(SS, "ss.mat"), "name": "sys.A"})


def test_whole_doubles_that_matlab_stored_as_bytes_are_floats():
    assert read(written(mat_with(6, ONE_BY_TWO, element(2, b"\x01\xff")), "m.mat")) == [[1, 255]]


def test_the_size_limit_holds_once_unpacked():
    zeros = bytes(MAX_FILE_BYTES + 1)
    packed = zlib.compress(zeros, 1)
    assert "64 MiB" in refusal(written(mat({}) + struct.pack("<II", 15, len(packed)) + packed))
    assert "64 MiB" in refusal(written(zipped("A.npy", zeros)))


@pytest.fixture
def v73():
    def classed(node, name, **attributes):
        node.attrs.update({"MATLAB_class": np.bytes_(name), **attributes})
        return node

    with h5py.File("other.h5", "w") as other:
        classed(other.create_dataset("A", data=[[1.0]]), "double")
    with h5py.File("m.mat", "w", userblock_size=512) as file:
        classed(file.create_dataset("A", data=np.transpose(M), compression="gzip"), "double")
        classed(classed(file.create_group("s"), "struct").create_dataset("B", data=M), "double")
        sparse = classed(file.create_group("S"), "double", MATLAB_sparse=2)
        columns = csc_array(M)
        sparse.update({"data": columns.data, "ir": columns.indices, "jc": columns.indptr})
        classed(file.create_dataset("sys", data=[[1, 2]]), "ss")
        classed(file.create_dataset("Z", (1, 1), [("real", float), ("imag", float)]), "double")
        classed(file.create_dataset("E", data=[0, 0]), "double", MATLAB_empty=1)
        classed(file.create_dataset("huge", (10**6, 10**6), float, chunks=(8, 8)), "double")
        classed(file.create_dataset("raw", (1, 1), float, external=[("other.h5", 0, 8)]), "double")
        file["link"] = h5py.ExternalLink("other.h5", "A")
    with Path("m.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return lambda name: {"file": "m.mat", "name": name}


def test_v73_is_transposed_back(v73):
    assert read("m.mat") == read(v73("S")) == M
    assert read(v73("s.B")) == np.transpose(M).tolist()


def test_v73_refuses_what_is_no_matrix_and_follows_no_link(v73, monkeypatch):
    causes = {"sys.A": "ssdata", "Z": "complex", "E": "empty", "huge": "limit of 200"}
    for name, words in (causes | {"raw": "another file", "link": "nothing named"}).items():
        assert words in refusal(v73(name))
    assert "damaged" in refusal(written(Path("m.mat").read_bytes()[:900], "cut.mat"))
    monkeypatch.setitem(sys.modules, "h5py", None)
    assert "lossympc[mat73]" in refusal("m.mat")


PIECES = [*"0123 \t\n,;[]'\"%#=.-−eD", "A", "...", "Inf", "sep=", "x1"]
TEXTS = st.text() | st.lists(st.sampled_from(PIECES)).map("".join)
SAMPLES = [
    npy(M),
    npz(A=M),
    mat({"A": M}, format="4"),
    mat({"sys": {"A": M}}),
    mat({"A": csc_array(M)}),
    mat({"A": M}, do_compression=True),
]


@FUZZ
@given(TEXTS)
def test_any_text_gives_a_matrix_or_an_input_error(text):
    for value in (text, [text], written(text)):
        with suppress(InputError):
            read(value)


@FUZZ
@given(st.sampled_from([b"", *SAMPLES]), st.integers(0, 250), st.binary(min_size=1))
def test_any_bytes_give_a_matrix_or_an_input_error(sample, back, damage):
    at = max(len(sample) - back, 0)
    with suppress(InputError):
        read(written(sample[:at] + damage + sample[at + len(damage) :], "m.mat"))
