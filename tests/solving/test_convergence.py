"""Convergence is claimed only where the plain map rests, whatever the method."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from emcompare import accelerate
from tests import maps
from tests.problems import LONDON_MAXIMUM

map_only = pytest.mark.parametrize("method", maps.MAP_ONLY)
every_method = pytest.mark.parametrize("method", maps.EVERY_METHOD)
TABLE, COUNTS = np.array([[0.8, 0.1], [0.2, 0.9]]), np.array([30, 70])
BEST_WEIGHT = 2 / 7


def reweigh(weights):
    return weights * (COUNTS / (TABLE @ weights) @ TABLE) / COUNTS.sum()


def height(weights):
    return COUNTS @ np.log(TABLE @ weights)


def solved(update, start, method, **how):
    solution = accelerate(update, start, method=method, max_passes=2000, **how)
    assert solution.converged, solution
    return solution.theta


@map_only
@pytest.mark.parametrize("start", [0, 1e14, 1e17])
def test_a_step_lost_to_rounding_is_not_convergence(method, start):
    assert not accelerate(lambda x: x + 1, [start], method=method, max_passes=200).converged


@map_only
@pytest.mark.parametrize(("start", "end"), [(1, 1e6), (1e-10, 1e-12), (3, 3), (0, 0)])
def test_a_fixed_point_is_found_on_any_scale(method, start, end):
    assert_allclose(solved(lambda x: end + 0.9 * (x - end), [start], method), end, rtol=1e-3)


@map_only
def test_a_tolerance_finer_than_rounding_is_met_or_named(method):
    solution = accelerate(lambda x: 1e12 + 0.9 * (x - 1e12), [1], method=method)
    assert_allclose(solution.theta, 1e12, rtol=1e-13)
    assert solution.converged or "finer than the rounding" in solution.message


@map_only
def test_a_huge_element_that_the_map_holds_fixed_is_at_rest(method):
    assert_allclose(solved(lambda x: x * [1, 0.5] + [0, 1], [1e12, 0], method), [1e12, 2])


@map_only
@pytest.mark.parametrize(
    "how",
    [
        {},
        {"loglik": height},
        {"constraints": "simplex"},
        {"feasible": lambda w: w.min() >= 0 and abs(w.sum() - 1) < 1e-12},
    ],
    ids=lambda how: "".join(how),
)
def test_a_tiny_weight_that_grows_is_followed(method, how):
    assert_allclose(solved(reweigh, [1e-30, 1], method, **how)[0], BEST_WEIGHT, atol=1e-6)


@map_only
@pytest.mark.parametrize("start", [1e-300, 1 - 1e-12, 1 - 1e-15])
@pytest.mark.parametrize("constraint", [None, "probability"])
def test_so_is_a_probability_next_to_either_bound(method, start, constraint):
    found = solved(lambda p: reweigh(np.r_[p, 1 - p])[0], start, method, constraints=constraint)
    assert_allclose(found, BEST_WEIGHT, atol=1e-6)


def test_so_is_an_eigenvalue_of_a_covariance():
    def update(matrix):
        return 3 * matrix @ np.linalg.inv(np.eye(2) + 2 * matrix)

    start = np.full((2, 2), 0.5) + 1e-11 * np.eye(2)
    assert_allclose(solved(update, start, "em", constraints="covariance"), np.eye(2), atol=1e-6)


@map_only
def test_a_weight_that_starts_at_zero_stays_there(method):
    assert solved(reweigh, [0, 1], method, constraints="simplex")[0] == 0


@map_only
@pytest.mark.parametrize(("centre", "offset"), [(0, 1e-12), (2, 1e-10), (2, 0.01)])
def test_a_repelling_point_is_left(method, centre, offset):
    found = solved(lambda x: centre + np.tanh(2 * (x - centre)), [centre + offset], method)
    assert_allclose(abs(found - centre), 0.957504, atol=1e-6)


@map_only
@pytest.mark.parametrize("loglik", [None, lambda x: -((x[0] ** 2 - 1) ** 2) - (x[1] - 1) ** 2])
def test_a_saddle_is_left(method, loglik):
    def update(x):
        return [x[0] + 0.1 * x[0] * (1 - x[0] ** 2), 0.8 * x[1] + 0.2]

    assert_allclose(abs(solved(update, [0.001, 3], method, loglik=loglik)), 1, atol=1e-6)


@every_method
def test_components_that_nearly_coincide_are_not_a_maximum(method):
    start = {"weights": [0.5, 0.5], "means": [2, 2.0001]}
    how = {"loglik": maps.loglik, "feasible": lambda theta: theta["weights"] >= 0}
    solution = accelerate(maps.update, start, method=method, max_passes=300, **how)
    assert solution.status == "budget" or solution.loglik > LONDON_MAXIMUM - 1e-5


@pytest.mark.parametrize("method", ["squarem", "daarem", "anderson", "shifted_anderson"])
def test_a_variance_that_creeps_to_zero_is_followed_until_little_is_left(method):
    def update(variance):  # EM for the variance of effects, seen through noise of variance 1.
        share = variance / (1 + variance)
        return share + 0.9 * share**2

    def loglik(variance):
        return -500 * (np.log1p(variance[0]) + 0.9 / (1 + variance[0]))

    assert loglik(solved(update, [1], method, loglik=loglik)) > loglik([0]) - 5e-4


@map_only
def test_a_failed_proposal_falls_back_on_the_map(method):
    found = solved(lambda n: 1 + np.log(3.2 / n) / np.log(3.6 * n / (n - 1)), 1.001, method)
    assert_allclose(found, 1.328243, atol=1e-6)


@pytest.mark.parametrize("method", ["em", "shifted_anderson", "anderson", "squarem", "acx"])
@pytest.mark.parametrize(("slip", "sign"), [(1.2, 1), (1.001, 1), (1, -1)])
def test_a_map_that_lowers_the_likelihood_is_blamed(method, slip, sign):
    def update(theta):
        image = maps.update(theta)
        return image | {"means": slip * image["means"]}

    how = {"loglik": lambda theta: sign * maps.loglik(theta), "constraints": maps.CONSTRAINTS}
    solution = accelerate(update, maps.START, method=method, **how)
    assert solution.status == "descended"
    assert "lowers the log-likelihood" in solution.message


@every_method
def test_a_correct_em_is_not_blamed_where_an_extrapolate_crosses_an_undeclared_bound(method):
    start = {"weights": [1e-30, 1], "means": [1, 2.2]}
    solution = accelerate(maps.update, start, loglik=maps.loglik, method=method, max_passes=300)
    assert solution.status != "descended"
