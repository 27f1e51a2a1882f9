import gc
import weakref

import numpy as np
import pytest

from emcompare import Algorithm, Step, accelerate
from emcompare.algorithms.em import Em
from emcompare.algorithms.ifs import Aifs, Ifs
from emcompare.algorithms.quasi_newton.em_lbfgs import EmLbfgs
from emcompare.registry import ALGORITHMS
from emcompare.solving.driver import drive
from emcompare.solving.problem import Evaluations, Problem
from emcompare.solving.solution import Status
from emcompare.solving.stopping import RULES, Stop
from emcompare.solving.trace import Recorder
from tests.problems import APPLE, LONDON, LONDON_MAXIMUM, MURRAY, instance, run


def solve(algorithm, recorder=None, **stop):
    model, start = instance(LONDON)
    return drive(model, algorithm, start, Stop(**stop), recorder)


def test_one_pass_serves_every_request_at_a_point():
    model, start = instance(LONDON)
    problem = Problem(model)
    for point in (problem.at(start), problem.at(start.copy())):
        assert np.isfinite([point.loglik, *point.score, *point.update]).all()
    assert problem.at(-start).loglik == -np.inf
    assert problem.evaluations == Evaluations(passes=1, em_map=1, loglik=1, score=1)


def test_aifs_costs_two_passes_an_update():
    solution = solve(Aifs(), rule="score", tolerance=1e-4)
    assert solution.evaluations.passes == 2 * solution.iterations + 1
    assert solution.evaluations.em_map == 0


def test_tracing_changes_neither_the_counts_nor_the_answer():
    recorder = Recorder()
    traced, plain = (solve(Em(), each, rule="step", tolerance=1e-4) for each in (recorder, None))
    assert (traced.evaluations, traced.loglik) == (plain.evaluations, plain.loglik)
    assert recorder.rows()[:, 0].tolist() == list(range(traced.iterations + 1))
    assert recorder.rows()[-1, 1] == traced.loglik


@pytest.mark.parametrize("rule", RULES)
def test_every_rule_ends_at_the_maximum(rule):
    runs = run(APPLE, stop={"rule": rule}, algorithms="all").runs
    assert all(each.succeeded or ALGORITHMS.load(each.algorithm).stochastic for each in runs)


def test_the_default_rule_does_not_take_slow_progress_for_convergence():
    assert abs(solve(Em()).loglik - LONDON_MAXIMUM) < 1e-6
    slow = {
        "dataset": "single_observation",
        "model": {"name": "exponential_mean", "variance": 1e-10},
    }
    case = run(slow, start={"theta": 2.3}, algorithms=["em"], stop={"max_iterations": 50})
    assert case.runs[0].delta_loglik > 1e-6
    assert case.runs[0].status == "budget"


def test_budgets():
    assert solve(Em(), max_iterations=10).iterations == 10
    spent = solve(Aifs(), max_passes=21)
    assert (spent.status, spent.evaluations.passes) == (Status.BUDGET, 21)


@pytest.mark.parametrize("algorithm", [Em(), Aifs()])
def test_a_tolerance_below_rounding_is_a_stall(algorithm):
    model, start = instance(APPLE)
    solution = drive(model, algorithm, start, Stop(rule="score", tolerance=1e-300))
    assert solution.status is Status.STALLED
    assert solution.iterations < 1000


def test_leaving_the_domain_keeps_the_last_feasible_iterate():
    solution = solve(Ifs(steplength=1e4, line_search=False))
    assert solution.status is Status.LEFT_DOMAIN
    assert np.isfinite(solution.loglik)


class Broken(Algorithm):
    def steps(self, point):
        yield Step(point.mapped())
        raise KeyError("oops")


class Idle(Algorithm):
    def steps(self, point):
        while True:
            yield Step(point)


def test_an_exception_ends_the_run_with_its_reason_and_line():
    solution = solve(Broken())
    assert (solution.status, solution.iterations) == (Status.ERROR, 1)
    assert "KeyError: 'oops' (test_driver.py, line" in solution.message


@pytest.mark.parametrize("rule", RULES)
def test_standing_still_far_from_the_maximum_is_never_convergence(rule):
    assert solve(Idle(), rule=rule).status is Status.STALLED


def test_a_weight_thrown_to_zero_is_not_convergence():
    case = run(LONDON, start={"means": [2, 60]}, algorithms=["em", "squarem", "em_lbfgs"])
    assert all(each.succeeded for each in case.runs)


def test_an_erratic_extrapolate_is_no_stall_while_em_climbs_beneath_it():
    model = {"name": "poisson_mixture", "components": 3}
    assert run(LONDON, start=None, model=model, algorithms=["aitken"]).runs[0].succeeded


def test_a_start_on_the_wrong_scale_is_not_degenerate():
    assert run(APPLE, start={"covariance": [[1e-20, 0], [0, 1e-20]]}).runs[0].succeeded


def test_a_run_that_breaks_down_on_an_unbounded_likelihood_says_so():
    sample = {"name": "normal", "rows": 25, "variables": 6, "correlation": 0.5, "missing": 0.35}
    case = run(APPLE, dataset={"simulate": sample}, algorithms=["em", "squarem", "em_lbfgs"])
    assert [each.status for each in case.runs] == ["degenerate"] * 3
    # Going back to plain EM would only repeat the collapse.
    assert case.runs[1].iterations < 2 * case.runs[0].iterations


@pytest.mark.parametrize("algorithm", ["anderson", "daarem", "zal", "epsilon", "squarem"])
def test_an_accelerator_goes_on_from_the_saddle_of_a_built_in_model(algorithm):
    assert run(MURRAY, start=[2.3, 0.01, 2.8], algorithms=[algorithm]).runs[0].succeeded


def test_a_rule_on_steps_spends_no_pass_on_an_end_that_is_not_suspect():
    solution = solve(Em(), rule="step", tolerance=1e-4)
    assert solution.evaluations.passes == solution.iterations


class Hesitant(Algorithm):
    """It reaches the maximum in one update, and then stands still. `climbing` is ignored."""

    def steps(self, point):
        for _ in range(6000):
            point = point.mapped()
        yield Step(point, climbing=True)
        while True:
            yield Step(point)


@pytest.mark.parametrize("rule", ["residual", "score", "gain"])
def test_standing_still_at_the_maximum_is_convergence(rule):
    assert solve(Hesitant(), rule=rule).status is Status.CONVERGED


def test_a_run_that_slides_down_to_a_saddle_goes_on_from_its_highest_point():
    class Sliding(Algorithm):
        """On its first attempt, it jumps from above the saddle straight on to it."""

        def steps(self, point):
            if point.theta[0] == 0.5:
                yield Step(point := point.moved(-point.theta))
            while True:
                yield Step(point := point.mapped())

    # ℓ has its maxima at ±1, and a minimum at 0 that the map leaves too slowly to be seen to.
    solution = accelerate(
        lambda x: x + 0.1 * x**5 * (1 - x**2),
        [0.5],
        loglik=lambda x: x[0] ** 6 / 6 - x[0] ** 8 / 8,
        method=Sliding,
    )
    assert (solution.converged, solution.theta[0]) == (True, pytest.approx(1))


def test_a_named_rule_is_applied_as_it_stands_unless_the_run_must_settle():
    rule = {"rule": "loglik", "tolerance": 1e-7}
    plain, settled = (solve(Em(), **rule, settle=each) for each in (None, True))
    assert plain.loglik < settled.loglik
    assert (plain.status, settled.status) == ("converged", "converged")


class Reckless(Algorithm):
    """It always lengthens the step a thousandfold."""

    def steps(self, point):
        while True:
            yield Step(point := point.moved(1000 * (point.update - point.theta)))


def test_any_algorithm_that_leaves_the_domain_goes_back_to_the_plain_map():
    solution = accelerate(np.sqrt, [9], constraints="positive", method=Reckless)
    assert (solution.status, solution.theta[0]) == ("converged", pytest.approx(1))


def test_the_way_back_outlasts_a_restart():
    """From the restart the plain map fails too, so the run must go back to before it."""
    jumps = [np.array([x, 1.0]) for x in (1e-30, 1.2, 1.1)]

    class Jumping(Algorithm):
        def steps(self, point):
            while jumps:
                yield Step(point := point.problem.at(jumps.pop()))
            while True:
                yield Step(point := point.mapped())

    def update(x):  # The first element grows towards 2, but the map fails on a stretch of the way.
        return [np.nan if 1e-3 < x[0] < 1e-1 else 2 * x[0] / (1 + x[0] / 2), 1]

    solution = accelerate(update, [1, 1], method=Jumping)
    assert (solution.status, solution.theta[0]) == ("converged", pytest.approx(2))
    assert (solution.restarts, solution.fallbacks > 0) == (1, True)


def test_a_finished_run_frees_its_passes_without_the_garbage_collector():
    model, start = instance(LONDON)
    made, e_step = [], model.e_step

    def watched(theta):
        made.append(weakref.ref(stats := e_step(theta)))
        return stats

    model.e_step = watched
    gc.disable()
    try:
        drive(model, EmLbfgs(), start, Stop())
        assert made
        assert not any(each() is not None for each in made)
    finally:
        gc.enable()
