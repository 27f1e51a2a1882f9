from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

import emcompare
from emcompare.config.plan import load_plan
from emcompare.registry import MODELS
from emcompare.results.schema import Kind, Outcome
from emcompare.uncertainty.precision import estimated_precision, precision
from tests.problems import APPLE, LONDON, MURRAY, ZERO_MEAN, instance, run, values

NUMERICAL = ["res", "rem", "fdm", "sem", "ifs_variance"]


@cache
def examples():
    return load_plan("examples").cases


def test_jamshidian_and_jennrich_example_3():
    sem = [{"name": "sem", "epsilon": each} for each in (1e-8, 1e-12)]
    case = run(LONDON, standard_errors=["louis", "res", "rem", "fdm", *sem])
    louis, res, rem, *rough = case.standard_errors
    exact = [0.1946842987, 0.1946842987, 0.3500297114, 0.2504782703]
    assert_allclose(values(louis.values), exact, atol=1e-9)
    assert case.em_rate == pytest.approx(0.995666, abs=1e-6)
    assert min(res.pre, rem.pre) > 9
    assert_allclose([each.pre for each in rough], [5.4, 0.2, 1.1], atol=0.15)
    assert_allclose([each.pre_estimate for each in rough], [6.1, 0.8, 1.4], atol=0.15)
    assert "do not rely" in rough[1].note


def test_precision_is_the_worst_relative_error_over_linear_combinations():
    exact = np.diag([1e-8, 1e8])
    assert precision(exact * [1, 1.001], exact) == pytest.approx(3)
    assert estimated_precision(exact + np.array([[0, 1e-4], [-1e-4, 0]])) == pytest.approx(4)


@pytest.mark.parametrize("name", MODELS.built_in)
def test_numerical_methods_agree_with_the_analytic_one_on_every_model(name):
    given = next(case for case in examples() if case.recipe.name == name)
    config = {key: given.variant.config[key] for key in ("dataset", "model")}
    model = given.instances[0].model
    if model.why_no_errors:
        case = run(config, algorithms=["em"], standard_errors=["res"])
        assert case.standard_errors[0].note == model.why_no_errors
        return
    if "observed_information" not in model.capabilities:
        pytest.skip("it has no analytic information")
    methods = ["louis", "res", "rem", "fdm"][: 4 if "q_information" in model.capabilities else 2]
    case = run(config, algorithms=["em_lbfgs"], standard_errors=methods)
    for each, digits in zip(case.standard_errors[1:], (8, 8, 4), strict=False):
        assert each.pre > digits, each.label
        assert_allclose(values(each.values), values(case.standard_errors[0].values), 10.0**-digits)


@pytest.mark.parametrize("unit", [1e-6, 1e7])
def test_errors_follow_the_units_of_the_data(unit):
    plain = run(APPLE, standard_errors=NUMERICAL)
    columns = instance(APPLE)[0].data.columns
    table = {
        name: [None if x != x else x * unit for x in c.tolist()] for name, c in columns.items()
    }
    scaled = run(APPLE, dataset={"values": table}, standard_errors=NUMERICAL)
    for old, new in zip(plain.standard_errors, scaled.standard_errors, strict=True):
        assert_allclose(
            values(new.values) / unit ** np.array([1, 1, 2, 2, 2]), values(old.values), 1e-6
        )
        assert new.values["mean[worms]"] == pytest.approx(2.730895 * unit, rel=1e-4)


def test_an_increment_that_would_leave_the_domain_is_shrunk():
    table = {"x": [0.001, 0.002, 0.004, 0.003, 0.0], "y": [0.002, None, 0.003, 0.005, 0.001]}
    methods = [{"name": "res", "scaling": "absolute"}]
    assert run(APPLE, dataset={"values": table}, standard_errors=methods).standard_errors[0].pre > 7


def test_the_other_estimators_agree_in_a_large_sample_and_have_no_precision():
    sample = {"name": "normal", "rows": 3000, "variables": 2, "correlation": 0.5, "missing": 0.2}
    methods = ["louis", "empirical", "sandwich", "bootstrap", "bootstrap"]
    louis, *others = run(
        APPLE, dataset={"simulate": sample}, standard_errors=methods
    ).standard_errors
    for each in others:
        assert each.pre is each.pre_estimate is None
        assert_allclose(values(each.values), values(louis.values), rtol=0.15)
    assert others[-1].values == others[-2].values


def test_the_sandwich_of_a_mean_is_the_usual_standard_error():
    counts = np.array([0, 0, 0, 1, 9, 14.0])
    found = emcompare.fit(counts, "poisson_mixture", components=1, errors="sandwich")
    assert found.standard_errors["mean[1]"] == pytest.approx(counts.std() / np.sqrt(6))


UNPAIRED = {"values": {"x": [1, 2, 4, None, None, None], "y": [None, None, None, 3, 1, 7]}}


@pytest.mark.parametrize(
    ("config", "kind", "words"),
    [
        (MURRAY | {"start": {"covariance": [[1, 0], [0, 1]]}}, Kind.SADDLE, "saddle"),
        (APPLE | {"stop": {"max_iterations": 2}}, Kind.UNCONVERGED, "no run converged"),
    ],
)
def test_where_there_are_no_standard_errors_it_says_why(config, kind, words):
    case = run(config, standard_errors="all")
    assert case.best.kind is kind
    assert all(words in each.note and not each.values for each in case.standard_errors)


@pytest.mark.parametrize(
    ("config", "kind", "name"),
    [
        (ZERO_MEAN, Kind.BOUNDARY, "mean[1]"),
        (APPLE | {"dataset": UNPAIRED}, Kind.SINGULAR, "covariance[x,y]"),
    ],
)
def test_every_method_omits_only_the_errors_that_do_not_exist(config, kind, name):
    case = run(config, standard_errors=["louis", "hessian", *NUMERICAL])
    assert case.best.kind is kind
    assert f"no standard error for {name}" in case.best.note
    for each in case.standard_errors:
        assert [key for key, error in each.values.items() if np.isnan(error)] == [name]
        assert_allclose(values(each.values), values(case.standard_errors[0].values), rtol=1e-3)


def test_a_saddle_is_no_success_and_the_default_start_avoids_it():
    trapped = run(MURRAY, start={"covariance": [[1, 0], [0, 1]]})
    assert trapped.runs[0].outcome is Outcome.STATIONARY
    assert run(MURRAY).best.loglik == pytest.approx(-29.974286, abs=1e-6)


def test_the_diagnosis_predicts_the_observed_rates():
    case = run(LONDON, algorithms=["em", {"name": "ifs", "steplength": 1.5}, "aifs"])
    em, ifs, aifs = case.algorithms
    assert em.predicted_rate == pytest.approx(case.em_rate**2)
    for each in (em, ifs):
        assert each.observed_rate == pytest.approx(each.predicted_rate, abs=1e-4)
    assert aifs.observed_rate < aifs.predicted_rate + 1e-4 < ifs.predicted_rate


def test_missing_information_is_the_censored_fraction():
    table = {"time": [3, 5, 8, 2, 12], "event": [1, 0, 1, 0, 0]}
    case = run(APPLE, dataset={"values": table}, model="censored_exponential")
    assert case.em_rate == pytest.approx(0.6) == case.diagnosis.missing_information["mean"]
    assert case.diagnosis.optimal_steplength == pytest.approx(1 / 0.4)


def test_an_answer_is_flagged_by_its_true_precision():
    """A long increment leaves a forward difference with about one right digit."""
    coarse = {"name": "fdm", "increment": 0.5}
    config = {"dataset": "single_observation", "model": {"name": "exponential_mean", "variance": 1}}
    (exact,) = emcompare.run(config | {"algorithms": ["em"], "standard_errors": [coarse]}).cases
    (record,) = exact.standard_errors
    assert record.pre_estimate is None  # One parameter has no asymmetry to judge by.
    assert record.pre < 2
    assert "fewer than 2 digits" in record.note


def test_the_exact_information_is_kept_unless_correlation_calls_for_another():
    assert emcompare.fit("apple_crop", "normal").error_method == "louis"


def test_the_digits_of_the_matrices_are_counted_in_the_units_of_the_method():
    config = {"dataset": "apple_crop", "model": "normal", "algorithms": ["em"]}
    (record,) = emcompare.run(config | {"standard_errors": ["rem"]}).cases[0].standard_errors
    assert min(record.jacobian_digits, record.covariance_digits) > 8
