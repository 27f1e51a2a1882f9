import math

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

from emcompare.errors import InputError
from emcompare.models.interval_censored import IntervalCensored, Runs
from emcompare.simulators.interval_censored import simulate
from emcompare.solving.problem import Problem
from tests.contract import em_maximum
from tests.models.discrete import (
    assert_em_is_scoring,
    assert_matches_naive,
    assert_same_pass,
    repeated,
    table,
)

TIED = {"left": [None, 1, 2, 2, 0, 3, 3, 5], "right": [1, 2, 2, 3, 3, None, 5, np.inf]}


def test_tied_ends_follow_the_rule_of_an_open_left_and_a_closed_right():
    names = ["0<t<=1", "t=2", "2<t<=3", "3<t<=5", "t>5"]
    assert IntervalCensored(table(**TIED)).reported == [f"weight[{name}]" for name in names]


@pytest.mark.parametrize("theta", [[0.1, 0.2, 0.3, 0.2, 0.4], [0.5, 1e-300, 0.2, 1e-12, 0.3]])
def test_the_pass_matches_arbitrary_precision(theta):
    def naive(w):
        rows = [w[0], w[1], w[1], w[2], w[:3].sum(), w[3:].sum(), w[3], w[4]]
        return sum(map(mpmath.log, rows))

    assert_matches_naive(IntervalCensored(table(**TIED)), np.array(theta), naive)


@pytest.mark.parametrize("size", [1, 2, 7, 8, 9, 33])
def test_every_run_keeps_its_digits_among_values_of_any_size(size):
    rng, (firsts, lasts) = np.random.default_rng(size), np.triu_indices(size)
    covers = (firsts[:, None] <= np.arange(size)) & (np.arange(size) <= lasts[:, None])
    runs = Runs(firsts, lasts, size)
    by_place, by_run = (10 ** rng.uniform(-200, 200, count) for count in covers.T.shape)
    assert_allclose(runs.sums(by_place), [math.fsum(by_place[each]) for each in covers], 1e-14)
    assert_allclose(runs.spread(by_run), [math.fsum(by_run[each]) for each in covers.T], 1e-14)


def test_no_time_at_all_would_raise_the_maximum():
    data = simulate(np.random.default_rng(0), 80, scale=4, exact=0.2, decimals=0)
    model, (lefts, rights) = IntervalCensored(data), data.matrix(missing=True).T
    assert_em_is_scoring(model)
    times = np.arange(0, 15, 0.5)[:, None]
    inside = ((lefts < times) & ~(times > rights)) | ((lefts == times) & (rights == times))
    slopes = inside @ (1 / model.latent_columns(em_maximum(model))["probability"])
    assert_allclose(slopes.max(), 80, rtol=1e-7)


def test_right_censoring_gives_kaplan_and_meier():
    model = IntervalCensored(table(left=[1, 2, 2, 3, 4, 5], right=[1, 2, None, None, 4, None]))
    theta = em_maximum(model)
    assert_allclose(1 - theta.cumsum(), [5 / 6, 5 / 6 * 4 / 5, 5 / 6 * 4 / 5 / 2, 0], atol=1e-8)
    latent = model.latent_columns(theta)
    assert_allclose(latent["least_mean"], [1, 2, 4.5, 4.5, 4, 5], atol=1e-7)
    assert_allclose(latent["greatest_mean"], [1, 2, np.inf, np.inf, 4, np.inf])


def test_frequencies_count_rows_and_a_row_with_no_ends_is_left_out():
    data = table([2, 0, 1, 3, 1], left=[0, 1.5, 1, 2, None], right=[2, 1.6, 3, None, None])
    model = IntervalCensored(data)
    assert_same_pass(model, IntervalCensored(repeated(data)), np.array([0.3, 0.7]))
    assert model.notes == ["Left out 1 row with neither end."]


def test_an_interval_with_no_mass_is_impossible():
    theta = np.array([0.5, 0, 0.2, 0.1, 0.2])
    assert Problem(IntervalCensored(table(**TIED))).at(theta).loglik == -np.inf


@pytest.mark.parametrize(
    ("left", "right", "words"),
    [
        ([1, 5], [2, 4], "row 2, column 'left'.*cannot be above 'right'"),
        ([1, np.inf], [2, None], "row 2, column 'left'.*not finite"),
        ([1, 2], [2.0, "later"], "row 2, column 'right'.*not a number"),
        ([None], [None], "no row has a time"),
    ],
)
def test_refusals(left, right, words):
    with pytest.raises(InputError, match=words):
        IntervalCensored(table(left=left, right=right))
