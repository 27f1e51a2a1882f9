from dataclasses import replace
from itertools import islice

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

import emcompare
from emcompare.algorithms.em import Em
from emcompare.errors import InputError
from emcompare.models.factor import Factor
from emcompare.simulators.continuous import factor as simulate
from emcompare.simulators.continuous import simulated
from emcompare.solving.driver import drive
from emcompare.solving.solution import Status
from emcompare.solving.stopping import Stop
from tests.contract import assert_contract, assert_matches_reference, em_maximum, log_normal
from tests.problems import instance

LOADINGS = [[0.8, 0], [0.7, 0.3], [0.7, -0.3], [0.4, 0.6], [0.3, 0.7], [0.5, 0.5]]
DATA = simulate(np.random.default_rng(0), 400, loadings=LOADINGS)
VALUES = DATA.matrix()
GAPS = np.where(np.random.default_rng(1).random(VALUES.shape) < 0.15, np.nan, VALUES)
BIFACTOR = {"general": "all", "special": ["x4", "x5", "x6"]}
NINE = {1: "all", 2: "all", 3: ["x1", "x2", "x3", "x4"], 4: ["x5", "x6", "x7", "x8", "x9"]}


def arrays(model, theta):
    """μ, Λ and Ψ on the data's scale, with zero for a loading that is not reported."""
    named = dict(zip(model.reported, model.report(theta), strict=True))
    names = model.data.names
    factors = [key[7:-1] for key in model.latent_columns(model.start())]
    return (
        np.array([named[f"mean[{name}]"] for name in names]),
        np.array([[named.get(f"loading[{name},{k}]", 0) for k in factors] for name in names]),
        np.array([named[f"uniqueness[{name}]"] for name in names]),
    )


def scattered(model):
    theta = model.random_start(np.random.default_rng(2))
    theta[:6] += np.linspace(-0.3, 0.4, 6)
    return theta


def exact_loglik(model, values, theta):
    mean, loadings, uniqueness = arrays(model, np.array(theta, dtype=object))
    covariance, seen = loadings @ loadings.T + np.diag(uniqueness), ~np.isnan(values)
    return sum(
        log_normal((row - mean)[kept], covariance[np.ix_(kept, kept)])
        for row, kept in zip(values, seen, strict=True)
    )


@pytest.mark.parametrize("factors", [1, {"a": ["x1", "x2", "x3", "x4"], "b": ["x4", "x5", "x6"]}])
def test_contract(factors):
    assert_contract(Factor(DATA, factors))


@pytest.mark.parametrize("uniqueness", [0.4, 1e-10, 0])
def test_derivatives_match_arbitrary_precision_even_in_a_heywood_case(uniqueness):
    values = VALUES[:6, :4] * [1, 100, 0.01, 1] + 3
    model = Factor(simulated(values, {}), {"a": "all"})
    theta = model.random_start(np.random.default_rng(0)) + 0.1
    theta[-1] = uniqueness
    assert_matches_reference(model, theta, lambda *at: exact_loglik(model, values, at))


@pytest.mark.parametrize("factors", [2, BIFACTOR])
def test_the_information_is_the_slope_of_the_score(factors):
    model = Factor(DATA, factors)
    theta = scattered(model)
    up, down = (
        np.array([model.score(at, model.e_step(at)) for at in theta + h * np.eye(len(theta))])
        for h in (1e-6, -1e-6)
    )
    information = model.observed_information(theta, model.e_step(theta))
    assert_allclose(information, (down - up) / 2e-6, rtol=1e-6, atol=1e-4)


@pytest.mark.parametrize("factors", [2, BIFACTOR])
@pytest.mark.parametrize("uniqueness", [0.5, 1e-10])
def test_the_map_is_the_regression_of_rubin_and_thayer(factors, uniqueness):
    values = VALUES[:12]
    model = Factor(simulated(values, {}), factors)
    theta = scattered(model)
    theta[-1] = uniqueness
    found = arrays(model, model.m_step(theta, model.e_step(theta)))
    mean, loadings, unique = arrays(model, theta)
    with mpmath.workdps(50):
        load, y = mpmath.matrix(loadings), mpmath.matrix(values)
        slopes = (load * load.T + mpmath.diag(unique)) ** -1 * load
        scores = (y - mpmath.matrix([mean.tolist()] * 12)) * slopes
        doubt = mpmath.eye(2) - load.T * slopes
        for j in range(6):
            k = np.count_nonzero(loadings[j])
            x = mpmath.matrix([[1, *row[:k]] for row in scores.tolist()])
            products = x.T * x
            products[1:, 1:] += 12 * doubt[:k, :k]
            line = products**-1 * x.T * y[:, j]
            left = (y[:, j].T * (y[:, j] - x * line))[0] / 12
            assert_allclose([found[0][j], *found[1][j, :k]], list(map(float, line)), rtol=1e-11)
            assert_allclose(found[2][j], float(left), rtol=1e-13)


@pytest.mark.parametrize("factors", [2, BIFACTOR])
@pytest.mark.parametrize("values", [VALUES, GAPS])
def test_both_maps_ascend_to_where_the_score_vanishes(factors, values):
    model = Factor(simulated(values, {}), factors)
    theta = scattered(model)
    for step in [model.m_step, model.px_step] * 5:
        stats = model.e_step(theta)
        scores, frequencies = model.row_scores(theta)
        assert_allclose(frequencies @ scores, model.score(theta, stats), atol=1e-9)
        theta = step(theta, stats)
        assert model.e_step(theta).loglik > stats.loglik
    best = em_maximum(model)
    assert_allclose(model.score(best, model.e_step(best)), 0, atol=1e-5)
    assert_allclose(model.px_step(best, model.e_step(best)), best, atol=1e-7)


def test_missing_cells_are_integrated_out():
    values = np.vstack([GAPS[:40], np.full(6, np.nan)])
    model = Factor(simulated(values, {}), 2)
    theta = scattered(model)
    assert_allclose(model.e_step(theta).loglik, float(exact_loglik(model, values, theta)))
    assert model.observations == 40
    assert "Left out 1 row" in model.notes[0]

    scores = np.column_stack(list(model.latent_columns(theta).values()))
    mean, loadings, unique = arrays(model, theta)
    for row, found in zip(values[:-1], scores[:-1], strict=True):
        seen = ~np.isnan(row)
        weighted = loadings[seen].T / unique[seen]
        wanted = np.linalg.solve(
            np.eye(2) + weighted @ loadings[seen], weighted @ (row - mean)[seen]
        )
        assert_allclose(found, wanted)
    assert np.isnan(scores[-1]).all()


def test_units_and_offsets_change_nothing():
    units = np.array([1e-8, 1, 1e9, 3, 1e4, 0.1])
    plain, odd = Factor(DATA, 2), Factor(simulated((VALUES + 1e6) * units, {}), 2)
    first, second = (arrays(each, each.canonical(em_maximum(each))) for each in (plain, odd))
    assert_allclose(second[1], first[1] * units[:, None], rtol=1e-6)
    assert_allclose(second[2], first[2] * units**2, rtol=1e-6)


def test_frequencies_repeat_rows():
    counts = np.random.default_rng(0).integers(0, 3, len(VALUES))
    counted = Factor(replace(DATA, frequencies=counts.astype(float)))
    repeated = Factor(simulated(VALUES.repeat(counts, axis=0), {}))
    assert_allclose(*(m.report(m.canonical(em_maximum(m))) for m in (counted, repeated)), atol=1e-7)


def test_every_rotation_has_one_canonical_form():
    model = Factor(DATA, 2)
    theta = scattered(model)
    mean, loadings, unique = arrays(model, theta)
    turned = model.start(mean, loadings @ [[0.6, 0.8], [0.8, -0.6]], unique)
    assert_allclose(model.canonical(turned), model.canonical(theta))
    assert_allclose(model.e_step(model.canonical(theta)).loglik, model.e_step(theta).loglik)


@pytest.mark.parametrize("factors", [1, 3, BIFACTOR, NINE, {**NINE, 2: ["x1", "x5", "x6", "x9"]}])
def test_the_dimension_is_the_rank_of_the_information(factors):
    model, _ = instance({"dataset": "nine_tests", "model": {"name": "factor", "factors": factors}})
    scores, _ = model.row_scores(model.random_start(np.random.default_rng(0)))
    assert model.dimension == np.linalg.matrix_rank(scores, tol=1e-8)


def test_the_nine_tests_have_the_published_correlations_whatever_the_seed():
    config = {"dataset": "nine_tests", "model": "factor"}
    first, second = (instance(config, seed=seed)[0].data.matrix() for seed in (1, 2))
    assert not np.allclose(first, second)
    assert_allclose(first.T @ first, second.T @ second)
    assert_allclose((first.T @ first / 145)[2, [2, 3, 8]], [1, 0.769, 0.730])


def test_a_large_sample_recovers_the_truth():
    data = simulate(np.random.default_rng(0), 20_000, variables=5)
    fit = emcompare.fit(dict(data.columns), "factor", starts=1)
    assert fit.parameters.keys() == data.truth.keys()
    for name, found in fit.parameters.items():
        assert abs(found.estimate - data.truth[name]) < 4 * found.standard_error
    assert fit.deviance.df == 5


@pytest.mark.parametrize(
    ("values", "factors", "words"),
    [
        (VALUES, 4, "more factors than the columns can identify.*at most 3"),
        (VALUES[:, :2], 1, "takes 3 columns"),
        (VALUES, {"a": "all", "b": ["x1", "x2"]}, "factors.b: more factors"),
        (VALUES[:, :4], {"a": "all", "b": ["x1", "x2", "x3"]}, "only 6 correlations"),
        (VALUES, {"a": ["x1", "x2", "x7"]}, "x7"),
        (VALUES[:3], 2, "too few rows: a model of 2 factors needs at least 4"),
        (VALUES[:5, [0, 1, 2, 3, 4, 0]], 1, "'x6' is collinear with 'x1'"),
        (np.corrcoef(VALUES.T).round(2), 1, "is a correlation matrix"),
        (np.where(np.tri(6), np.corrcoef(VALUES.T), np.nan), 1, "is a correlation matrix"),
        (np.cov(VALUES.T), 1, "is a covariance matrix"),
        (VALUES[:, [0, 1, 2, 0]], 1, "'x4' is collinear with 'x1'"),
        (VALUES * [1, 0, 1, 1, 1, 1], 1, "'x2' is constant"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_its_cause(values, factors, words):
    with pytest.raises(InputError, match=words):
        Factor(simulated(values, {}), factors)


def test_a_start_may_not_fill_a_fixed_zero():
    with pytest.raises(InputError, match="'x2' on factor special is fixed at zero"):
        Factor(DATA, BIFACTOR).start(loadings=LOADINGS)


@pytest.mark.parametrize("values", [VALUES[:6], GAPS[3:9]])
def test_no_more_rows_than_columns_are_fitted(values):
    fit = emcompare.fit(values, "factor")
    assert fit.converged
    assert fit.deviance is None
    model = Factor(simulated(values, {}))
    theta = scattered(model)
    assert_allclose(model.e_step(theta).loglik, float(exact_loglik(model, values, theta)))


def test_wide_data_that_a_model_fits_exactly_end_as_degenerate():
    values = np.random.default_rng(0).standard_normal((8, 9))
    values[:, 2] = values[:, 0] + values[:, 1]
    model = Factor(simulated(values, {}), 2)
    start = model.start(uniqueness=[1e-3] * 3 + [1.0] * 6)
    solution = drive(model, Em(), start, Stop())
    assert solution.status is Status.DEGENERATE


@pytest.mark.parametrize("factors", [1, 2, BIFACTOR])
def test_nearby_starts_are_feasible_and_distinct(factors):
    model = Factor(DATA, factors)
    starts = list(islice(model.nearby_starts(model.start(), np.random.default_rng(0)), 9))
    assert all(map(model.feasible, starts))
    assert len(np.unique(starts, axis=0)) == 9


def test_nearby_starts_lead_away_from_a_lower_maximum():
    """One factor must choose between six related columns and two nearly equal ones."""
    rng = np.random.default_rng(0)
    common = rng.standard_normal((400, 2)).repeat([6, 2], axis=1)
    errors = rng.standard_normal((400, 8)) * np.repeat([0.9, 0.4], [6, 2])
    model, stop = Factor(simulated(common + errors, {})), Stop(max_iterations=200)
    lower = drive(model, Em(), model.start(loadings=[[0]] * 6 + [[1]] * 2), stop)
    starts = islice(model.nearby_starts(lower.theta, rng), 6)
    assert max(drive(model, Em(), each, stop).objective for each in starts) > lower.objective + 100
