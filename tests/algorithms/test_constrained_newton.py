"""ℓ is concave in the weights, so a point is the maximum just if no score is positive."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import isotonic_regression

import emcompare
from emcompare.errors import InputError
from emcompare.models.interval_censored import IntervalCensored
from emcompare.models.normal_means import NormalMeans
from emcompare.simulators.coarsened import interval_censored
from emcompare.simulators.mixtures import normal_means
from tests.models.discrete import table


def weights_of(fit):
    return np.array([each.estimate for each in fit.parameters.values()])


def assert_is_the_maximum(fit, model):
    weights = weights_of(fit)
    scores = model.score(weights, model.e_step(weights)) / model.observations
    assert (fit.algorithm, fit.converged) == ("constrained_newton", True)
    assert scores.max() < 1e-5
    assert np.abs(scores[weights > 0]).max() < 1e-5  # So every other weight is exactly 0.
    assert fit.iterations < 60


@pytest.mark.parametrize("rows", [2, 5, 20, 5000])
@pytest.mark.parametrize("spread", [0, 3])
@pytest.mark.parametrize("seed", range(4))
def test_normal_means_reach_the_maximum(rows, spread, seed):
    data = normal_means(np.random.default_rng(seed), rows, [1], [0], [spread], [0.5, 2])
    fit = emcompare.fit(data.columns, "normal_means", errors="error")
    assert_is_the_maximum(fit, NormalMeans(data, errors="error"))


@pytest.mark.parametrize("rows", [1, 3, 50, 5000])
@pytest.mark.parametrize(("visits", "exact"), [(1, 0), (3, 0), (3, 0.01), (10, 0.5)])
def test_interval_censored_times_reach_the_maximum(rows, visits, exact):
    data = interval_censored(np.random.default_rng(0), rows, visits=visits, exact=exact)
    assert_is_the_maximum(emcompare.fit(data.columns, "interval_censored"), IntervalCensored(data))


@pytest.mark.parametrize("seed", range(5))
def test_current_status_data_give_the_isotonic_regression_with_just_its_jumps(seed):
    rng, times = np.random.default_rng(seed), np.arange(1.0, 501)
    failed = rng.random(500) < times / 500
    data = {"left": np.where(failed, 0, times), "right": np.where(failed, times, np.nan)}
    jumps = np.diff(isotonic_regression(failed).x, prepend=0, append=1)
    weights = weights_of(emcompare.fit(data, "interval_censored"))
    assert_allclose(weights[weights > 0], jumps[jumps > 1e-12], atol=1e-7)


def best_on_a_face(hessian, score, weights):
    """The maximiser of a quadratic on the simplex, by trying every support."""
    size, found = len(weights), []
    for chosen in itertools.product([True, False], repeat=size):
        if count := sum(on := np.array(chosen)):
            system = np.block([[hessian[on][:, on], np.ones((count, 1))], [np.ones(count), 0]])
            trial = np.zeros(size)
            trial[on] = np.linalg.solve(system, np.append((score + hessian @ weights)[on], 1))[:-1]
            found += [trial] if trial.min() >= 0 else []
    return max(found, key=lambda w: (score - hessian @ (w - weights) / 2) @ (w - weights))


@pytest.mark.parametrize("seed", range(10))
def test_the_step_for_normal_means_solves_its_quadratic_programme(seed):
    rng = np.random.default_rng(seed)
    values, cases = rng.normal(0, 2, 30), rng.integers(1, 9, 30)
    model = NormalMeans(table(cases.tolist(), y=values), grid=6)
    weights = model.random_start(rng)
    shares = np.exp(-((values[:, None] - np.linspace(values.min(), values.max(), 6)) ** 2) / 2)
    shares /= (shares @ weights)[:, None]
    wanted = best_on_a_face(shares.T * cases @ shares, cases @ shares, weights)
    assert_allclose(model.newton_target(weights, model.e_step(weights)), wanted, atol=1e-9)


@pytest.mark.parametrize("seed", range(20))
def test_the_step_for_times_solves_its_programme_where_the_hessian_is_tridiagonal(seed):
    """That is so if each time is exact, left-censored or right-censored."""
    rng, places = np.random.default_rng(seed), np.arange(6.0)
    lefts = np.concatenate([places, places[:-1] + 0.5, np.full(5, -np.inf)])
    rights = np.concatenate([places, np.full(5, np.inf), places[:-1] + 0.5])
    cases = 10 ** rng.uniform(-2, 2, 16)
    model = IntervalCensored(table(cases.tolist(), left=lefts, right=rights))
    weights = model.random_start(rng)
    shares = 1.0 * ((lefts[:, None] <= places) & (places <= rights[:, None]))
    shares /= (shares @ weights)[:, None]
    wanted = best_on_a_face(shares.T * cases @ shares, cases @ shares, weights)
    assert_allclose(model.newton_target(weights, model.e_step(weights)), wanted, atol=1e-9)


def test_another_algorithm_also_reports_zeros():
    data = interval_censored(np.random.default_rng(0), 100).columns
    ours, other = (
        emcompare.fit(data, "interval_censored", algorithm=a) for a in (None, "em_lbfgs")
    )
    assert np.array_equal(weights_of(other) == 0, weights_of(ours) == 0)
    assert (weights_of(ours) == 0).any()


def test_another_model_is_refused_with_no_hint_that_it_could_define_the_step():
    with pytest.raises(InputError, match="built-in interval_censored") as refusal:
        emcompare.fit("apple_crop", "normal", algorithm="constrained_newton")
    assert "newton_target" not in str(refusal.value)


def test_the_step_keeps_its_digits_with_many_exact_times():
    """Kaplan and Meier's estimate is the maximum, so the step must stay there."""
    times = np.arange(30_000.0)
    died = np.random.default_rng(0).random(len(times)) < 0.5
    died[-1] = True
    model = IntervalCensored(table(left=times, right=np.where(died, times, np.inf)))
    survival = np.cumprod(1 - died / (len(times) - times))
    weights = -np.diff(survival, prepend=1)[died]
    assert_allclose(model.newton_target(weights, model.e_step(weights)), weights, rtol=1e-7)
