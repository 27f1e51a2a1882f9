"""The mathematics of declared constraints: packing, gradients, transforms and bounds."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from emcompare import Block, InputError, Structure
from emcompare.parameters.near_bounds import NearBounds
from emcompare.parameters.transform import Transform
from emcompare.user_code.form import Form

STRUCTURE = Structure(
    Block("mean", 2),
    Block("rate", (), "positive"),
    Block("chance", 2, "probability"),
    Block("table", (2, 3), "simplex"),
    Block("weight", 3, "simplex", implied=True),
    Block("spread", (2, 2, 2), "covariance"),
)
ARRAYS = [
    [-1, 0.001],
    2,
    [0.2, 0.9],
    [[0.2, 0.3, 0.5], [0.6, 0.3, 0.1]],
    [0.1, 0.2, 0.7],
    [[[2, 1], [1, 3]], [[1, -0.5], [-0.5, 4]]],
]
THETA = STRUCTURE.pack(*ARRAYS)


def replaced(index, array):
    return STRUCTURE.pack(*ARRAYS[:index], array, *ARRAYS[index + 1 :])


def test_unpacking_undoes_packing():
    assert (STRUCTURE.size, STRUCTURE.dimension, len(STRUCTURE.reported)) == (19, 17, 20)
    for found, array in zip(STRUCTURE.unpack(THETA), ARRAYS, strict=True):
        assert_allclose(found, array)


def test_the_gradient_is_that_of_a_function_of_the_arrays():
    rng = np.random.default_rng(0)
    partials = [rng.normal(size=np.shape(array)) for array in ARRAYS]

    def linear(theta):
        return sum(np.sum(a * b) for a, b in zip(partials, STRUCTURE.unpack(theta), strict=True))

    differences = [(linear(THETA + h) - linear(THETA - h)) / 2e-6 for h in 1e-6 * np.eye(19)]
    assert_allclose(STRUCTURE.gradient(THETA, *partials), differences, atol=1e-7)


@pytest.mark.parametrize(
    ("index", "on", "beyond"),
    [
        (1, 0, -1e-9),
        (2, [0, 1], [0, 1 + 1e-9]),
        (4, [0.5, 0.5, 0], [0.5, 0.6, -0.1]),
        (5, np.ones((2, 2, 2)), np.ones((2, 2, 2)) - 1e-9 * np.eye(2)),
    ],
)
def test_the_domain_is_closed(index, on, beyond):
    assert STRUCTURE.feasible(replaced(index, on))
    assert not STRUCTURE.feasible(replaced(index, beyond))


TRANSFORM = Transform(STRUCTURE.bounds)


def test_the_transform_is_invertible_and_has_no_boundary_but_an_implied_weights():
    here = TRANSFORM.forward(THETA)
    assert_allclose(TRANSFORM.inverse(here), THETA)
    for step in np.random.default_rng(0).normal(scale=5, size=(50, len(here))):
        theta = TRANSFORM.inverse(here + step)
        for block, place in STRUCTURE.constrained:
            assert theta[place].min() >= 0 if block.implied else block.feasible(theta[place])


def test_an_implied_weight_can_be_kept_positive_too():
    transform, rng = Transform(STRUCTURE.bounds, cover_implied=True), np.random.default_rng(0)
    assert_allclose(transform.inverse(transform.forward(THETA)), THETA)
    u, score = rng.normal(scale=3, size=(2, len(THETA)))
    assert STRUCTURE.feasible(transform.inverse(u))
    columns = [transform.inverse(u + h) - transform.inverse(u - h) for h in 1e-6 * np.eye(len(u))]
    assert_allclose(transform.gradient(u, score), np.dot(columns, score) / 2e-6, atol=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_gradients_and_steps_are_right_beyond_a_bound_too(seed):
    rng = np.random.default_rng(seed)
    u, score = rng.normal(scale=3, size=(2, len(THETA)))
    columns = [TRANSFORM.inverse(u + h) - TRANSFORM.inverse(u - h) for h in 1e-6 * np.eye(len(u))]
    assert_allclose(TRANSFORM.gradient(u, score), np.dot(columns, score) / 2e-6, atol=1e-6)
    target = TRANSFORM.inverse(u + 1e-3 * rng.normal(size=len(u)))
    step = TRANSFORM.step(u, TRANSFORM.inverse(u), target)
    assert_allclose(TRANSFORM.inverse(u + step), target, atol=1e-9)
    assert abs(step).max() < 1e-2


@pytest.mark.parametrize(
    ("index", "array", "margin"),
    [
        (1, 1e-6, 1e-6),
        (2, [0.2, 1 - 1e-6], 1e-6),
        (4, [0.5, 0.5 - 1e-6, 1e-6], 1e-6),
        (5, [ARRAYS[5][0], [[4, 4 - 4e-6], [4 - 4e-6, 4]]], 1e-6),
    ],
)
def test_only_near_bounds_are_listed_and_a_step_adds_what_it_should(index, array, margin):
    def near(theta):
        return NearBounds.find(STRUCTURE.bounds, theta, THETA, np.maximum(abs(THETA), 1), 1e-2)

    theta = replaced(index, array)
    assert near(THETA) is None
    assert_allclose(near(theta).distance, [margin], rtol=1e-6)
    step = near(theta).step(np.array([1e-5]))
    assert_allclose(near(theta).changes(step), [1e-5])
    assert_allclose(near(theta + step).distance, margin + 1e-5, rtol=1e-3)


def test_a_form_spreads_a_triangle_over_its_matrix():
    example = {"mean": [1, 2], "spread": [[2, 1], [1, 3]]}
    form = Form(example, {"spread": "covariance"})
    theta = form.flatten(example)
    assert theta.tolist() == [1, 2, 2, 1, 3]
    assert form.spread(theta)["spread"].tolist() == form.value(theta)["spread"].tolist()
    with pytest.raises(InputError, match="not symmetric"):
        form.flatten(example | {"spread": [[2, 1], [0, 3]]})
