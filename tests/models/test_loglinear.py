"""The mathematics of the log-linear model, and the published fits."""

import csv
import itertools
from pathlib import Path

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

from emcompare.algorithms.em import Ecm, Em
from emcompare.datasets.dataset import Dataset
from emcompare.models.loglinear import CellPrior, LogLinear
from emcompare.simulators.coarsened import loglinear as simulate
from emcompare.solving.driver import drive
from emcompare.solving.problem import Problem
from emcompare.solving.stopping import Stop
from tests.contract import assert_contract, assert_matches_reference, em_maximum

PAPER_RULE = Stop(rule="max_step", tolerance=1e-9)
TRIANGLE = "12 13 23"


def generators(words, names=("x1", "x2", "x3", "x4", "x5")):
    """From shorthand such as "12 13"."""
    return [[names[int(digit) - 1] for digit in word] for word in words.split()]


def simulated(levels, words, rows=2000, prior=None, **options):
    data = simulate(np.random.default_rng(1), rows, levels, **options)
    return LogLinear(data, generators(words), prior)


def infant_survival(words):
    with (Path(__file__).parents[2] / "data" / "infant_survival.csv").open(
        encoding="utf-8"
    ) as file:
        *factors, (_, *counts) = zip(*csv.reader(file), strict=True)
    columns = {name: np.array([cell or None for cell in cells], object) for name, *cells in factors}
    data = Dataset(columns, frequencies=np.array(counts, dtype=float))
    return LogLinear(data, generators(words, data.names))


@pytest.mark.parametrize("prior", [None, CellPrior(concentration=2.5)])
@pytest.mark.parametrize("words", ["123", TRIANGLE, "12 23", "1 2 3", "13"])
def test_contract(words, prior):
    assert_contract(simulated([3, 2, 4], words, prior=prior))


@pytest.mark.parametrize("concentration", [1, 3])
@pytest.mark.parametrize("words", ["123", TRIANGLE, "12 3"])
def test_derivatives_match_arbitrary_precision(words, concentration):
    model = simulated([2, 3, 2], words, prior=CellPrior(concentration=concentration))
    cells = list(itertools.product([1, 2], [1, 2, 3], [1, 2]))
    labels = {cell: {f"x{axis}={level}" for axis, level in enumerate(cell, 1)} for cell in cells}
    terms = [set(name[2:-1].split(",")) for name in model.parameters]
    rows = model.data.matrix(missing=True)
    inside = [[cell for cell in cells if np.all((row == cell) | np.isnan(row))] for row in rows]

    def reference(*theta):
        odds = {
            cell: mpmath.exp(sum(u for u, term in zip(theta, terms, strict=True) if term <= label))
            for cell, label in labels.items()
        }
        whole = sum(odds.values())
        return (concentration - 1) * sum(mpmath.log(odds[cell] / whole) for cell in cells) + sum(
            n * mpmath.log(sum(odds[cell] for cell in some) / whole)
            for n, some in zip(model.data.weights, inside, strict=True)
        )

    assert_matches_reference(model, model.random_start(np.random.default_rng(2)), reference)


@pytest.mark.parametrize(
    ("words", "algorithm", "updates", "loglik", "cells"),
    [
        ("123", Em, 74, -2744.265205, [50, 2994, 97, 3102, 266, 3210, 44, 237]),
        (TRIANGLE, Ecm, 64, -2744.279816, [47, 2996, 100, 3100, 268, 3208, 41, 239]),
        ("12 13", Em, 53, -2746.500579, [83, 2963, 88, 3128, 264, 3194, 21, 258]),
        ("12 23", Em, 51, -2755.331691, [155, 2898, 117, 3124, 175, 3271, 9, 250]),
        ("13 23", Em, 28, -2839.760449, [96, 4078, 43, 2177, 220, 2145, 98, 1145]),
    ],
)
def test_infant_survival(words, algorithm, updates, loglik, cells):
    model = infant_survival(words)
    solution = drive(model, algorithm(), model.start(), PAPER_RULE)
    assert (solution.iterations, round(solution.loglik, 6)) == (updates, loglik)
    header, rows = model.fitted_table(solution.theta)
    assert header == ["clinic", "care", "survival=died", "survival=survived"]
    assert [row[:2] for row in rows] == [["A", "less"], ["A", "more"], ["B", "less"], ["B", "more"]]
    assert [round(1e4 * value) for row in rows for value in row[2:]] == cells


@pytest.mark.parametrize(
    ("first", "second", "printed"),
    [(94, 106, 284), (233, 167, 42), (272, 328, 609), (1031, 1369, 1908), (1410, 1590, 2234)],
)
def test_em_takes_the_iterates_of_kurodas_table_3(first, second, printed):
    x1, x2 = np.array([[1, 2, 1, 2, 1, 2, np.nan, np.nan], [1, 1, 2, 2, np.nan, np.nan, 1, 2]])
    counts = np.array([5, 2, 4, 1, 75, 25, first, second], dtype=float)
    model = LogLinear(Dataset({"x1": x1, "x2": x2}, frequencies=counts))
    assert drive(model, Em(), model.start("complete_cases"), PAPER_RULE).iterations == printed - 1


def test_names_and_degrees_of_freedom():
    model = infant_survival("12 3")
    assert model.reported[:3] == ["p[A,less,died]", "p[B,less,died]", "p[A,more,died]"]
    assert model.parameters[2:] == ["u[clinic=B,care=more]", "u[survival=survived]"]
    assert (model.dimension, model.saturated_model().dimension, model.observations) == (4, 7, 2870)
    assert model.saturated_model().saturated_model() is None


@pytest.mark.parametrize(
    "words", ["12 34 23", "12 13 14 15", "123 234 5", "12 23 34 14", "123 14 24"]
)
def test_m_step_is_the_limit_of_proportional_fitting(words):
    model = simulated([2, 3, 2, 3, 2], words)
    theta = model.random_start(np.random.default_rng(3))
    stats, cycled = model.e_step(theta), theta
    for block in list(range(model.cm_blocks)) * 30:
        cycled = model.cm_step(cycled, stats, block)
    assert_allclose(model.m_step(theta, stats), cycled, atol=1e-13, rtol=0)


@pytest.mark.parametrize("words", ["123", TRIANGLE, "12 13"])
def test_extrapolated_scalars_come_back_with_their_margins(words):
    model = infant_survival(words)
    scalars = np.random.default_rng(4).uniform(0.1, 0.5, 7)
    cells = np.append(scalars, 1) * np.append(1, np.cumprod(1 - scalars))
    fitted = model.report(model.from_scalars(scalars))
    assert_allclose(fitted.reshape(2, 4).sum(axis=0), cells.reshape(2, 4).sum(axis=0))
    assert np.isfinite(model.from_scalars(np.array([0, 0.5, 0, 0.5, 1, 0.5, 0]))).all()
    for outside in (-1e-9, 1.1, np.nan):
        assert np.isnan(model.from_scalars(np.append(scalars[1:], outside))).all()


def test_fisher_information_is_the_observed_one_of_the_expected_data():
    model = infant_survival(TRIANGLE)
    theta = model.random_start(np.random.default_rng(5))
    cells = model.report(theta).reshape(2, 2, 2, order="F")
    tables = [715 * cells, 725 * cells.sum(axis=0), 1430 * cells.sum(axis=1)]
    data = Dataset(model.data.columns, frequencies=np.concatenate(tables, axis=None))
    expected = LogLinear(data, generators(TRIANGLE, data.names))
    assert_allclose(
        model.fisher_information(theta), Problem(expected).at(theta).observed_information()
    )


def test_the_prior_adds_cases_to_every_cell():
    data = Dataset({"x": np.arange(3.0)}, frequencies=np.array([0, 1, 3.0]))
    model = LogLinear(data, prior=CellPrior(concentration=3))
    theta = em_maximum(model)
    assert_allclose(model.report(theta), [0.2, 0.3, 0.5])
    assert model.boundary_reached(theta) is None


def test_a_sparse_table_keeps_the_contract():
    assert_contract(simulated([5, 5, 4, 3], "12 23 34", rows=3000))


def test_a_large_undecomposable_information_is_solved_without_being_formed():
    model = simulated([20, 20, 20], TRIANGLE, rows=20_000)
    point = Problem(model).at(model.random_start(np.random.default_rng(6)))
    information = point.metric()
    assert_allclose(information.dense() @ information.solve(point.score), point.score, atol=1e-6)


def test_the_simulator_tells_the_truth():
    data = simulate(np.random.default_rng(7), 10**8, [3, 2, 2], generators("12 23"), missing=0.4)
    model = LogLinear(data, generators("12 23"))
    assert list(data.truth) == model.reported
    assert (data.weights.sum(), len(data)) == (10**8, 4 * 3 * 3)
    assert_allclose(data.weights @ np.isnan(data.matrix(missing=True)), 4e7, rtol=1e-3)
    assert_allclose(model.report(em_maximum(model)), list(data.truth.values()), atol=3e-4)


def test_the_simulator_keeps_levels_that_no_case_shows():
    data = simulate(np.random.default_rng(8), 3, [9, 7])
    assert list(data.truth) == LogLinear(data).reported
