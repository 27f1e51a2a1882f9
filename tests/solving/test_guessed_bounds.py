import numpy as np
import pytest
from numpy.testing import assert_allclose

from emcompare import accelerate
from emcompare.api.functions import function_model
from emcompare.parameters.near_bounds import NearBounds
from emcompare.parameters.transform import Transform
from emcompare.solving.guessed_bounds import GuessedBounds, possible_bounds
from emcompare.solving.problem import Problem


def point_at(start, image, constraints=None):
    model = function_model({"update": lambda _: image}, start, constraints, ())
    return Problem(model).at(model.form.flatten(start))


def bounded(guess):
    return guess.bounds().positive.tolist()


def test_a_guess_keeps_a_sum_of_one_and_yields_to_the_map():
    guess = GuessedBounds(point_at(([0.5, 0.5], 3), ([0.3, 0.7], 2)))
    u = np.array([-2.0, 1, -3])
    assert guess.after_failure(np.array([-0.1, 1.1, 1]))
    assert_allclose(Transform(guess.bounds()).inverse(u), [0.8, 0.2, 9])
    assert guess.after_image(np.array([0.3, 0.7, -1]))
    assert_allclose(Transform(guess.bounds()).inverse(u), [0.8, 0.2, -3])


def test_many_tiny_weights_are_still_guessed_to_be_a_simplex():
    weights = np.full(500, 1 / 500)
    guess = GuessedBounds(point_at(weights, weights))
    guess.after_failure(-weights)
    assert guess.bounds().simplexes == [slice(0, 500)]


def test_a_square_array_is_guessed_to_be_a_covariance_until_the_map_denies_it():
    start, indefinite = np.array([[2.0, 1], [1, 2]]), np.array([1.0, 2, 2, 1])
    guess = GuessedBounds(point_at(start, start / 2))
    assert guess.after_failure(indefinite)
    assert_allclose(Transform(guess.bounds()).inverse(np.array([1.0, 0, -3, 1])), [1, -3, -3, 10])
    assert guess.after_image(indefinite)
    assert not Transform(guess.bounds()).has_bounds


def test_one_negative_element_counts_for_its_whole_array_until_a_failure_says_otherwise():
    theta = {"means": [2, 3], "variances": [4, 5]}
    guess = GuessedBounds(point_at(theta, theta))
    guess.after_failure(np.array([2, 3, -1, 5]))
    assert bounded(guess) == [True] * 4
    assert guess.after_image(np.array([-1, 3, 4, 5]))
    assert bounded(guess) == [False, False, True, True]
    assert guess.after_failure(np.array([-1, -1, 4, 5]))
    assert bounded(guess) == [False, True, True, True]


def test_an_array_that_is_declared_real_is_left_out_of_the_guess():
    theta = {"means": [2, 3], "variances": [4, 5]}
    guess = GuessedBounds(point_at(theta, theta, {"means": "real"}))
    assert not guess.after_failure(np.array([-1, 3, 4, 5]))
    guess.after_failure(np.array([-1, 3, -1, 5]))
    assert bounded(guess) == [False, False, True, True]


@pytest.mark.parametrize(("constraint", "most"), [("real", 20), (None, 50)])
def test_free_parameters_that_start_positive_need_not_cross_zero_one_by_one(constraint, most):
    rng = np.random.default_rng(0)
    target, rates = rng.normal(size=150), rng.choice([0.6, 0.95, 0.998], 150)
    end = accelerate(lambda x: target + rates * (x - target), [4] * 150, constraints=constraint)
    assert_allclose(end.theta, target, atol=1e-4)
    assert end.evaluations.passes <= most


def test_a_possible_bound_that_was_crossed_has_a_negative_distance():
    theta, start = np.array([-1e-9, 1 + 1e-6, 1 + 1e-6, 7]), np.array([1, 0.5, 3, 7])
    elements, limits = possible_bounds(point_at(start, start).problem.at(theta), np.full(4, 1e-4))
    near = NearBounds(theta, start, np.ones(4), elements, limits)
    assert_allclose(near.distance, [-1e-9, -1e-6, 1e-6])
