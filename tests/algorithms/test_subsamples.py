from functools import cache

import numpy as np
import pytest

from emcompare.algorithms.quasi_newton.em_lbfgs import EmLbfgs
from emcompare.algorithms.quasi_newton.subsamples import is_large, start_on_subsample
from emcompare.solving.driver import drive
from emcompare.solving.problem import Problem
from emcompare.solving.stopping import Stop
from tests.problems import instance

PROBLEMS = {
    "gaussians": ("gaussian_mixture", {"weights": [0.6, 0.4], "means": [[0, 0], [2, 1]]}),
    "skewed_clusters": ("gaussian_mixture", {"weights": [0.6, 0.4], "means": [[0, 0], [2.5, 1]]}),
    "latent_class": ("latent_class", {"weights": [0.6, 0.4], "items": 20, "concentration": 20}),
}


@cache
def large(name):
    model, options = PROBLEMS[name]
    simulate = {"name": model if name == "gaussians" else name, "rows": 60_000, **options}
    model = instance({"dataset": {"simulate": simulate}, "model": model})[0]
    return model, model.random_start(np.random.default_rng(0))


@pytest.mark.parametrize("name", PROBLEMS)
def test_subsamples_save_passes_and_lead_to_the_maximum_of_all_the_data(name):
    model, start = large(name)
    ours, plain = (drive(model, EmLbfgs(subsample=on), start, Stop()) for on in (True, False))
    assert (ours.converged, ours.fallbacks) == (True, 0)
    assert ours.loglik == pytest.approx(plain.loglik, abs=1e-6)
    assert ours.evaluations.passes < 0.8 * plain.evaluations.passes


def test_every_row_that_is_visited_is_charged(monkeypatch):
    model, start = large("gaussians")
    visited = []
    for name in ("e_step", "row_scores"):
        method = getattr(type(model), name)

        def counted(self, theta, method=method):
            visited.append(self.batch_units)
            return method(self, theta)

        monkeypatch.setattr(type(model), name, counted)
    solution = drive(model, EmLbfgs(), start, Stop())
    assert solution.evaluations.passes == pytest.approx(sum(visited) / model.batch_units, abs=0.01)


def test_a_start_that_no_subsample_can_improve_costs_one_pass():
    model, start = large("gaussians")
    problem = Problem(model)
    point = problem.at(drive(model, EmLbfgs(), start, Stop()).theta)
    assert start_on_subsample(EmLbfgs(), point) is point
    assert problem.asked == 1


def test_a_small_budget_is_kept_and_still_makes_progress():
    model, start = large("gaussians")
    solution = drive(model, EmLbfgs(), start, Stop(max_passes=4))
    assert solution.evaluations.passes <= 4
    assert solution.loglik > model.loglik(start, model.e_step(start))


def test_a_probability_of_zero_leaves_the_curvature_singular_but_is_no_failure():
    model, start = large("latent_class")
    start = drive(model, EmLbfgs(), start, Stop()).theta.copy()
    start[2:4] = 0, 1
    assert drive(model, EmLbfgs(), start, Stop()).fallbacks == 0


def test_small_data_are_not_subsampled():
    assert is_large(large("gaussians")[0])
    assert not is_large(instance({"dataset": "old_faithful", "model": "gaussian_mixture"})[0])
