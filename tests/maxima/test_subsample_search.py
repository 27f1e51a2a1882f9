"""The search on a subsample of large data."""

import numpy as np
import pytest

from emcompare.algorithms.em import Em
from emcompare.algorithms.quasi_newton.em_lbfgs import EmLbfgs
from emcompare.datasets.memory import from_memory
from emcompare.foundation import kernels
from emcompare.maxima import search as module
from emcompare.maxima.search import draw_subsample, search
from emcompare.models.gaussian_mixture import GaussianMixture
from emcompare.models.latent_class import LatentClass
from emcompare.solving.driver import drive
from emcompare.solving.stopping import Stop

CENTRES = np.array([[0, 0], [7, 0], [-3, 5]])


@pytest.fixture
def small_subsamples(monkeypatch):
    """They let a few rows stand for large data."""
    monkeypatch.setattr(module, "_FEWEST_ROWS", 500)
    monkeypatch.setattr(module, "_BUDGET_PASSES", 400)


def with_rare_cluster(seed, rows):
    """The rows are sorted by cluster, and the last has 0.2% of them."""
    labels = np.repeat([0, 1, 2], [rows // 2, rows // 2, rows // 500])
    return CENTRES[labels] + np.random.default_rng(seed).normal(size=(len(labels), 2))


def solve(model, theta, passes=None):
    return drive(model, EmLbfgs(), theta, Stop(max_passes=passes))


def searched(model, seed=0, solve=solve):
    start = model.start()
    return search(model, solve, start, solve(model, start, None), np.random.default_rng(seed))


@pytest.mark.parametrize("seed", range(3))
def test_a_cluster_that_a_uniform_subsample_would_barely_hold_is_found(seed, small_subsamples):
    model = GaussianMixture(from_memory(with_rare_cluster(seed, 15_000)), 3)
    wanted = solve(model, model.start([0.499, 0.499, 0.002], CENTRES.tolist())).loglik
    assert searched(model, seed).best.solution.loglik == pytest.approx(wanted, abs=1e-4)


def test_the_first_nearby_start_on_a_subsample_goes_to_the_rare_cluster(small_subsamples):
    model = GaussianMixture(from_memory(with_rare_cluster(0, 15_000)), 3)
    theta = model.start([0.5, 0.25, 0.25], [[0, 0], [7, -0.1], [7, 0.1]], [np.eye(2).tolist()] * 3)
    rng = np.random.default_rng(0)
    nearby = next(draw_subsample(model, theta, rng).nearby_starts(theta, rng))
    means = np.array(model.structure.unpack(model.canonical(nearby))[1::2])
    assert means == pytest.approx(CENTRES[[2, 0, 1]], abs=2)  # They are about 6 apart.


def test_a_subsample_is_unbiased_and_rich_in_the_rows_that_are_fitted_worst(small_subsamples):
    model = GaussianMixture(from_memory(with_rare_cluster(0, 15_000)), 2)
    theta, rng = solve(model, model.start()).theta, np.random.default_rng(0)
    draws = [draw_subsample(model, theta, rng) for _ in range(40)]
    means = [each.loglik(theta, each.e_step(theta)) / each.observations for each in draws]
    wanted = model.loglik(theta, model.e_step(theta)) / model.observations
    assert abs(np.mean(means) - wanted) < 4 * np.std(means) / np.sqrt(len(draws))
    worst = np.sort(model.unit_logliks(theta)[0])[30]
    held = np.mean([(each.unit_logliks(theta)[0] < worst).sum() for each in draws])
    assert held > 10 * 30 * draws[0].rows_swept / model.rows_swept


def test_most_starts_never_see_all_the_data_and_each_is_counted_once(small_subsamples):
    model, calls = GaussianMixture(from_memory(with_rare_cluster(0, 6000)), 2), []

    def watched(sample, theta, passes):
        calls.append((sample, run := solve(sample, theta, passes)))
        return run

    found = searched(model, solve=watched)
    visited = sum(sample.rows_swept * run.evaluations.passes for sample, run in calls)
    assert sum(sample is model for sample, _ in calls) < len(found.at_best) <= found.starts
    assert found.passes == pytest.approx(visited / model.rows_swept, abs=8)
    assert not found.best_is_rare


def test_a_maximum_that_few_starts_reach_on_the_subsample_is_still_called_rare(small_subsamples):
    points = np.random.default_rng(0).random((6000, 3))  # A cube has many maxima.
    found = searched(GaussianMixture(from_memory(points), 6))
    assert len(found.at_best) < found.starts / 2
    assert found.best_is_rare


def test_a_level_that_the_subsample_lacks_is_revived_on_all_the_data(monkeypatch):
    rng = np.random.default_rng(0)
    answers = 1.0 * (rng.random((3000, 14)) < rng.random((3, 14))[rng.integers(3, size=3000)])
    answers[0, 0] = 2
    model = LatentClass(from_memory(answers), 3)
    without = np.argsort(model.unit_logliks(model.start())[0])[50::2]
    monkeypatch.setattr(module, "draw_subsample", lambda *_: model.subsample(without))
    monkeypatch.setattr(module, "_BUDGET_PASSES", 100)
    start, calls = model.start(), []

    def by_em_on_the_subsample(sample, theta, passes):
        calls.append(sample)
        algorithm = EmLbfgs() if sample is model else Em()  # EM reaches zero in one step.
        return drive(sample, algorithm, theta, Stop(max_passes=passes))

    unfinished = drive(model, Em(), start, Stop(max_iterations=1))
    found = search(model, by_em_on_the_subsample, start, unfinished, rng)
    assert found.best.solution.loglik == pytest.approx(solve(model, start).loglik, abs=1e-4)
    assert calls.count(model) == 1


@pytest.mark.bitwise
def test_a_seed_gives_the_same_fit_on_any_number_of_threads(small_subsamples, monkeypatch):
    monkeypatch.setattr("emcompare.models.gaussian_mixture.components._PRODUCTS_PER_BLOCK", 1)
    model, ends = GaussianMixture(from_memory(with_rare_cluster(0, 10_000)), 3), []
    for count in (1, 3):
        with kernels.threads(count):
            ends.append(searched(model).best.solution.theta)
    assert np.array_equal(*ends)
