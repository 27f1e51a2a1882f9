from dataclasses import replace

import numpy as np
import pytest

from emcompare.algorithms.em_lbfgs import EmLbfgs
from emcompare.datasets.dataset import Dataset
from emcompare.maxima.search import ranked, search
from emcompare.models.gaussian_mixture import GaussianMixture
from emcompare.models.internal import InternalModel
from emcompare.models.poisson_mixture import PoissonMixture
from emcompare.solving.driver import drive
from emcompare.solving.problem import Evaluations
from emcompare.solving.solution import Solution, Status
from emcompare.solving.stopping import Stop


def column(*parts):
    return Dataset({"y": np.concatenate(parts).astype(float)})


def solver(model):
    return lambda theta, passes=None: drive(model, EmLbfgs(), theta, Stop(max_passes=passes))


def searched(model, start=None):
    start = model.start() if start is None else start
    return search(model, solver(model), start, np.random.default_rng(0))


class Plain(InternalModel):
    """A model whose runs the test supplies. A negative θ is spurious."""

    parameters = ("x",)

    def start(self):
        return np.zeros(1)

    def why_spurious(self, theta):
        return "too few rows" if theta[0] < 0 else None


class Drawn(Plain):
    def random_start(self, rng):
        return rng.random(1)


def ending(height, x=1.0, status=Status.CONVERGED, passes=100):
    return Solution(np.array([x]), status, "", passes, height, 0.0, Evaluations(passes), 0.0)


def test_the_search_leaves_a_maximum_with_components_in_the_wrong_places():
    rng, means = np.random.default_rng(0), [3, 20, 60, 130, 240, 400]
    model = PoissonMixture(column(rng.poisson(np.repeat(means, [200, 80, 4, 4, 3, 3]))), 6)
    from_truth, found = solver(model)(model.start(means=means)), searched(model)
    assert solver(model)(model.start()).loglik < from_truth.loglik - 10
    assert found.solutions[0].loglik > from_truth.loglik - 1e-6
    assert not found.warnings


def test_a_far_outlier_does_not_hide_the_proper_maximum():
    rng = np.random.default_rng(0)
    model = GaussianMixture(column(rng.normal(0, 1, 60), rng.normal(5, 1, 40), [60]))
    wanted = solver(model)(model.start(means=[0, 5], covariances=[1, 60]))
    assert solver(model)(model.start()).status is Status.DEGENERATE
    best = searched(model).solutions[0]
    assert best.converged
    assert best.loglik == pytest.approx(wanted.loglik)


def test_an_easy_problem_ends_early_with_the_first_run_preferred():
    model = PoissonMixture(column(np.random.default_rng(0).poisson(np.repeat([2, 30], 50))))
    found = searched(model)
    assert found.starts == found.starts_at_best <= 20
    assert np.array_equal(found.solutions[0].theta, solver(model)(model.start()).theta)


@pytest.mark.parametrize(("rows", "least", "most"), [(100, 3000, 5000), (2_000_000, 300, 600)])
def test_effort_falls_with_the_size_of_the_problem(rows, least, most):
    runs = []

    def solve(theta, passes):
        runs.append(ending(theta[0], passes=passes or 100))
        return runs[-1]

    model = Drawn(column(np.zeros(rows)))
    search(model, solve, model.start(), np.random.default_rng(0))
    assert least < sum(run.evaluations.passes for run in runs) < most


def test_a_run_that_cannot_catch_the_best_is_given_up():
    def solve(theta, passes):
        return ending(-9, status=Status.BUDGET, passes=passes) if passes else ending(0)

    model = Drawn(column([0]))
    found = search(model, solve, model.start(), np.random.default_rng(0))
    assert len(found.solutions) == 1 < found.starts
    assert found.warnings[0].startswith(f"Only 1 of {found.starts} starts")


def test_a_model_that_cannot_vary_its_start_is_run_once():
    model = Plain(column([0]))
    found = search(model, lambda *_: ending(0), model.start(), np.random.default_rng(0))
    assert (found.starts, found.starts_at_best, found.warnings) == (1, 1, [])


def test_proper_maxima_come_before_spurious_ones_and_failures():
    order = [
        *[ending(-2)] * 3,
        ending(-3),
        ending(5, x=-1),
        ending(7, status=Status.BUDGET),
        replace(ending(0, status=Status.ERROR), loglik=np.nan),
        ending(99, status=Status.DEGENERATE),
    ]
    found = ranked(Plain(column([0])), order[::-1])
    assert list(map(id, found.solutions)) == list(map(id, order))
    assert (found.starts, found.starts_at_best) == (8, 3)
    spurious, unconverged, degenerate = found.warnings
    assert spurious == "A maximum higher by 7 was set aside as spurious: too few rows."
    assert "did not converge" in unconverged
    assert degenerate.startswith("1 of 8 starts degenerated")


def test_a_spurious_maximum_with_no_proper_rival_is_kept_and_named():
    (warning,) = ranked(Plain(column([0])), [ending(0, x=-1)]).warnings
    assert "spurious" in warning
    assert "too few rows" in warning


def test_with_no_likelihood_runs_agree_only_if_their_ends_do():
    found = ranked(Plain(column([0])), [ending(np.nan, x) for x in (1, 2, 1 + 1e-9)])
    assert found.starts_at_best == 2
