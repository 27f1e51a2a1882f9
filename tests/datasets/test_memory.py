import numpy as np
import pandas as pd
import pytest

from emcompare.datasets.memory import from_memory
from emcompare.errors import InputError


@pytest.mark.parametrize(
    "data",
    [
        [[1, None], [3, 4]],
        np.array([[1, np.nan], [3, 4]]),
        np.ma.masked_equal([[1, 2], [3, 4]], 2),
        np.array([(1, np.nan), (3, 4)], dtype=[("x1", int), ("x2", float)]),
        {"x1": range(1, 4, 2), "x2": (pd.NA, 4)},
        pd.DataFrame([[1, None], [3, 4]]),
        pd.DataFrame({"x1": pd.Categorical([1, 3]), "x2": pd.array([None, 4], dtype="Int64")}),
    ],
)
def test_every_container_gives_the_same_floats(cells, data):
    dataset = from_memory(data)
    assert cells(dataset) == {"x1": [1, 3], "x2": [None, 4]}
    assert all(type(c) is np.ndarray and c.dtype == float for c in dataset.columns.values())


def test_one_dimension_is_one_column(cells):
    assert cells(from_memory([1, 2])) == cells(from_memory(pd.Series([1, 2]))) == {"x1": [1, 2]}
    assert from_memory(pd.Series([1, 2], name="visits")).names == ["visits"]


def test_floats_and_datasets_are_not_copied():
    table = np.ones((5, 2))
    data = from_memory(table)
    assert np.shares_memory(data.columns["x2"], table)
    assert from_memory(data) is data


def test_pandas_types(cells):
    frame = pd.DataFrame(
        {
            "level": pd.Categorical(["None", None]),
            "text": pd.array([None, " a "], dtype="string"),
            "flag": [True, False],
            "maybe": pd.array([True, None], dtype="boolean"),
            "id": [2**60, 2**60 + 1],
        }
    )
    assert cells(from_memory(frame)) == {
        "level": ["None", None],
        "text": [None, "a"],
        "flag": [1, 0],
        "maybe": [1, None],
        "id": [str(2**60), str(2**60 + 1)],
    }


@pytest.mark.parametrize("zone", [None, "Europe/Oslo"])
def test_dates_are_times(zone):
    seen = pd.Series(pd.to_datetime(["2020-01-01 00:00", "2020-12-31 06:00"])).dt.tz_localize(zone)
    times, unit = from_memory({"seen": seen}).times("seen")
    assert (times.tolist(), unit) == ([0, 1], "years")


def test_levels_are_taken_as_given_with_a_note():
    data = from_memory({"genotype": ["AA", "Aa"]})
    assert data.factor("genotype")[1] == ["AA", "Aa"]
    assert "'AA' and 'Aa'" in data.notes[0]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("file.csv", "not str"),
        ([], "empty"),
        (pd.DataFrame(), "empty"),
        (np.ones((2, 2, 2)), "two dimensions"),
        ([[1, 2], [3]], "same number of values"),
        ([np.ones((2, 2)), np.ones((2, 3))], "same number of values"),
        ({"a": [1, 2], "b": [1]}, "equally long"),
        ({"a": 1}, "flat sequence"),
        (np.array([1j]), "not a real number"),
        (pd.DataFrame([[1, 2]], columns=["a", "a"]), "two columns named 'a'"),
        (pd.Series(pd.to_timedelta([1], unit="D")), "durations"),
    ],
)
def test_what_is_not_a_table_is_refused(data, message):
    with pytest.raises(InputError, match=message):
        from_memory(data)
