"""References and loads from long files, and the tasks that are refused."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat
from support import in_process

import lossympc
from lossympc_core.limits import MAX_SCHEDULE_ROWS
from lossympc_core.scenario.content import content

WAVE = np.round(0.1 * np.sin(np.arange(260) / 40), 4)
COLUMN = "".join(f"{value}\n" for value in WAVE)


def cart(settings):
    return lossympc.load_scenario("cart-pole", settings)


def from_text(text, **file):
    Path("path.csv").write_text(text, encoding="utf-8")
    return cart({"reference.value": {"file": "path.csv", **file}}).reference.value


@pytest.mark.parametrize(
    "text",
    [
        COLUMN,
        f"position\n{COLUMN}",
        "k;r\n" + "".join(f"{k};{r}\n".replace(".", ",") for k, r in enumerate(WAVE)),
        ",r\n" + "".join(f"{k},{r}\n" for k, r in enumerate(WAVE)),
        ",".join(map(str, WAVE)),
        f"value = [{' '.join(map(str, WAVE))}];",
    ],
    ids=["bare", "header", "steps", "pandas", "row", "matlab"],
)
def test_a_text_file_gives_a_row_for_each_step(text):
    np.testing.assert_array_equal(from_text(text), WAVE[:, None])


def test_a_name_picks_a_column_and_binary_files_may_be_long():
    np.testing.assert_array_equal(from_text("t,x,y\n0,1,2\n0.02,3,4\n", name="y"), [[2], [4]])
    savemat("path.mat", {"r": WAVE})
    np.savez("path.npz", r=WAVE)
    for file in ("path.mat", "path.npz"):
        np.testing.assert_array_equal(cart({"plant.load": file}).plant.load.value, WAVE[:, None])
    with pytest.raises(lossympc.InputError, match="limit of 200"):
        cart({"plant.B": "path.npz"})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time (s),r\n0,1\n0.02,1\n", "looks like time"),
        ("r\n1\n\n3\n4\n", "line 3: it is empty"),
        ('r\n""\n2\n3\n', "line 2: it is empty"),
        ("0\n1.0\n1.5\n", "labels that pandas adds"),
        ("0,0.5\n1,0.6\n2,0.7\n", "labels that pandas adds"),
        ("1\nNaN\n3\n", r"entry \(2, 1\) is NaN"),
        ("a,b\n1,2\n3,4\n", "1 columns.*a row for each step"),
    ],
)
def test_a_file_that_could_shift_or_swap_values_is_refused(text, message):
    with pytest.raises(lossympc.InputError, match=message):
        from_text(text)


def test_too_many_rows_are_refused():
    with pytest.raises(lossympc.InputError, match="limit of 1,000,000 rows"):
        cart({"reference.value": np.zeros(MAX_SCHEDULE_ROWS + 1)})


def test_a_result_folder_keeps_the_series_and_replays():
    Path("path.csv").write_text(COLUMN, encoding="utf-8")
    settings = {"reference.value": "path.csv", "plant.load": WAVE / 3, "reference.announced": True}
    first = in_process(scenario := cart(settings | {"run.steps": 210}))
    Path("path.csv").unlink()
    shutil.move("alone", "moved")
    assert {one.name for one in Path("moved/inputs").iterdir()} == {"reference.npy", "load.npy"}
    assert content(lossympc.load_scenario("moved")) == content(scenario)
    again = in_process(lossympc.load_scenario("moved"))
    np.testing.assert_array_equal(again.reference[:, 0], WAVE[:210])
    np.testing.assert_array_equal(again.load[:, 0], WAVE[:210] / 3)
    assert first.summary["discounted_cost"] == again.summary["discounted_cost"]


@pytest.mark.parametrize("kind", ["mpc", "lqg"])
@pytest.mark.parametrize(
    ("settings", "signal", "remedy"),
    [
        ({"reference.H": [0, 0, 1, 0]}, "x3 (angle) at 1", "Choose values"),
        ({"limits.x_max": [0.8, np.inf, np.inf, np.inf]}, "x1 (position)", "widen"),
        ({"limits.u_min": 0.5}, "u1 (force)", "widen"),
        ({"limits.u_min": 2}, "u1 (force) cross", "Swap or widen"),
        ({"limits.x_min": 2, "limits.x_max": [3, 3, 1, 3]}, "x3 (angle) cross", "Swap or widen"),
        (
            {"controller.offset_free": True, "plant.A": -np.eye(4), "plant.B": [0, 1, 0, 0]}
            | {"reference.value": 0},
            "u1 cannot be told",
            "Add an output",
        ),
    ],
)
def test_an_impossible_task_names_its_signal_and_a_remedy(kind, settings, signal, remedy):
    with pytest.raises(lossympc.InputError) as refused:
        lossympc.Controller(cart(settings | {"controller.kind": kind}))
    assert signal in refused.value.cause and remedy in refused.value.remedy
