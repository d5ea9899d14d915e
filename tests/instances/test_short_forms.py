"""The short forms of an instance's fields, and pandas frames."""

import numpy as np
import pandas as pd
import pytest

from bilevel_bench import InputError, Instance, load_instance, save_instance

A = [[1, 2], [3, 4], [5, 7]]
FULL = Instance(D=[[[5, 1], [0, 8]]] * 3, rho=[1 / 3] * 3, q=[1 / 3] * 3, a=A, c=[6] * 3, alpha=0.4)


@pytest.mark.parametrize(
    "profits",
    [
        {"D": [[5, 1], [0, 8]]},
        {"D": [[0, 1], [0, 0]], "profit": [5, 8]},
        {"D": [[1, 1], [0, 0]], "profit": [[4, 8]] * 3},
    ],
)
def test_one_matrix_row_or_number_stands_for_all_scenarios(profits):
    assert Instance(a=A, c=6, alpha=0.4, **profits).checksum == FULL.checksum


def test_profit_alone_is_the_diagonal_and_fixes_the_number_of_scenarios():
    instance = Instance.from_fields({"profit": A, "a": [1, 1], "c": 1, "alpha": 0})
    assert instance.D.tolist() == [np.diag(row).tolist() for row in A]
    assert instance.a.tolist() == [[1, 1]] * 3


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"c": [6, 6]}, r"c has shape 2; its shape must be K = 3 \(K from a\)"),
        ({"q": 0.5}, "q has shape a single number"),
        ({"profit": None}, "missing field D"),
        ({"item_names": ["x"]}, "1 item names, but profit has 2 items"),
        ({"item_names": ["x", "x"]}, "the name 'x' also stands in"),
        ({"item_names": "xy"}, "must be a list of texts"),
        ({"profit": np.ones(2000), "a": np.ones(2000), "c": np.ones(10_000)}, "the limit is 20,000,000"),
    ],
)
def test_a_fault_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        Instance(**{"profit": [5, 8], "a": A, "c": 6, "alpha": 0} | changes)


def test_frames_are_matched_by_their_names():
    days = pd.date_range("2024-01-01", periods=3)
    instance = Instance(
        a=pd.DataFrame(A, columns=["road", "dam"], index=days),
        D=pd.DataFrame([[0, 0], [1, 0]], columns=["dam", "road"], index=["dam", "road"]),
        profit=pd.Series({"dam": 8, "road": 5}),
        c=pd.Series([6, 6, 6], index=days),
        alpha=0.4,
    )
    assert (instance.checksum, instance.item_names) == (FULL.checksum, ("road", "dam"))


def test_whole_numbers_in_an_index_are_names_too():
    a = pd.DataFrame(A, columns=[101, 102])
    assert Instance(a=a, profit=pd.Series({102: 8, 101: 5}), c=6, alpha=0).D[0].tolist() == [[5, 0], [0, 8]]


def test_a_missing_value_in_a_frame_is_refused():
    with pytest.raises(InputError, match=r"a\[1\]\[0\] is NaN"):
        Instance(a=pd.DataFrame({"road": [1, None]}), profit=[1], c=1, alpha=0)


@pytest.mark.parametrize("extension", ["json", "npz", "mat"])
def test_the_names_of_items_survive_saving_and_do_not_change_the_checksum(tmp_path, extension):
    named = FULL.replace(item_names=['Brücke "Süd"', "<b>"])
    save_instance(named, tmp_path / f"named.{extension}")
    loaded = load_instance(tmp_path / f"named.{extension}")
    assert (loaded.item_names, loaded.checksum) == (named.item_names, FULL.checksum)
