"""Maxima on a boundary, on a ridge or at infinity, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq, linprog
from scipy.stats import poisson

import emcompare
from tests.problems import values
from tests.uncertainty.samples import heywood, table, with_covariance

COUNTS = np.repeat([0, 4, 5, 6, 7, 8, 9], [40, 8, 12, 15, 12, 8, 5])


def without_errors(fit):
    return [name for name, error in fit.standard_errors.items() if np.isnan(error)]


def zero_inflated():
    """The mean of the Poisson part and its error, from the law of the counts above zero."""
    seen = COUNTS[COUNTS > 0]
    mean = brentq(lambda m: m / -np.expm1(-m) - seen.mean(), 1, 20)
    variance = seen.mean() * (1 + mean - seen.mean())
    return mean, mean / np.sqrt(len(seen) * variance)


def test_a_mean_at_zero_is_shown_as_zero_and_leaves_the_other_errors():
    fit = emcompare.fit(COUNTS, "poisson_mixture", starts=1)
    assert (without_errors(fit), fit.estimates["mean[1]"]) == (["mean[1]"], 0)
    assert_allclose([fit.estimates["mean[2]"], fit.standard_errors["mean[2]"]], zero_inflated())


def own_mixture(has, logged):
    """θ is a weight and two means, the first perhaps as its log. No bound is declared."""

    def joint(theta):
        weight, low, high = theta[0], np.exp(theta[1]) if logged else theta[1], theta[2]
        return weight * poisson.pmf(COUNTS, low), (1 - weight) * poisson.pmf(COUNTS, high)

    def m_step(self, theta, stats):
        first, second = joint(theta) / sum(joint(theta))
        low = first @ COUNTS / first.sum()
        return [first.mean(), np.log(low) if logged else low, second @ COUNTS / second.sum()]

    methods = {
        "m_step": m_step,
        "loglik": lambda self, theta, stats: np.log(sum(joint(theta))).sum(),
        "feasible": lambda self, theta: 0 < theta[0] < 1 and min(theta[1 + logged :]) >= 0,
    }
    core = {"parameters": ("weight", "low", "high"), "start": lambda self: [0.5, 0.5, 5]}
    return type("Own", (emcompare.Model,), core | {name: methods[name] for name in has})


@pytest.mark.parametrize("has", [("m_step", "loglik"), ("m_step", "loglik", "feasible")])
def test_a_bound_that_was_not_declared_is_found(has):
    fit = emcompare.fit(COUNTS, own_mixture(has, logged=False))
    assert without_errors(fit) == ["low"]
    assert fit.standard_errors["high"] == pytest.approx(zero_inflated()[1])


def test_a_log_that_runs_away_is_named_and_leaves_the_other_errors():
    fit = emcompare.fit(COUNTS, own_mixture(("m_step", "loglik"), logged=True))
    assert (fit.converged, without_errors(fit)) == (True, ["low"])
    assert "low runs to a limit" in fit.warnings[0]
    assert fit.standard_errors["high"] == pytest.approx(zero_inflated()[1], rel=1e-5)


def test_equal_components_have_no_errors_of_their_own():
    narrow = np.random.default_rng(1).binomial(10, 0.3, 200)
    fit = emcompare.fit(narrow, "poisson_mixture")
    assert fit.converged
    assert fit.loglik == pytest.approx(poisson.logpmf(narrow, narrow.mean()).sum())
    assert without_errors(fit) == list(fit.parameters)


def test_a_heywood_case_is_a_regression_on_that_column():
    fit = emcompare.fit(heywood(), "factor")
    assert (without_errors(fit), fit.estimates["uniqueness[a]"]) == (["uniqueness[a]"], 0)
    assert fit.standard_errors["uniqueness[b]"] == pytest.approx(0.36 * np.sqrt(2 / 100), 1e-5)


def test_a_rotation_takes_only_the_errors_of_the_loadings():
    loadings = np.array([[8, 7, 6, 3, 2, 1], [1, -2, 3, 6, 7, 5]]).T / 10
    covariance = loadings @ loadings.T + np.diag(1 - (loadings**2).sum(axis=1))
    fit = emcompare.fit(with_covariance(covariance, 400), "factor", factors=2, starts=1)
    assert without_errors(fit) == [name for name in fit.parameters if "loading" in name]
    assert "loading[...]" in fit.warnings[0]
    assert fit.standard_errors["mean[a]"] == pytest.approx(1 / 20)
    assert fit.deviance.df == 4


@pytest.mark.parametrize("spread", [0, 1e6])
def test_a_group_variance_of_nothing_or_of_nearly_everything(spread):
    rng = np.random.default_rng(1)
    within = rng.normal(size=(12, 4))
    y = within - within.mean(axis=1, keepdims=True) + spread * rng.normal(size=(12, 1))
    data = pd.DataFrame({"g": np.arange(12).repeat(4), "y": y.ravel()})
    fit = emcompare.fit(data, "linear_mixed", response="y", group="g")
    cases, variance = (12, y.mean(axis=1).var()) if spread else (48, y.var())
    assert fit.standard_errors["intercept"] == pytest.approx(np.sqrt(variance / cases), 1e-5)
    assert without_errors(fit) == ([] if spread else ["covariance[intercept,intercept]"])
    assert spread or fit.estimates["covariance[intercept,intercept]"] == 0


@pytest.mark.parametrize("gap", [1e-5, 1e-7])
@pytest.mark.parametrize(("offset", "unit"), [(0, 1), (0, 1e-12), (1e4, 1)])
def test_highly_correlated_columns_have_their_closed_form(gap, offset, unit):
    data = with_covariance(1 - gap + gap * np.eye(3), 50) * unit + offset
    fit = emcompare.fit(data, "normal")
    exact = [unit / np.sqrt(50)] * 3 + [unit**2 * np.sqrt(2 / 50)] * 6
    assert_allclose(values(fit.standard_errors), exact, rtol=2e-4)
    assert not fit.warnings


def estimable(design, counts):
    """The cells that some table with the same margins fills (Fienberg and Rinaldo 2012)."""
    margins = {"A_eq": design.T, "b_eq": design.T @ counts}
    return np.array([-linprog(-cell, **margins).fun > 1e-9 for cell in np.eye(len(counts))])


@pytest.mark.parametrize("seed", range(6))
def test_degrees_of_freedom_count_only_what_can_be_estimated(seed):
    data = table(np.random.default_rng(seed).poisson(0.8, (3, 3, 3)))
    pairs = [["a", "b"], ["a", "c"], ["b", "c"]]
    design = np.hstack([np.eye(9)[3 * data[one] + data[other]] for one, other in pairs])
    filled = estimable(design, data["n"].to_numpy())
    fit = emcompare.fit(data, "loglinear", frequency="n", generators=pairs)
    df = fit.deviance.df if fit.deviance else 0
    assert df == filled.sum() - np.linalg.matrix_rank(design[filled])
    assert len(without_errors(fit)) == (~filled).sum()


def test_a_hazard_ratio_of_zero_leaves_the_error_of_the_rate():
    visits = [
        (subject, time, 1 + (time and subject < 8), subject >= 20)
        for subject in range(30)
        for time in (0, 1)
    ]
    data = pd.DataFrame(visits, columns=["id", "t", "s", "z"]).astype(int)
    how = {"subject": "id", "time": "t", "state": "s", "covariates": ["z"]}
    fit = emcompare.fit(data, "markov", transitions=[[1, 2]], **how)
    assert without_errors(fit) == ["hazard_ratio[1-2,z]"]
    assert fit.standard_errors["rate[1-2]"] == pytest.approx(np.sqrt(0.4 / 0.6 / 20), 1e-5)


def test_light_tails_give_the_errors_of_the_normal_fit():
    y = np.linspace(0, 1, 40)
    fit = emcompare.fit(pd.DataFrame({"y": y}), "t_regression", response="y", starts=1)
    assert (without_errors(fit), fit.estimates["df"]) == (["df"], np.inf)
    assert fit.standard_errors["intercept"] == pytest.approx(y.std() / np.sqrt(40))


def test_a_saddle_gets_no_errors():
    fit = emcompare.fit("london_deaths", "poisson_mixture", start={"means": [2, 2]}, starts=1)
    assert (fit.converged, fit.error_method) == (False, None)
    assert "saddle" in fit.warnings[0]
