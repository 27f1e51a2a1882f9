from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from emcompare.algorithms.em import Ecm, Em
from emcompare.datasets.dataset import Dataset
from emcompare.errors import InputError
from emcompare.foundation.information import dense
from emcompare.models.multivariate_regression import MultivariateRegression
from emcompare.simulators.continuous import multivariate_regression as simulate
from emcompare.solving.driver import drive
from emcompare.solving.problem import Problem
from emcompare.solving.solution import Status
from emcompare.solving.stopping import Stop
from tests.contract import (
    assert_contract,
    assert_matches_reference,
    assert_same_matrix,
    em_maximum,
    log_normal,
    symmetric,
)

RESPONSES = ["y1", "y2"]
SHARED = {"z1": ["z1_y1", "z1_y2"], "z2": ["z2_y1", "z2_y2"]}
LECTURE = simulate(np.random.default_rng(0), 120, unobserved=20)
OWN = [[1, 2, 0], [-1, 0.5, 1]]
COMPLETE = simulate(np.random.default_rng(1), 40, coefficients=OWN)
MIXED = simulate(np.random.default_rng(2), 60, coefficients=OWN, shared=[2, 1], missing=0.25)
COUNTED = replace(MIXED, frequencies=np.tile([1.0, 0, 3, 2], 15))


def lecture(data=LECTURE):
    return MultivariateRegression(data, RESPONSES, shared=SHARED, intercept=False)


def mixed(data=MIXED, **options):
    return MultivariateRegression(data, RESPONSES, shared=SHARED, **options)


def changed(data, **columns):
    return replace(data, columns={**data.columns, **columns})


def estimate(model):
    return model.report(em_maximum(model))


@pytest.mark.parametrize(
    "model",
    [
        lecture(),
        mixed(COUNTED),
        MultivariateRegression(MIXED, RESPONSES, {"y1": ["x1"], "y2": ["x2", "z1_y2"]}),
        MultivariateRegression(MIXED, ["y1"], []),
    ],
)
def test_contract(model):
    assert_contract(model)


def test_derivatives_match_arbitrary_precision():
    covariance = [[2, 0.5, -0.3], [0.5, 1, 0.2], [-0.3, 0.2, 3]]
    options = {"coefficients": [[0, 1]] * 3, "shared": [2], "covariance": covariance}
    data = simulate(np.random.default_rng(3), 16, unobserved=1, missing=0.25, **options)
    data = replace(data, frequencies=np.tile([1.0, 2, 1, 1, 0, 3, 1, 1], 2))
    responses, columns = ["y1", "y2", "y3"], ["z1_y1", "z1_y2", "z1_y3"]
    model = MultivariateRegression(data, responses, {"y2": ["x1"]}, {"z1": columns}, False)
    rows = list(zip(data.matrix(responses, missing=True), data.matrix(columns), strict=True))

    def reference(own, shared, *lower):
        total = 0
        for (y, z), x, weight in zip(rows, data.columns["x1"], data.weights, strict=True):
            seen = ~np.isnan(y)
            residual = (np.nan_to_num(y) - z * shared - np.array([0, x, 0]) * own)[seen]
            total += log_normal(residual, symmetric(lower)[np.ix_(seen, seen)]) * weight
        return total

    assert_matches_reference(model, model.start([0.7, 1.6], covariance), reference)


def test_cm_steps_are_the_lectures_formulas():
    model = lecture()
    old = model.start([1, 3], [[2, -0.5], [-0.5, 1]])
    beta, covariance = old[:2], symmetric(old[2:])
    designs = np.stack([LECTURE.matrix(columns) for columns in SHARED.values()], axis=2)
    y = LECTURE.matrix(RESPONSES, missing=True)
    y[100:] = designs[100:] @ beta
    weighted = designs.swapaxes(1, 2) @ np.linalg.inv(covariance)
    beta = np.linalg.solve((weighted @ designs).sum(axis=0), np.einsum("ijk,ik->j", weighted, y))
    residuals = y - designs @ beta
    covariance = (residuals.T @ residuals + 20 * covariance) / 120
    stats = model.e_step(old)
    new = model.cm_step(model.cm_step(old, stats, 0), stats, 1)
    assert_allclose(new, [*beta, *covariance[np.tril_indices(2)]], rtol=1e-12)


def test_the_m_step_is_a_fixed_point_of_both_cm_steps():
    model = mixed()
    stats = model.e_step(start := model.random_start(np.random.default_rng(0)))
    best = model.m_step(start, stats)
    for block in range(2):
        assert_allclose(model.cm_step(best, stats, block), best, rtol=1e-12)


def test_rows_with_no_response_set_the_rate_but_not_the_estimate():
    model = lecture()
    observed = Dataset({name: column[:100] for name, column in LECTURE.columns.items()})
    assert_allclose(estimate(model), estimate(lecture(observed)), rtol=1e-7)
    point = Problem(model).at(em_maximum(model))
    ratio = np.linalg.solve(dense(point.complete_information()), point.fisher_information())
    assert_allclose(ratio.diagonal()[2:], 100 / 120)
    assert model.observations == 100
    assert model.notes[0].startswith("Kept 20 rows with no response")


def test_complete_data_with_common_predictors_give_least_squares():
    model = MultivariateRegression(COMPLETE, RESPONSES)
    x, y = np.column_stack([np.ones(40), COMPLETE.matrix(["x1", "x2"])]), COMPLETE.matrix(RESPONSES)
    slopes = np.linalg.lstsq(x, y, rcond=None)[0]
    covariance = (y - x @ slopes).T @ (y - x @ slopes) / 40
    assert_allclose(estimate(model), [*slopes.T.ravel(), *covariance[np.tril_indices(2)]])
    point = Problem(model).at(em_maximum(model))
    assert_same_matrix(point.fisher_information(), point.observed_information(), 1e-9)
    assert_same_matrix(dense(point.complete_information()), point.q_information(), 1e-9)


def test_simulated_truth_is_recovered():
    data = simulate(np.random.default_rng(4), 20_000, OWN, [2, 1], unobserved=500, missing=0.3)
    model = mixed(data)
    assert list(data.truth) == model.reported
    solution = drive(model, Ecm(), model.start(), Stop())
    assert_allclose(model.report(solution.theta), list(data.truth.values()), atol=0.08)


def test_a_start_is_given_in_ordinary_terms():
    model = mixed()
    theta = model.start(list(range(8)), [[2, 1], [1, 3]])
    assert_allclose(model.report(theta), [*range(8), 2, 1, 3], atol=1e-14)


def test_units_and_offsets_do_not_matter():
    y1, y2, x1 = (MIXED.columns[name] for name in ("y1", "y2", "x1"))
    moved = changed(MIXED, y1=y1 * 1e-9, y2=y2 * 1e9, x1=x1 + 1e7)
    models = [MultivariateRegression(data, RESPONSES, ["x1"]) for data in (MIXED, moved)]
    before, after = (drive(model, Em(), model.start(), Stop()) for model in models)
    assert after.iterations == before.iterations
    units = [1e-9, 1e-9, 1e9, 1e9, 1e-18, 1, 1e18]
    assert_allclose(after.theta, before.theta * units, rtol=1e-6)


def test_frequencies_stand_for_repeated_rows():
    repeats = COUNTED.weights.astype(int)
    repeated = Dataset({name: column.repeat(repeats) for name, column in MIXED.columns.items()})
    assert_allclose(estimate(mixed(COUNTED)), estimate(mixed(repeated)), rtol=1e-7)


def test_a_predictor_is_needed_only_where_its_response_is_observed():
    y1, y2, z = (MIXED.columns[name] for name in ("y1", "y2", "z1_y1"))
    spared = changed(MIXED, z1_y1=np.where(np.isnan(y1) & ~np.isnan(y2), np.nan, z))
    assert_allclose(estimate(mixed(spared)), estimate(mixed()), rtol=1e-7)
    needed = changed(MIXED, z1_y1=np.where(y1 == np.nanmax(y1), np.nan, z))
    assert mixed(needed).notes[0] == "Left out 1 row with a missing predictor."
    assert mixed(needed).observations == mixed().observations - 1


def test_responses_never_seen_together_are_noted():
    first = np.arange(40) < 20
    y1, y2 = COMPLETE.matrix(RESPONSES).T
    apart = changed(COMPLETE, y1=np.where(first, y1, np.nan), y2=np.where(first, np.nan, y2))
    assert "No row has both 'y1' and 'y2'" in MultivariateRegression(apart, RESPONSES).notes[0]


@pytest.mark.parametrize("algorithm", [Em(), Ecm()])
@pytest.mark.parametrize("gaps", [0, 8])
def test_a_singular_covariance_is_reported(algorithm, gaps):
    y2 = 2 * COMPLETE.columns["y1"] + COMPLETE.columns["x2"]
    y2[:gaps] = np.nan
    model = MultivariateRegression(changed(COMPLETE, y2=y2), RESPONSES, ["x1"], {"b": ["x2", "x2"]})
    solution = drive(model, algorithm, model.start(), Stop(max_iterations=500))
    assert solution.status is Status.DEGENERATE
    assert "'y2' is fitted exactly" in solution.message


X1, Y1 = COMPLETE.columns["x1"], COMPLETE.columns["y1"]


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"site": np.ones(40)}, {}, "predictor 'site' is constant"),
        ({"x3": 2 * X1 + 5}, {}, "'x3' is collinear with 'x1'"),
        ({"y2": 3 * X1 - 1}, {}, "the response 'y2' is fitted exactly"),
        ({"y2": np.where(Y1 > 0, 3 * Y1 + X1, np.nan)}, {}, "'y2' can be computed from 'y1' and"),
        ({"y2": np.full(40, np.nan)}, {}, "'y2' needs at least 4, and there are 0"),
        ({"x1": np.full(40, np.nan)}, {}, "too few rows"),
        (
            {"y1": np.where(X1 > 0, Y1, np.nan), "sex": 1.0 * (X1 > 0)},
            {},
            "where 'y1' is observed: .* 'sex' is constant",
        ),
        ({}, {"shared": {"b": ["x1", "x1"]}, "predictors": ["x1"]}, "'b' is collinear with 'x1'"),
        ({}, {"shared": {"b": ["x1"]}}, "one column for each of the 2 responses, not 1"),
        ({}, {"predictors": {"x1": ["x2"]}}, "'x1' is not one of the responses"),
        ({}, {"predictors": [], "intercept": False}, "the mean has no coefficient"),
    ],
)
def test_unusable_data_are_explained(columns, options, message):
    with pytest.raises(InputError, match=message):
        MultivariateRegression(changed(COMPLETE, **columns), RESPONSES, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"unobserved": 10}, "unobserved should be less than rows"),
        ({"coefficients": [[1, 2]]}, "coefficients should be 2 lists"),
        ({"covariance": [[1, 2], [2, 1]]}, "not positive definite"),
    ],
)
def test_the_simulator_refuses_impossible_options(options, message):
    with pytest.raises(InputError, match=message):
        simulate(np.random.default_rng(0), 10, **options)


def test_a_text_predictor_is_fitted_as_its_indicators():
    sites = np.array(["north", "east", "west", None] * 15, dtype=object)
    north, west = (np.where(sites == None, np.nan, sites == each) for each in ("north", "west"))  # noqa: E711
    model = MultivariateRegression(changed(MIXED, site=sites), RESPONSES, ["x1", "site"])
    by_hand = MultivariateRegression(changed(MIXED, n=north, w=west), RESPONSES, ["x1", "n", "w"])
    assert model.reported[2:4] == ["coefficient[y1,site=north]", "coefficient[y1,site=west]"]
    assert_allclose(estimate(model), estimate(by_hand))


def test_the_filled_responses_have_the_same_regression():
    model = MultivariateRegression(MIXED, RESPONSES, ["x1", "x2"])
    theta = em_maximum(model)
    filled = np.column_stack(list(model.latent_columns(theta).values()))
    design = np.column_stack([np.ones(60), MIXED.matrix(["x1", "x2"])])
    assert_allclose(
        np.linalg.lstsq(design, filled, rcond=None)[0].T.ravel(), model.report(theta)[:6], 1e-6
    )
