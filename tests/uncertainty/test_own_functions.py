"""`standard_errors` on functions with undeclared constraints, distant origins or a shared pass."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import emcompare

TABLE, COUNTS = np.array([[0.7, 0.2], [0.3, 0.8]]), np.array([400.0, 600.0])
WEIGHTS = np.array([0.4, 0.6])
"""Two classes, seen through a known table of misclassification, and their estimated weights."""


def expected_counts(weights):
    return COUNTS @ (TABLE * weights / (TABLE @ weights)[:, None])


def update(weights):
    return expected_counts(weights) / COUNTS.sum()


def lagrangian(weights):
    """Its maximum is interior with the weights free, but its curvature there is not that of ℓ."""
    return COUNTS @ np.log(TABLE @ weights) - COUNTS.sum() * weights.sum()


def insistent_update(weights):
    if abs(weights.sum() - 1) > 1e-9:
        raise ValueError("the weights must sum to 1")
    return update(weights)


@pytest.mark.parametrize(
    "functions",
    [
        {"loglik": lambda w: COUNTS @ np.log(TABLE @ w)},
        {"loglik": lambda w: COUNTS @ np.log(TABLE @ w / w.sum())},
        {"loglik": lagrangian, "update": update},
        {"loglik": lagrangian, "update": insistent_update},
        {"update": update, "q_hessian": lambda w: -np.diag(expected_counts(w) / w**2)},
        {"update": lambda _: WEIGHTS, "q_hessian": lambda w: -np.diag(COUNTS / w**2)},
    ],
)
def test_an_undeclared_simplex_is_refused(functions):
    with pytest.raises(emcompare.InputError, match="declare them a `simplex`"):
        emcompare.standard_errors(WEIGHTS, **functions)


@pytest.mark.parametrize("given", ["loglik", "score", "q_hessian"])
@pytest.mark.parametrize("estimate", [[0.3, 0.7], [0.2, 0.3, 0.5]])
def test_proportions_that_sum_to_one_by_chance_are_free(given, estimate):
    p = np.array(estimate)
    functions = {
        "loglik": lambda t: 100 * (p @ np.log(t) + (1 - p) @ np.log(1 - t)),
        "score": lambda t: 100 * (p / t - (1 - p) / (1 - t)),
        "q_hessian": lambda t: -100 * np.diag(p / t**2 + (1 - p) / (1 - t) ** 2),
    }
    found = emcompare.standard_errors(p, update=lambda _: p, **{given: functions[given]})
    assert_allclose(found.values, np.sqrt(p * (1 - p) / 100), rtol=1e-7)


def test_rates_that_sum_to_one_by_chance_are_free():
    found = emcompare.standard_errors(
        WEIGHTS, loglik=lambda r: COUNTS @ np.log(r) - 1000 * r.sum(), update=lambda _: WEIGHTS
    )
    assert_allclose(found.values, np.sqrt(COUNTS) / 1000, rtol=1e-7)


def test_proportions_of_zero_and_one_are_on_their_bounds():
    found = emcompare.standard_errors(
        [0.0, 1.0, 2.0],
        loglik=lambda t: 10 * np.log((1 - t[0]) * t[1]) - (t[2] - 2) ** 2 / 2,
        feasible=lambda t: t[0] >= 0 and t[1] <= 1,
    )
    assert_allclose(found.values, [np.nan, np.nan, 1])


def test_an_undeclared_bound_on_a_sum_is_refused_and_separate_bounds_are_not():
    """Holding both a and b at a + b = 3 would understate the error of c, which follows a − b."""

    def loglik(theta):
        a, b, c = theta
        return -((a - 2) ** 2 + (b - 3) ** 2 + (c - a + b) ** 2) / 2

    with pytest.raises(emcompare.InputError, match="involves several parameters"):
        emcompare.standard_errors([1, 2, -1], loglik=loglik, feasible=lambda t: t[0] + t[1] <= 3)
    found = emcompare.standard_errors([1, 2, -1], loglik=loglik, feasible=lambda t: t[:2] <= [1, 2])
    assert_allclose(found.values, [np.nan, np.nan, 1])


@pytest.mark.bitwise
@pytest.mark.parametrize("given", [["loglik"], ["score"], ["update", "q_hessian"]])
def test_an_origin_of_a_billion_changes_no_error_at_a_boundary(given):
    """A mean and a variance of zero, with known errors of 2. The densities underflow far away."""
    y = 1e9 + np.linspace(-1, 1, 33)

    def score(theta):
        density, variance = norm.pdf(y, theta[0], np.sqrt(4 + theta[1])), 4 + theta[1]
        slopes = (y - theta[0]) / variance
        return (density * np.array([slopes, (slopes**2 - 1 / variance) / 2]) / density).sum(axis=1)

    functions = {
        "loglik": lambda t: np.log(norm.pdf(y, t[0], np.sqrt(4 + t[1]))).sum(),
        "score": lambda t: tuple(score(t)),
        "update": lambda t: tuple(t + score(t) / [33 / 3, 33]),
        "q_hessian": lambda _: -np.diag([33 / 3, 33]),
    }
    found = emcompare.standard_errors(
        (1e9, 0.0), constraints=(None, "positive"), **{name: functions[name] for name in given}
    )
    assert_allclose(found.values, [2 / np.sqrt(33), np.nan], rtol=1e-5)


@pytest.mark.bitwise
def test_a_log_rate_is_seen_to_diverge_beside_a_distant_mean():
    def loglik(theta):
        return -np.exp(theta[0]) - (theta[1] - 1e9) ** 2 / 2

    found = emcompare.standard_errors([-40, 1e9], loglik=loglik)
    assert_allclose(found.values, [np.nan, 1])
    assert "runs to a limit" in found.notes[0]


@pytest.mark.parametrize("with_score", [False, True])
def test_the_update_may_return_the_loglik_and_the_score(with_score):
    def step(weights):
        results = update(weights), COUNTS @ np.log(TABLE @ weights)
        return (*results, expected_counts(weights) / weights) if with_score else results

    found = emcompare.standard_errors(
        WEIGHTS, update=step, loglik=True, score=with_score, constraints="simplex"
    )
    assert_allclose(found.values, np.sqrt(0.4 * 0.6 / 1000) / 0.5, rtol=1e-8)


def test_a_parameter_with_no_error_has_neither_a_row_nor_a_column_of_covariances():
    """The first is on its bound, and only the sum of the last two is determined."""

    def loglik(theta):
        (bounded,), (free, a, b) = theta
        return -bounded - 2 * (free - 1) ** 2 - (a + b - 3) ** 2

    theta = np.zeros(1), np.array([1.0, 1.0, 2.0])
    found = emcompare.standard_errors(theta, loglik=loglik, constraints=("positive", None))
    expected = np.full((4, 4), np.nan)
    expected[1, 1] = 1 / 4
    np.testing.assert_allclose(found.covariance, expected, rtol=1e-6)


def test_the_score_alone_gives_errors_at_a_correlation_that_needs_recomputing():
    information = np.array([[1, 1 - 1e-9], [1 - 1e-9, 1]])
    found = emcompare.standard_errors(np.ones(2), score=lambda theta: information @ (1 - theta))
    np.testing.assert_allclose(found.covariance, np.linalg.inv(information), rtol=1e-3)


def test_a_point_far_from_a_ridge_of_maxima_is_refused():
    with pytest.raises(emcompare.InputError, match="not at the maximum"):
        emcompare.standard_errors(np.array([2.0, 2.0]), loglik=lambda x: -((x.sum() - 3) ** 2))
