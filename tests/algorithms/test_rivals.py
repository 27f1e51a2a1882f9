import math
from itertools import islice

import numpy as np
import pytest
from numpy.testing import assert_allclose

import emcompare
from emcompare.algorithms.anderson import Anderson
from emcompare.algorithms.epsilon import Epsilon
from emcompare.api.functions import function_model
from emcompare.solving.driver import drive
from emcompare.solving.problem import Problem
from emcompare.solving.stopping import Stop
from tests.problems import LONDON, LONDON_MAXIMUM, instance

MAP_ONLY = ["acx", "aitken", "anderson", "daarem", "epsilon", "squarem", "zal"]
CLIMBING = ["decme", "nesterov", "parabolic"]
SLOPES = 2 * np.arange(1, 101) / 101


def iterates(algorithm, update, start, count):
    problem = Problem(function_model({"update": update}, start, None, ()))
    return [step.point.theta for step in islice(algorithm.steps(problem.at(start)), count)]


@pytest.mark.parametrize(("memory", "beta"), [(30, 1.0), (3, 1.0), (3, 0.6)])
def test_anderson_is_the_least_squares_mix_of_recent_iterates(memory, beta):
    matrix = np.random.default_rng(0).normal(size=(12, 12)) / 4

    def update(x):
        return np.tanh(matrix @ x) + 1

    naive = [np.zeros(12), update(np.zeros(12))]
    for _ in range(8):
        recent = np.array(naive[-memory - 1 :])
        residuals = np.array([update(x) - x for x in recent])
        weights = np.linalg.solve(residuals @ residuals.T, np.ones(len(recent)))
        naive.append(weights @ (recent + beta * residuals) / weights.sum())
    found = iterates(Anderson(memory=memory, relaxation=beta), update, naive[0], 9)
    assert_allclose(found, naive[1:], rtol=1e-8)


def test_anderson_becomes_the_secant_method_where_the_iterates_lie_on_a_line():
    line = iterates(Anderson(relaxation=1), np.cos, np.zeros(1), 6)
    assert_allclose(iterates(Anderson(relaxation=1), np.cos, np.zeros(4), 6), np.tile(line, 4))


@pytest.mark.parametrize(
    ("update", "start", "record"),
    [
        (lambda x: x - SLOPES * x + 1, np.zeros(100), 72),
        (lambda x: (y := x.sum() + np.arange(1, 101) * x) / np.abs(y).max(), np.ones(100), 13),
    ],
)
def test_anderson_matches_the_published_counts(update, start, record):
    solution = emcompare.accelerate(update, start, method="anderson", tolerance=1e-7)
    assert solution.converged
    assert solution.evaluations.em_map <= 1.1 * record


def test_anderson_with_a_likelihood_never_descends():
    model, start = instance(LONDON, start={"weights": [0.95, 0.05], "means": [0.2, 3.9]})
    heights = [step.point.loglik for step in islice(Anderson().steps(Problem(model).at(start)), 15)]
    assert np.diff(heights).min() > -1e-10


def test_epsilon_asks_for_the_likelihood_only_to_restart():
    model, start = instance(LONDON)
    never, restarting = (
        drive(model, Epsilon(restart_below=each), start, Stop(rule="step")) for each in (0, 1)
    )
    assert never.evaluations.loglik == 0
    assert never.evaluations.passes <= never.evaluations.em_map + 1
    assert restarting.evaluations.passes < never.evaluations.passes / 2
    assert restarting.loglik == pytest.approx(LONDON_MAXIMUM, abs=1e-5)


@pytest.mark.parametrize("method", MAP_ONLY)
@pytest.mark.parametrize("log", [math.log, np.log], ids=["raises", "gives NaN"])
@pytest.mark.parametrize("start", [1.001, 1.00001, 1.1, 3.0])
def test_a_map_with_an_awkward_domain(method, log, start):
    def update(x):
        return 1 + log(3.2 / x[0]) / log(3.6 * x[0] / (x[0] - 1))

    solution = emcompare.accelerate(update, [start], method=method)
    assert solution.converged
    assert_allclose(solution.theta, 1.328243, atol=1e-6)


def height(x):
    """It is nearly as high in the trap as at the fixed point, and so gives no warning."""
    return x[0] if x[0] < 1 else max(2 - x[0], 0.999 + 1e-4 * x[0])


def trapped(delay, fail):
    """A map that climbs to 1, and tempts methods past it, where it fails after `delay` steps."""

    def update(x):
        if x[0] <= 1.001:
            return x + 0.03 * (1 - np.exp(2 * (x - 1)))
        return x + 0.02 if x[0] <= 1.001 + 0.02 * delay else fail(x)

    return update


@pytest.mark.parametrize(
    ("method", "loglik"),
    # With no ℓ, the jump in this map can keep Anderson circling.
    [(name, None) for name in MAP_ONLY if name != "anderson"]
    + [(name, height) for name in MAP_ONLY + CLIMBING],
)
@pytest.mark.parametrize("delay", [0, 1, 2, 40])
def test_a_proposal_whose_orbit_fails_later_is_abandoned(method, loglik, delay):
    for fail in (lambda x: math.sqrt(-1), lambda x: x * np.nan, lambda x: 1 / 0):
        how = {"loglik": loglik, "method": method, "max_iterations": 2000}
        solution = emcompare.accelerate(trapped(delay, fail), [0], **how)
        assert solution.converged
        assert_allclose(solution.theta, 1, atol=1e-6)


@pytest.mark.parametrize("method", MAP_ONLY)
def test_a_failure_of_the_plain_map_is_still_reported(method):
    solution = emcompare.accelerate(lambda x: math.log(x[0]), [1e6], method=method)
    assert solution.status == "left the domain"


def test_anderson_limits_the_growth_of_the_residual():
    def longest_rise(**options):
        def update(x):
            return x - 0.1 * np.arctan(x)

        residuals = [
            abs(update(x) - x)[0] for x in iterates(Anderson(**options), update, np.array([3.0]), 4)
        ]
        return max(np.divide(residuals[1:], residuals[:-1]))

    assert longest_rise(residual_growth=1) <= 1 < longest_rise(residual_growth=1e9)
