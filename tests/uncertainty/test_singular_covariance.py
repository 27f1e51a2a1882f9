"""Errors at a singular covariance depend on neither the order nor the units of its variables."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import emcompare


def grouped(seed):
    """Groups with two or three random effects, whose true covariance is singular."""
    rng, effects = np.random.default_rng(seed), 2 + seed % 2
    count, size = rng.integers(8, 25), rng.integers(4, 8)
    groups, x = np.arange(count).repeat(size), rng.normal(size=(count * size, effects - 1))
    design = np.column_stack([np.ones(len(x)), x])
    root = rng.normal(size=(effects, rng.integers(effects))) * 0.5
    root *= rng.random((effects, 1)) < 0.7
    random = rng.normal(size=(count, root.shape[1])) @ root.T
    y = (design * (1 + random[groups])).sum(axis=1) + rng.normal(size=len(x))
    return pd.DataFrame({"y": y, "g": groups, **dict(zip("xw", x.T, strict=False))})


# In each of the odd samples, one variance is tiny, or two effects are nearly collinear.
@pytest.mark.parametrize("seed", [0, 2, 4, 7, 159, 221, 283, 309, 319, 377])
def test_a_singular_mixed_fit_keeps_its_errors_in_every_order(seed):
    data, errors = grouped(seed), []
    for slopes in itertools.permutations(data.columns[2:]):
        fit = emcompare.fit(
            data, "linear_mixed", response="y", group="g", slopes=list(slopes), starts=1
        )
        assert ["on the boundary" in each for each in fit.warnings] == [True]
        errors.append([e for name, e in fit.standard_errors.items() if "covariance" not in name])
        assert np.isfinite(errors[-1]).all()
    assert_allclose(errors[0], errors[-1], rtol=1e-5)


@pytest.mark.parametrize("units", [(1, 1), (1e6, 1), (1, 1e6)])
@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
def test_a_covariance_of_rank_one_with_a_tiny_variance(units, order):
    """S estimates Σ + I. Its eigenvalues are 4 and 0.5, so Σ̂ is 3vvᵀ for the first eigenvector."""
    first = np.array([1e-3, np.sqrt(1 - 1e-6)])[order]
    sample, scales = 0.5 * np.eye(2) + 3.5 * np.outer(first, first), np.outer(units, units)

    def loglik(covariance):
        total = covariance / scales + np.eye(2)
        return -50 * (np.linalg.slogdet(total)[1] + np.linalg.solve(total, sample).trace())

    estimate = 3 * np.outer(first, first) * scales
    found = emcompare.standard_errors(estimate, loglik=loglik, constraints="covariance")
    assert ["rank 1 of 2" in each for each in found.notes] == [True]
    assert (found.values / scales).max() == pytest.approx(4 * np.sqrt(2 / 100), rel=1e-4)


@pytest.mark.parametrize("seed", [2, 7, 221])
def test_the_exact_errors_allow_for_the_curvature_of_the_bound(seed):
    """`res` differences the score along the bound, and so needs no formula for that curvature."""
    data = grouped(seed)
    options = {"response": "y", "group": "g", "slopes": list(data.columns[2:]), "starts": 1}
    exact, numerical = (
        list(emcompare.fit(data, "linear_mixed", errors=each, **options).standard_errors.values())
        for each in ("louis", "res")
    )
    assert_allclose(exact, numerical, rtol=1e-5)


def test_a_method_that_needs_the_map_says_that_it_does_not_apply():
    options = {"response": "y", "group": "g", "slopes": ["x", "w"], "starts": 1}
    fit = emcompare.fit(grouped(7), "linear_mixed", errors="rem", **options)
    assert fit.error_method is None
    assert any("does not apply" in each for each in fit.warnings)
