import math

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

import emcompare
from emcompare.errors import InputError
from emcompare.models.interval_censored import IntervalCensored, Ranges
from emcompare.simulators.coarsened import interval_censored as simulate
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
def test_every_range_keeps_its_digits_among_values_of_any_size(size):
    rng, (firsts, lasts) = np.random.default_rng(size), np.triu_indices(size)
    covers = (firsts[:, None] <= np.arange(size)) & (np.arange(size) <= lasts[:, None])
    ranges = Ranges(firsts, lasts, size)
    by_place, by_range = (10 ** rng.uniform(-200, 200, count) for count in covers.T.shape)
    assert_allclose(ranges.sums(by_place), [math.fsum(by_place[each]) for each in covers], 1e-14)
    wanted = [math.fsum(by_range[each]) for each in covers.T]
    assert_allclose(ranges.covering_sums(by_range), wanted, 1e-14)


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


def test_the_table_has_the_support_and_the_survival_curve():
    model = IntervalCensored(table(**TIED))
    rows = model.fitted_table(np.array([0.5, 1e-15, 0.25, 0, 0.25])).rows
    assert rows == [["0<t<=1", 0.5, 0.5], ["2<t<=3", 0.25, 0.25], ["t>5", 0.25, 0]]


@pytest.mark.parametrize("unit", [1e-12, 1, 1e9])
@pytest.mark.parametrize("born", [60, 2020])
def test_times_found_by_subtraction_give_the_fit_of_the_true_times(born, unit):
    rng = np.random.default_rng(0)
    true = simulate(rng, 200, exact=0.1, decimals=1).columns
    entries = rng.uniform(born, 1.1 * born, (2, 200))
    found = {end: (true[end] + at - at) * unit for end, at in zip(true, entries, strict=True)}
    wanted, fit = (emcompare.fit(each, "interval_censored") for each in (true, found))
    assert_allclose(fit.loglik, wanted.loglik, rtol=1e-12)
    assert "only by rounding" in fit.warnings[0]
    assert not any("rounding" in each for each in wanted.warnings)
    assert unit != 1 or list(fit.parameters) == list(wanted.parameters)


@pytest.mark.parametrize(
    "times",
    [1.7e9 + np.arange(5) / 1000, 10.0 ** np.arange(-9, 4), [1, 1.000001, 2, 3, 1e99]],
    ids=["time stamps", "many orders of magnitude", "a code for infinity"],
)
def test_times_that_truly_differ_stay_apart(times):
    model = IntervalCensored(table(left=times, right=times))
    assert (model.structure.size, model.notes) == (len(times), [])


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
