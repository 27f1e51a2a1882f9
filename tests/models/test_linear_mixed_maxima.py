"""A mixed model's likelihood can have several maxima, and a fit must report the highest."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

import emcompare
from emcompare.datasets.dataset import Dataset
from emcompare.models.linear_mixed import LinearMixed
from emcompare.simulators.continuous import linear_mixed as simulate
from tests.contract import em_maximum


def confounded(contrast, groups=12):
    """The slope of x is 0 between groups, and `contrast` within them."""
    rng = np.random.default_rng(0)
    group = np.arange(groups).repeat(rng.integers(1, 6, groups))
    within = 0.25 * rng.standard_normal(len(group))
    x = rng.standard_normal(groups)[group] + within
    return {"g": 1.0 * group, "x": x, "y": contrast * within + rng.standard_normal(len(group))}


def naive_profile(data, ratio):
    """ℓ at this ratio of the groups' variance to the errors', from the whole covariance matrix."""
    x, y = np.c_[np.ones(len(data["x"])), data["x"]], data["y"]
    relative = np.eye(len(y)) + ratio * (data["g"] == data["g"][:, None])
    weighted = np.linalg.solve(relative, x)
    residuals = y - x @ np.linalg.solve(weighted.T @ x, weighted.T @ y)
    variance = residuals @ np.linalg.solve(relative, residuals) / len(y)
    return multivariate_normal(cov=variance * relative).logpdf(residuals)


@pytest.mark.parametrize(("contrast", "variance"), [(9.0, 100.0), (13.0, 1e-3)])
def test_the_highest_maximum_is_found_from_a_start_that_leads_to_a_lower(contrast, variance):
    data = confounded(contrast)
    highest = max(naive_profile(data, ratio) for ratio in [0, *np.geomspace(0.01, 1e3, 40)])
    options = {"response": "y", "group": "g", "start": {"covariance": [[variance]]}}
    assert emcompare.fit(data, "linear_mixed", starts=1, **options).loglik < highest - 0.01
    assert emcompare.fit(data, "linear_mixed", **options).loglik > highest - 1e-6


def test_the_profile_equals_the_naive_one():
    data = confounded(3.0)
    model = LinearMixed(Dataset(data), "y", "g")
    units = len(data["y"]) * np.log(model._design.unit)
    for ratio in (0.0, 0.3, 1e4):
        found = model._groups.profile(np.array([[ratio]])).loglik - units
        assert found == pytest.approx(naive_profile(data, ratio))


def test_a_large_sample_with_one_maximum_needs_no_second_start():
    data = simulate(np.random.default_rng(0), 500, 4, covariance=[[1, 0.2], [0.2, 0.5]])
    model = LinearMixed(data, "y", "subject", slopes=["x1"])
    assert not list(model.nearby_starts(em_maximum(model), np.random.default_rng(0)))


def test_a_scan_that_finds_no_other_maximum_gives_no_warning():
    data = simulate(np.random.default_rng(0), 20, 4)
    fit = emcompare.fit(dict(data.columns), "linear_mixed", response="y", group="subject")
    assert (fit.starts, fit.warnings) == (1, [])
