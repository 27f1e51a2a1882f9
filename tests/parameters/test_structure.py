"""The mathematics of declared constraints: packing, gradients, charts and edges."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from emcompare import Block, InputError, Structure
from emcompare.parameters.chart import Chart
from emcompare.parameters.edges import Edges
from emcompare.parameters.guessing import Guess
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


def test_a_chart_is_invertible_and_has_no_boundary_but_an_implied_weights():
    chart = Chart.of(STRUCTURE, THETA)
    here = chart.to(THETA)
    assert_allclose(chart.back(here), THETA)
    for step in np.random.default_rng(0).normal(scale=5, size=(50, len(here))):
        theta = chart.back(here + step)
        for block, place in STRUCTURE.constrained:
            assert theta[place].min() >= 0 if block.implied else block.feasible(theta[place])


@pytest.mark.parametrize(
    ("index", "array", "margin"),
    [
        (1, 1e-6, 1e-6),
        (2, [0.2, 1 - 1e-6], 1e-6),
        (4, [0.5, 0.5 - 1e-6, 1e-6], 1e-6),
        (5, [ARRAYS[5][0], [[4, 4 - 4e-6], [4 - 4e-6, 4]]], 1e-6),
    ],
)
def test_only_near_edges_are_listed_and_a_step_adds_what_it_should(index, array, margin):
    theta = replaced(index, array)
    assert not Edges(STRUCTURE, THETA, THETA, 1e-2)
    edges = Edges(STRUCTURE, theta, THETA, 1e-2)
    assert_allclose(edges.margins, [margin], rtol=1e-6)
    step = edges.step(np.array([1e-5]))
    assert_allclose(edges.rates(step), [1e-5])
    assert_allclose(Edges(STRUCTURE, theta + step, THETA, 1e-2).margins, margin + 1e-5, rtol=1e-3)


def test_a_guessed_edge_that_was_crossed_has_a_negative_margin():
    edges = Edges(None, np.array([-1e-9, 1 + 1e-6, 1 + 1e-6, 7]), np.array([1, 0.5, 3, 7]), 1e-4)
    assert_allclose(edges.margins, [-1e-9, -1e-6, 1e-6])


def test_a_guess_keeps_a_sum_of_one_and_yields_to_the_map():
    guess = Guess(np.array([0.5, 0.5, 3]), np.array([0.3, 0.7, 2]))
    chart = guess.after_failure(np.array([-0.1, 1.1, 1]))
    theta = chart.back(np.array([-2.0, 1, -3]))
    assert_allclose(theta, [0.8, 0.2, 9])
    assert guess.after_image(np.array([0.3, 0.7, -1])).back(np.array([-2.0, 1, -3]))[2] == -3


def test_a_form_spreads_a_triangle_over_its_matrix():
    example = {"mean": [1, 2], "spread": [[2, 1], [1, 3]]}
    form = Form(example, {"spread": "covariance"})
    theta = form.flatten(example)
    assert theta.tolist() == [1, 2, 2, 1, 3]
    assert form.spread(theta)["spread"].tolist() == form.value(theta)["spread"].tolist()
    with pytest.raises(InputError, match="not symmetric"):
        form.flatten(example | {"spread": [[2, 1], [0, 3]]})
