"""The information that is formed by matrix products is exact, and is formed once."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import emcompare
from emcompare.datasets.dataset import Dataset
from emcompare.foundation.kernels import threads
from emcompare.models.gaussian_mixture import GaussianMixture
from emcompare.models.latent_class import LatentClass
from emcompare.solving.problem import Problem
from emcompare.uncertainty.differences import default_increments
from emcompare.uncertainty.methods.numerical import score_jacobian


def dataset(values):
    return Dataset({f"x{j}": column for j, column in enumerate(values.T)})


def clusters(rows, missing=0.0):
    """Two that overlap, and one so far away that it shares no row with them."""
    rng, means = np.random.default_rng(0), np.array([[0, 0, 0], [1, 2, 0], [60, 0, 0]])
    values = means[rng.choice(3, rows)] + rng.normal(size=(rows, 3))
    values[:, 1:][rng.random((rows, 2)) < missing] = np.nan
    return values


def mixture():
    model = GaussianMixture(dataset(clusters(1000, missing=0.2)), 3)
    return model, model.start()


def crossing_needles():
    """Far from the origin, each component is 1e4 times narrower where the other is wide."""
    rng, widths = np.random.default_rng(0), np.array([[1, 1e-4], [1e-4, 1]])
    values = rng.normal(size=(600, 2)) * widths[rng.choice(2, 600)]
    values[:20] = 3e-4 * rng.normal(size=(20, 2))
    model = GaussianMixture(dataset(5 + values), 2)
    return model, model.start([0.5, 0.5], [[5, 5]] * 2, [np.diag(w**2).tolist() for w in widths])


def classes():
    rng = np.random.default_rng(0)
    answers = rng.integers(3, size=(3000, 7)) * np.where(rng.random((3000, 7)) < 0.1, np.nan, 1)
    model = LatentClass(dataset(answers), 3)
    return model, model.random_start(rng)


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(
        "emcompare.models.gaussian_mixture.missing_information._ROWS_PER_BATCH", 100
    )
    monkeypatch.setattr("emcompare.models.latent_class.answers._NUMBERS_PER_BLOCK", 4000)


@pytest.mark.parametrize("make", [mixture, crossing_needles, classes])
def test_the_information_is_minus_the_derivative_of_the_score(make, small_blocks):
    model, theta = make()
    point = Problem(model).at(theta)
    expected = -score_jacobian(point, default_increments(point))
    scales = np.sqrt(np.abs(np.outer(expected.diagonal(), expected.diagonal())))
    assert_allclose(point.observed_information() / scales, expected / scales, atol=1e-5)


@pytest.mark.bitwise
@pytest.mark.parametrize("make", [mixture, classes])
def test_the_information_is_the_same_on_any_number_of_threads(make, small_blocks):
    (model, theta), found = make(), []
    for count in (1, 3):
        with threads(count):
            found.append(model.observed_information(theta, model.e_step(theta)))
    assert_array_equal(*found)


def test_errors_of_a_large_fit_take_one_information_and_a_few_passes(monkeypatch):
    calls = []

    def count(name):
        original = getattr(GaussianMixture, name)
        monkeypatch.setattr(GaussianMixture, name, lambda *a: calls.append(name) or original(*a))

    count("e_step"), count("observed_information")
    data, passes = pd.DataFrame(clusters(5000)), []
    for errors in (False, True):
        calls.clear()
        emcompare.fit(data, "gaussian_mixture", components=3, starts=1, errors=errors)
        passes.append(calls.count("e_step"))
    assert calls.count("observed_information") == 1
    assert passes[1] - passes[0] <= 4
