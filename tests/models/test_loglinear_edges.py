"""Log-linear models on zeros, boundaries, odd factors and tables that are too large."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import xlogy

from emcompare.algorithms.em import Ecm, Em
from emcompare.datasets.dataset import Dataset
from emcompare.errors import InputError
from emcompare.models.loglinear import LogLinear
from emcompare.registry import ALGORITHMS
from emcompare.simulators.coarsened import loglinear as simulate
from emcompare.solving.driver import drive
from emcompare.solving.problem import Problem
from emcompare.solving.stopping import RULES, Stop
from tests.contract import em_maximum

TRIANGLE = [["a", "b"], ["a", "c"], ["b", "c"]]


def table(text):
    """From words such as "1.2:7": seven cases with a = 1, b unclassified and c = 2."""
    cells, counts = zip(*(word.split(":") for word in text.split()), strict=True)
    levels = np.array([[np.nan if each == "." else int(each) for each in cell] for cell in cells])
    columns = dict(zip("abc", levels.T.astype(float), strict=False))
    return Dataset(columns, frequencies=np.array(counts, dtype=float))


CORNERS = table("111:0 211:5 121:7 221:3 112:4 212:9 122:6 222:0")
BOUNDARIES = {
    "first cell": (table("11:0 21:5 12:7 22:3"), None, [0, 5, 7, 3]),
    "last cell": (table("11:2 21:5 12:7 22:0"), None, [2, 5, 7, 0]),
    "empty level": (table("11:0 12:0 21:3 22:9"), [["a"], ["b"]], [0, 3, 0, 9]),
    "supplement": (table("11:0 21:6 12:6 22:6 1.:3 2.:6"), None, [0, 9, 9, 9]),
    "opposite corners": (CORNERS, TRIANGLE, CORNERS.weights),
}


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("case", BOUNDARIES)
def test_em_reaches_a_boundary_under_every_rule(case, rule):
    data, generators, counts = BOUNDARIES[case]
    model, wanted = LogLinear(data, generators), np.divide(counts, sum(counts))
    solution = drive(model, Em(), model.start(), Stop(rule=rule, max_iterations=200))
    assert solution.converged
    assert_allclose(model.report(solution.theta), wanted, atol=1e-5)
    assert model.boundary_reached(solution.theta).count("(") == (wanted == 0).sum()


@pytest.mark.parametrize("name", ["aitken", "squarem", "daarem", "em_lbfgs", "aifs", "newton"])
@pytest.mark.parametrize("case", BOUNDARIES)
def test_other_algorithms_reach_a_boundary(case, name):
    data, generators, counts = BOUNDARIES[case]
    model = LogLinear(data, generators)
    solution = drive(model, ALGORITHMS.load(name)(), model.start(), Stop(max_iterations=200))
    assert solution.converged
    assert_allclose(model.report(solution.theta), np.divide(counts, sum(counts)), atol=1e-6)


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_the_barrier_costs_nothing_at_any_scale(scale):
    model = LogLinear(Dataset(CORNERS.columns, frequencies=scale * CORNERS.weights), TRIANGLE)
    solution = drive(model, Em(), model.start(), Stop(max_iterations=50))
    best = scale * xlogy(CORNERS.weights, CORNERS.weights / 34).sum()
    assert solution.converged
    assert_allclose(solution.loglik, best, rtol=1e-14, atol=1.1e-9 * min(1, model.observations))
    assert (
        model.boundary_reached(solution.theta)
        == "2 cells are fitted as zero: (a=1,b=1,c=1), (a=2,b=2,c=2)"
    )


def test_a_sampling_zero_or_a_product_of_small_margins_is_no_boundary():
    filled = LogLinear(table("11:0 21:5 12:1 22:5 1.:50 .1:50"))
    product = LogLinear(table("111:100000 211:1 121:1 112:1"), [["a"], ["b"], ["c"]])
    assert filled.boundary_reached(em_maximum(filled)) is None
    assert product.boundary_reached(em_maximum(product)) is None


def test_a_cell_thrown_towards_zero_is_not_taken_for_a_maximum():
    model = LogLinear(table("11:5 21:5 12:1 22:0 2.:50 .2:50"))
    best = drive(model, Em(), model.start(), Stop())
    thrown = drive(model, Em(), best.theta - [0, 0, 200], Stop())
    assert_allclose(thrown.loglik, best.loglik, atol=1e-8)


@pytest.mark.parametrize("generators", [None, TRIANGLE])
@pytest.mark.parametrize("spread", [30, 1e4])
def test_a_wild_theta_gives_finite_values_and_an_ascent(generators, spread):
    model = LogLinear(table("111:0 211:5 121:7 221:3 112:4 212:9 122:6 222:1 1..:4"), generators)
    for base in ("em", "ecm"):
        point = Problem(model, base).at(np.random.default_rng(0).normal(0, spread, model.dimension))
        assert np.isfinite(point.metric().solve(point.score)).all()
        assert np.isfinite(point.observed_information()).all()
        assert point.mapped().loglik > point.loglik > -np.inf


def test_complete_cases_start_is_interior():
    model = LogLinear(table("11:0 21:5 12:1 22:1 1.:50"))
    assert_allclose(model.report(model.start("complete_cases")), np.array([0.5, 5, 1, 1]) / 7.5)


def test_factors_never_classified_together_are_noted():
    model = LogLinear(table("1.:3 2.:1 .1:2 .2:2"))
    assert_allclose(model.start("complete_cases"), model.start(), atol=1e-15)
    assert "No case is classified on all of 'a', 'b'" in model.notes[0]
    assert_allclose(model.report(em_maximum(model)), np.array([3, 1, 3, 1]) / 8, atol=1e-7)


def test_redundant_generators_are_dropped():
    model = LogLinear(CORNERS, [["a"], ["B", "a", "a"], [], ["a", "b"], ["c"]])
    assert (model.cm_blocks, model.dimension, model.notes) == (2, 4, [])


def test_a_factor_in_no_generator_is_uniform():
    model = LogLinear(table("11:1 21:2 12:0 22:1"), [["a"]])
    assert_allclose(model.report(em_maximum(model)), np.array([1, 3, 1, 3]) / 8)
    assert "'b' is in no generator" in model.notes[0]


def test_a_constant_factor_and_unclassified_cases_add_nothing():
    model = LogLinear(table("11:1 2.:3 .1:5 ..:2"))
    assert (model.observations, model.reported) == (4, ["p[1,1]", "p[2,1]"])
    assert model.notes == [
        "Left out 7 cases classified on no factor.",
        "Factor 'b' has one level, '1', and so no parameter.",
    ]
    assert drive(model, Ecm(), model.start(), Stop()).loglik == pytest.approx(np.log(27 / 256))


def test_a_row_per_case_is_a_row_per_cell():
    cells = table("11:2 21:5 12:1 22:3 1.:4 .2:6")
    repeats = cells.weights.astype(int)
    cases = Dataset({name: column.repeat(repeats) for name, column in cells.columns.items()})
    assert_allclose(em_maximum(LogLinear(cases)), em_maximum(LogLinear(cells)))


def test_a_forgotten_frequency_column_is_noted():
    model = LogLinear(Dataset({"a": np.array([1, 2.0]), "n": np.array([10, 20.0])}))
    assert "name it with `frequency`" in model.notes[0]


def test_resampling_keeps_the_names():
    model, rng = LogLinear(table("11:1 21:1 32:1 1.:1")), np.random.default_rng(0)
    for refit in (LogLinear(model.resample(rng)) for _ in range(5)):
        assert (refit.reported, refit.parameters) == (model.reported, model.parameters)


def test_commas_in_levels_do_not_confuse_names():
    a, b = np.array([["x", "x,y"], ["z", "y,z"]], dtype=object)
    assert len(set(LogLinear(Dataset({"a": a, "b": b})).reported)) == 4


@pytest.mark.parametrize(
    ("data", "generators", "message"),
    [
        (CORNERS, [["a", "d"]], "generators: .*unknown column 'd'"),
        (CORNERS, [], "nothing to estimate"),
        (table("11:4"), None, "every column has just one level"),
        (table("1.:4 2.:1"), None, "column 'b' is never classified"),
        (table("11:0 22:0 ..:3"), None, "no case is classified"),
        (Dataset(dict.fromkeys("abcdefghij", np.arange(100.0))), None, "too large for memory"),
        (Dataset({f"x{j}": np.arange(2.0) for j in range(70)}), None, "70 factors"),
    ],
)
def test_refusals(data, generators, message):
    with pytest.raises(InputError, match=message):
        LogLinear(data, generators)


def test_a_large_saturated_table_needs_no_matrix():
    model = LogLinear(simulate(np.random.default_rng(0), 20_000, [10] * 5))
    point = Problem(model).at(model.start())
    relative_change = model.report(point.update) / model.report(point.theta) - 1
    scored = np.log(model.report(point.theta + point.metric().solve(point.score)))
    assert_allclose(scored - scored.mean(), relative_change, atol=1e-8)
    assert model.fitted_table(point.theta) is None
    for matrix in (point.observed_information, point.fisher_information, point.metric().dense):
        with pytest.raises(InputError, match="too large for memory"):
            matrix()
    with pytest.raises(InputError, match="too large for memory"):
        model.row_scores(point.theta)


@pytest.mark.parametrize("case", BOUNDARIES)
def test_cells_fitted_as_zero_are_counted(case):
    data, generators, counts = BOUNDARIES[case]
    model = LogLinear(data, generators)
    assert model.empty_cells(em_maximum(model)) == np.sum(np.equal(counts, 0))


def test_an_unclassified_factor_gets_its_conditional_probabilities():
    model = LogLinear(table("11:1 12:3 21:4 22:2 1.:5 ..:1"))
    latent = model.latent_columns(em_maximum(model))
    assert_allclose(latent["p[b=2]"], [0, 1, 0, 1, 3 / 4, 0.6 * 3 / 4 + 0.4 / 3], atol=1e-8)
    assert latent["b"].tolist() == [1, 2, 1, 2, 2, 2]
