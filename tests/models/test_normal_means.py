import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

import emcompare
from emcompare.errors import InputError
from emcompare.models.normal_means import NormalMeans
from emcompare.simulators.mixtures import normal_means as simulate
from emcompare.solving.problem import Problem
from tests.contract import em_maximum
from tests.models.discrete import (
    assert_em_is_scoring,
    assert_matches_naive,
    assert_same_pass,
    repeated,
    table,
)


@pytest.mark.parametrize("theta", [[0.2, 0.5, 0.1, 0.4], [0.5, 0, 1e-300, 0.5]])
@pytest.mark.parametrize(
    ("values", "errors"),
    [([-1, 0.3, 2, 5], [1, 0.5, 2, 1]), ([0, 0.3, 1, 9000], [1, 1e-4, 1, 1])],
    ids=["plain", "a far outlier and a tiny error"],
)
def test_the_pass_matches_arbitrary_precision(values, errors, theta):
    means = np.linspace(min(values), max(values), 4)

    def naive(weights):
        rows = zip(values, errors, strict=True)
        return sum(mpmath.log(weights @ [mpmath.npdf(y, m, s) for m in means]) for y, s in rows)

    model = NormalMeans(table(s=errors, y=values), errors="s", grid=4)
    assert_matches_naive(model, np.array(theta), naive)


def test_a_pass_in_several_blocks_is_the_plain_sum():
    data = simulate(np.random.default_rng(0), 12_000, [0.7, 0.3], [0, 3])
    model, values = NormalMeans(data), data.matrix()
    densities = np.exp(-((values - np.linspace(values.min(), values.max(), 100)) ** 2) / 2)
    posterior = densities / densities.sum(axis=1, keepdims=True)
    assert_allclose(Problem(model).at(model.start()).update, posterior.mean(axis=0))
    assert_em_is_scoring(model)


def test_no_mean_would_raise_the_maximum_and_posterior_means_beat_the_values():
    rng = np.random.default_rng(0)
    means = rng.choice([0.0, 4.0], 200)
    model = NormalMeans(table(y=means + rng.standard_normal(200)), grid=8)
    theta = em_maximum(model)
    assert Problem(model).at(theta).score.max() < 1e-6
    latent = model.latent_columns(theta)
    assert np.mean((latent["posterior_mean"] - means) ** 2) < 0.7


def test_frequencies_count_rows_and_rows_left_out_do_not_stretch_the_grid():
    data = table([2, 0, 1, 3, 1], y=[0, 50, 1, 2, None])
    model = NormalMeans(data, grid=5)
    assert_same_pass(model, NormalMeans(repeated(data), grid=5), model.start())
    assert model.reported == [f"weight[{mean}]" for mean in (0, 0.5, 1, 1.5, 2)]
    assert model.notes == ["Left out 1 row with no value."]
    left_out = np.isnan(model.latent_columns(model.start())["posterior_sd"])
    assert left_out.tolist() == [False, True, False, False, True]


def test_close_means_have_distinct_names():
    assert len(set(NormalMeans(table(y=[1e9, 1e9 + 0.01])).reported)) == 100


def partly_precise(rows, share, centres):
    """Values with errors of 1, but for a share with errors of 0.0001 about a few `centres`."""
    rng = np.random.default_rng(0)
    precise = rng.random(rows) < share
    errors = np.where(precise, 1e-4, 1)
    means = np.where(precise, rng.choice(centres, rows), rng.normal(0, 2, rows))
    return {"y": rng.normal(means, errors), "s": errors}


def worst_shift(fit, data):
    """The greatest distance from a value to its posterior mean, in standard errors."""
    return np.max(np.abs(fit.latent()["posterior_mean"] - data["y"]) / data["s"])


def mentions_grid(fit):
    return any("grid" in warning for warning in fit.warnings)


@pytest.mark.parametrize(
    ("rows", "share", "centres", "algorithm"),
    [
        (200, 0.1, [0], "constrained_newton"),
        (200, 0.02, [-1, 0.3, 2], "constrained_newton"),
        (800, 0.6, np.linspace(-3, 3, 5000), "em_lbfgs"),
    ],
)
def test_the_default_grid_adapts_to_small_errors_and_a_fixed_one_warns(
    rows, share, centres, algorithm
):
    data = partly_precise(rows, share, centres)
    fit, fixed = (emcompare.fit(data, "normal_means", errors="s", grid=n) for n in (None, 100))
    assert (fit.converged, fit.algorithm, mentions_grid(fit)) == (True, algorithm, False)
    assert worst_shift(fit, data) < 5 < worst_shift(fixed, data)
    assert (len(fixed.parameters), mentions_grid(fixed)) == (100, True)


def test_the_default_grid_is_equally_spaced_where_that_is_fine_enough():
    data = simulate(np.random.default_rng(0), 300, [0.7, 0.3], [0, 3])
    assert NormalMeans(data).reported == NormalMeans(data, grid=100).reported


def test_a_default_grid_that_memory_limits_warns(monkeypatch):
    monkeypatch.setattr("emcompare.models.normal_means._MOST_DEFAULT_DENSITIES", 200 * 120)
    model = NormalMeans(table(**partly_precise(200, 0.5, np.linspace(-3, 3, 500))), errors="s")
    assert 100 < model.structure.size <= 120
    assert "too coarse" in model.notes[0]


def test_values_that_are_far_apart_beside_an_assumed_error_get_a_note():
    assert "`errors`" in NormalMeans(table(y=[0, 3, 1000])).notes[0]


@pytest.mark.parametrize(("rows", "size"), [(8, 30_000_000), (3000, 100_000)])
def test_a_grid_too_large_for_memory_is_refused_before_it_is_made(rows, size, monkeypatch):
    monkeypatch.delattr(np, "linspace")
    with pytest.raises(InputError, match=f"{size:,}.*memory.*`grid`"):
        NormalMeans(table(y=range(rows)), grid=size)


def test_the_table_has_the_support():
    model = NormalMeans(table(y=[0, 1, 3]), grid=4)
    assert model.fitted_table(np.array([0.75, 1e-15, 0, 0.25])).rows == [["0", 0.75], ["3", 0.25]]


def test_a_value_with_no_weight_near_it_is_impossible():
    model = NormalMeans(table(y=[0, 1000]), grid=2)
    assert Problem(model).at(np.array([1.0, 0])).loglik == -np.inf


@pytest.mark.parametrize(
    ("columns", "errors", "words"),
    [
        ({"y": [1, 2], "s": [1, 0]}, "s", "row 2, column 's'.*must be positive"),
        ({"y": [1, 2], "s": [None, 1]}, "s", "row 1, column 's'.*empty cell"),
        ({"y": [1, 1.37, 2], "s": [1, 1e-200, 1]}, "s", "row 2, column 'y'.*too many"),
        ({"y": [1, 2], "s": [1, 1]}, None, "`errors` names it"),
        ({"y": [3, 3]}, None, "constant"),
    ],
)
def test_refusals(columns, errors, words):
    with pytest.raises(InputError, match=words):
        NormalMeans(table(**columns), errors=errors, grid=100)
