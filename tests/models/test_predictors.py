import numpy as np
import pytest
from numpy.testing import assert_array_equal

from emcompare.datasets.memory import from_memory
from emcompare.errors import InputError
from emcompare.models.shared.regression import expand_predictors


def test_text_becomes_indicators_and_truth_a_number():
    data = from_memory({"g": ["c", "a", None, "b", "a"], "t": ["TRUE", "FALSE"] * 2 + [None]})
    labels, design = expand_predictors(data, ["g", "t"])
    assert labels == ["g=b", "g=c", "t"]
    wanted = [[0, 0, np.nan, 1, 0], [1, 0, np.nan, 0, 0], [1, 0, 1, 0, np.nan]]
    assert_array_equal(design.T, wanted)


def test_only_the_levels_of_the_rows_used_count():
    data = from_memory({"g": ["a", "b", "c", "b"]})
    labels, design = expand_predictors(data, ["g"], np.arange(4) > 0)
    assert labels == ["g=c"]
    assert_array_equal(design.T, [[np.nan, 0, 1, 0]])


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ([1.5, 2.5, "oops", 1.5], "row 3, column 'x': found 'oops'.*`missing`"),
        (["1.5", "2.5", "oops", "1.5"], "row 3, column 'x': found 'oops'"),
        ([0, 0, "oops", 0], "row 3, column 'x': found 'oops'"),
        (["1.5", "2.5", "1.5", "2.5"], "convert the column to numbers"),
        (["late", "wet", "fine", "windy"], "4 different values in 4 rows.*--columns"),
    ],
)
def test_a_column_that_is_no_factor_is_refused(cells, words):
    with pytest.raises(InputError, match=words):
        expand_predictors(from_memory({"x": cells}), ["x"])
