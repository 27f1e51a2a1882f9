from dataclasses import replace

import numpy as np
import pytest

from emcompare.algorithms.quasi_newton.em_lbfgs import EmLbfgs
from emcompare.datasets.dataset import Dataset
from emcompare.maxima.doubts import doubts_about_best, runs_set_aside
from emcompare.maxima.ranking import RankedRuns
from emcompare.maxima.search import search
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


def searched(model, solve=None):
    solve, start = solve or solver(model), model.start()
    first, rng = solve(start, None), np.random.default_rng(0)
    return search(model, lambda _, *given: solve(*given), start, first, rng)


def warnings(ranking):
    return [*doubts_about_best(ranking), *runs_set_aside(ranking)]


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
    assert found.best.solution.loglik > from_truth.loglik - 1e-6
    assert len(found.at_best) >= 3


def test_a_far_outlier_does_not_hide_the_proper_maximum():
    rng = np.random.default_rng(0)
    model = GaussianMixture(column(rng.normal(0, 1, 60), rng.normal(5, 1, 40), [60]))
    wanted = solver(model)(model.start(means=[0, 5], covariances=[1, 60]))
    assert solver(model)(model.start()).status is Status.DEGENERATE
    best = searched(model).best.solution
    assert best.converged
    assert best.loglik == pytest.approx(wanted.loglik)


def test_an_easy_problem_ends_early_with_the_first_run_preferred():
    model = PoissonMixture(column(np.random.default_rng(0).poisson(np.repeat([2, 30], 50))))
    found = searched(model)
    assert found.starts == len(found.at_best) <= 20
    assert np.array_equal(found.best.solution.theta, solver(model)(model.start()).theta)


@pytest.mark.parametrize(("rows", "least", "most"), [(100, 3000, 5000), (2_000_000, 300, 600)])
def test_effort_falls_with_the_size_of_the_problem(rows, least, most):
    runs = []

    def solve(theta, passes):
        runs.append(ending(theta[0], passes=passes or 100))
        return runs[-1]

    searched(Drawn(column(np.zeros(rows))), solve)
    assert least < sum(run.evaluations.passes for run in runs) < most


def test_a_run_that_cannot_catch_the_best_is_given_up():
    def solve(theta, passes):
        return ending(-9, status=Status.BUDGET, passes=passes) if passes else ending(0)

    found = searched(Drawn(column([0])), solve)
    assert len(found.finished) == 1 < found.starts
    assert warnings(found)[0].startswith(f"Only 1 of {found.starts} starts")


def test_a_model_that_cannot_vary_its_start_is_run_once():
    found = searched(Plain(column([0])), lambda *_: ending(0))
    assert (found.starts, len(found.at_best), warnings(found)) == (1, 1, [])


def test_proper_maxima_come_before_spurious_ones_and_failures():
    order = [
        *[ending(-2)] * 5,
        ending(-3),
        ending(5, x=-1),
        ending(7, status=Status.BUDGET),
        replace(ending(0, status=Status.ERROR), loglik=np.nan),
        ending(99, status=Status.DEGENERATE),
    ]
    found = RankedRuns.of(Plain(column([0])), order[::-1])
    assert [id(run.solution) for run in found.in_order] == list(map(id, order))
    assert (found.starts, len(found.at_best)) == (10, 5)
    spurious, unconverged, degenerate = warnings(found)
    assert spurious == "A maximum higher by 7 was set aside as spurious: too few rows."
    assert "did not converge" in unconverged
    assert degenerate.startswith("1 of 10 starts degenerated")


def test_a_spurious_maximum_with_no_proper_rival_is_kept_and_named():
    (warning,) = warnings(RankedRuns.of(Plain(column([0])), [ending(0, x=-1)]))
    assert "spurious" in warning
    assert "too few rows" in warning


def test_with_no_likelihood_runs_agree_only_if_their_ends_do():
    found = RankedRuns.of(Plain(column([0])), [ending(np.nan, x) for x in (1, 2, 1 + 1e-9)])
    assert len(found.at_best) == 2


def two_basins(share, passes=10):
    """A start below `share` leads to the higher of two maxima."""
    return lambda theta, _: ending(0 if theta[0] < share else -5, passes=passes)


def test_a_minority_at_the_best_spends_the_budget_and_is_then_doubted():
    found = searched(Drawn(column([0])), two_basins(0.2, passes=100))
    assert 3 < len(found.at_best) < found.starts / 2
    assert found.passes > 3900
    assert ["other seeds" in each for each in warnings(found)] == [True]


@pytest.mark.parametrize("share", [0.3, 0.8])
def test_a_maximum_that_many_random_starts_reach_is_not_doubted(share):
    found = searched(Drawn(column([0])), two_basins(share))
    assert found.converged_elsewhere
    assert found.passes < 3000
    assert warnings(found) == []


def test_nearby_starts_that_return_to_the_best_are_weak_evidence():
    class Returning(Drawn):
        def nearby_starts(self, theta, rng):
            while True:
                yield from ([0.0], [1.0])

    found = searched(Returning(column([0])), two_basins(1e-9, passes=50))
    assert len(found.at_best) > 25
    assert ["other seeds" in each for each in warnings(found)] == [True]


@pytest.mark.parametrize(("share", "goes_on"), [(1, False), (0.5, True)])
def test_a_models_own_few_starts_end_the_search_only_if_they_agree(share, goes_on):
    class Few(Drawn):
        scans_for_maxima = True

        def nearby_starts(self, theta, rng):
            yield from ([0.1], [0.9])

    assert (searched(Few(column([0])), two_basins(share)).starts > 3) == goes_on


def test_failures_are_reported_once_for_each_status():
    runs = [replace(ending(0, status=Status.DEGENERATE), message=f"at {j}") for j in range(50)]
    runs.append(replace(ending(0, status=Status.BUDGET), message="too slow"))
    many, one = warnings(RankedRuns.of(Plain(column([0])), runs))
    assert many.startswith('50 of 51 runs ended with the status "degenerate"')
    assert one == 'A run ended with the status "budget": too slow.'
