"""What built-in models say about themselves through the optional methods of `InternalModel`."""

import numpy as np
import pytest

import emcompare
from emcompare.datasets.dataset import Dataset
from emcompare.models.factor import Factor
from emcompare.models.hidden_markov import HiddenMarkov
from emcompare.models.internal import InternalModel
from emcompare.models.linear_mixed import LinearMixed
from emcompare.simulators.continuous import simulated
from emcompare.user_code.model import UserModel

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
    assert bool(Factor(simulated(VALUES, {}), factors).why_flat()) == rotates


def test_groups_and_series_are_counted():
    data = Dataset({"y": VALUES[:, 0], "g": np.arange(60.0) % 6})
    assert LinearMixed(data, "y", "g").independent_groups() == (6, "groups")
    assert HiddenMarkov(data, "y", subject="g").independent_groups() == (6, "series")


def test_a_users_attributes_of_the_same_names_are_never_read():
    class Own(emcompare.Model):
        parameters = ("a",)

        def start(self):
            return [1.0]

    names = {name for name in vars(InternalModel) if not hasattr(emcompare.Model, name)}
    assert {"boundary_reached", "independent_groups", "scans_for_maxima"} < names
    for name in names:
        setattr(Own, name, "the user's")
    data = Dataset({"y": VALUES[:, 0]})
    adapter = UserModel(Own(data), data)
    assert all(getattr(adapter, name) != "the user's" for name in names)
