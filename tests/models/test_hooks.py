"""What built-in models say about themselves through the interfaces in `models/hooks.py`."""

import numpy as np
import pytest

from emcompare.datasets.dataset import Dataset
from emcompare.models.factor import Factor
from emcompare.models.hidden_markov import HiddenMarkov
from emcompare.models.linear_mixed import LinearMixed
from emcompare.simulators.continuous import simulated

VALUES = np.random.default_rng(0).standard_normal((60, 7))


@pytest.mark.parametrize(
    ("factors", "rotates"),
    [
        (1, False),
        (2, True),
        ({"a": ["x1", "x2", "x3", "x4"], "b": ["x4", "x5", "x6", "x7"]}, False),
        ({"a": "all", "b": "all", "c": ["x1", "x2", "x3"]}, True),
    ],
)
def test_loadings_are_said_to_rotate_only_where_they_can(factors, rotates):
    assert bool(Factor(simulated(VALUES, {}), factors).flatness()) == rotates


def test_groups_and_series_are_counted():
    data = Dataset({"y": VALUES[:, 0], "g": np.arange(60.0) % 6})
    assert LinearMixed(data, "y", "g").groups() == (6, "groups")
    assert HiddenMarkov(data, "y", subject="g").groups() == (6, "series")
