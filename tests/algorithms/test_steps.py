from itertools import islice

import numpy as np
import pytest
from numpy.testing import assert_allclose

import emcompare
from emcompare.algorithms.aitken import Aitken
from emcompare.algorithms.gradient import EmGradient
from emcompare.algorithms.ifs import Ifs
from emcompare.algorithms.line_search import backtrack
from emcompare.algorithms.quasi_newton.em_lbfgs import EmLbfgs
from emcompare.algorithms.squarem import Squarem
from emcompare.foundation.information import solve
from emcompare.solving.problem import Problem, Stalled
from tests.problems import APPLE, DUCKLINGS, LONDON, ZERO_MEAN, example, instance, run

SCORE = {"rule": "score", "tolerance": 1e-4}


def start_of(config, **changes):
    model, start = instance(config, **changes)
    return Problem(model).at(start)


def points(algorithm, start, count):
    return [step.point for step in islice(algorithm.steps(start), count)]


def test_takai_table_1():
    start = {"mean": [30, 30], "covariance": [[100, 0], [0, 100]]}
    algorithms = ["aifs", {"name": "ifs", "steplength": 1.5}, {"name": "ifs"}, "em"]
    results = emcompare.run(APPLE | {"start": start, "stop": SCORE, "algorithms": algorithms})
    case = results.cases[0]
    assert [each.iterations for each in case.runs] == [11, 17, 23, 23]
    second = [results.column(case, each, "delta_loglik")[1] for each in case.runs]
    assert_allclose(second, [14.3239, 17.6348, 14.4074, 9.9476], atol=6e-5)
    steps = results.column(case, case.runs[0], "steplength")[1:5]
    assert_allclose(steps, [0.9778, 1.2705, 1.0718, 2.1539], atol=6e-5)


def test_published_counts_on_the_london_deaths_and_the_ducklings():
    assert run(LONDON, stop=SCORE, algorithms=["em"]).runs[0].iterations == 2207
    doubled = {"name": "em_gradient", "steplength": 2}
    case = run(DUCKLINGS, stop=SCORE, algorithms=["aifs", "em_gradient", doubled, "scoring"])
    assert_allclose([each.iterations for each in case.runs], [193, 420, 209, 9], atol=1)


def test_relaxation_breaks_the_zigzag_of_aifs():
    case = run(LONDON, stop=SCORE, algorithms=["aifs", {"name": "aifs", "relaxation": 0.9}])
    assert case.runs[1].iterations < case.runs[0].iterations / 3


def test_a_frozen_information_matrix_is_the_one_at_that_update():
    first, second, third = points(Ifs(freeze_after=1, line_search=False), start_of(LONDON), 3)
    assert_allclose(third.theta - second.theta, solve(first.complete_information(), second.score))


def test_a_line_search_ends_even_with_a_shrink_next_to_one():
    point = start_of(LONDON)
    direction = solve(point.complete_information(), point.score)
    step = backtrack(point, direction, steplength=1e12, shrink=1 - 1e-12)
    assert step.point.loglik > point.loglik
    with pytest.raises(Stalled):
        backtrack(point, -direction)


def test_the_limited_line_search_stops_at_the_maximum_of_q():
    point = start_of(DUCKLINGS, start={"alpha": [30, 1, 1]})
    step = next(EmGradient(steplength=3, line_search="limited").steps(point))
    move, model = step.point.theta - point.theta, point.problem.model
    assert step.steplength < 3
    assert abs(model.q_score(step.point.theta, point.stats) @ move) < 1e-6 * point.score @ move


def test_aitken_is_exact_on_a_linear_map_and_leaves_em_untouched():
    model = example("censored_exponential")
    problem = Problem(model)
    assert abs(points(Aitken(), problem.at(model.start()), 2)[1].score.item()) < 1e-10
    assert problem.evaluations.em_map == 2


@pytest.mark.parametrize("algorithm", [Squarem(slack=0), EmLbfgs()])
def test_monotone_methods_never_descend(algorithm):
    start = start_of(LONDON, start={"weights": [0.95, 0.05], "means": [0.2, 3.9]})
    assert np.diff([each.loglik for each in [start, *points(algorithm, start, 12)]]).min() > -1e-10


def test_em_lbfgs_does_not_depend_on_units():
    data = instance(APPLE)[0].data
    rescaled = {"worms": data.columns["worms"] * 1e-6, "size": data.columns["size"] * 1e6}
    fits = [emcompare.fit(each, "normal") for each in (data, rescaled)]
    assert fits[0].iterations == fits[1].iterations


def test_second_order_methods_do_not_jam_on_a_boundary():
    case = run(ZERO_MEAN, algorithms=["newton", "louis_aitken", "em_lbfgs"], starts={"random": 3})
    assert all(each.succeeded for each in case.runs)


def test_monte_carlo_em_is_seeded():
    seeds = [
        {"name": "mcem", "seed": seed, "label": label}
        for seed, label in zip((1, 1, 2), "abc", strict=True)
    ]
    first, other = (run(APPLE, algorithms=each).runs for each in (seeds[:1], seeds[1:]))
    assert first[0].estimate == other[0].estimate != other[1].estimate
