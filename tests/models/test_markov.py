from functools import cache

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

from emcompare.algorithms.em import Em
from emcompare.algorithms.gradient import EmGradient
from emcompare.datasets.dataset import Dataset
from emcompare.foundation.settings import parse_keywords
from emcompare.models.markov import Markov
from emcompare.simulators.coarsened import markov as simulate
from emcompare.solving.driver import drive
from emcompare.solving.problem import Problem
from emcompare.solving.solution import Status
from emcompare.solving.stopping import Stop
from tests.contract import assert_contract, assert_matches_reference, em_maximum

ILLNESS = [["1", "2"], ["2", "1"], ["1", "3"], ["2", "3"]]
EFFECTS = {"1-2": ["treated", "marker"], "2-3": ["marker"]}


@cache
def panel(subjects=200):
    ratios = {"1-2": {"treated": 0.5, "marker": 1.4}, "2-3": {"marker": 0.8}}
    return simulate(np.random.default_rng(3), subjects, ILLNESS, [0.4, 0.3, 0.08, 0.3], ratios)


def build(data, transitions=ILLNESS, covariates=None, **options):
    return Markov(data, "subject", "time", "state", transitions, covariates, **options)


def estimate(model):
    return model.report(em_maximum(model))


def table(*rows):
    """Subjects seen twice, a unit of time apart: each row is from, to, x and a frequency."""
    first, second, x, count = np.array(rows, dtype=float).T
    columns = {
        "subject": np.arange(len(rows), dtype=float).repeat(2),
        "time": np.tile([0.0, 1.0], len(rows)),
        "state": np.column_stack([first, second]).ravel(),
        "x": x.repeat(2),
    }
    return Dataset(columns, frequencies=count.repeat(2))


@pytest.mark.parametrize("covariates", [None, ["treated"], EFFECTS])
def test_contract(covariates):
    assert_contract(build(panel(), covariates=covariates))


@pytest.mark.parametrize("theta", [[-0.5, -1, -2, 0.3, 0.4], [5, 6, -2, -1, 0.4]])
def test_derivatives_match_arbitrary_precision(theta):
    """The second θ is fast enough for squaring."""
    states, times, x = [1, 2, 2, 1, 3], [0, 0.5, 2, 2.75, 4], [1, -1, 1, -1, 7]
    columns = {"subject": np.zeros(5), "time": times, "state": states, "x": x}
    data = Dataset({name: np.array(column, dtype=float) for name, column in columns.items()})

    def reference(*theta):
        total = 0
        for visit in range(4):
            logs = [theta[0] + theta[4] * x[visit], *theta[1:4]]
            a, b, c, d = map(mpmath.exp, logs)
            rates = mpmath.matrix([[-a - c, a, c], [b, -b - d, d], [0, 0, 0]])
            moves = mpmath.expm(rates * (times[visit + 1] - times[visit]))
            total += mpmath.log(moves[states[visit] - 1, states[visit + 1] - 1])
        return total

    model = build(data, covariates={"1-2": ["x"]})
    assert_matches_reference(model, np.array(theta, dtype=float), reference)


def test_a_single_transition_has_a_closed_form():
    data = table((1, 1, 0, 80), (1, 2, 0, 20), (1, 1, 1, 40), (1, 2, 1, 60))
    model = build(data, [["1", "2"]], ["x"])
    assert list(model.reported) == ["rate[1-2]", "hazard_ratio[1-2,x]"]
    assert_allclose(estimate(model), [-np.log(0.8), np.log(0.4) / np.log(0.8)], rtol=1e-8)


def test_fisher_information_is_the_observed_one_in_a_saturated_model():
    data = table((1, 1, 0, 80), (1, 2, 0, 20), (2, 1, 0, 30), (2, 2, 0, 60))
    model = build(data, ILLNESS[:2])
    best = Problem(model).at(em_maximum(model))
    assert_allclose(best.fisher_information(), best.observed_information(), rtol=1e-8)


def test_the_m_step_and_each_cm_step_zero_their_gradient_of_q():
    model = build(panel(), covariates=EFFECTS)
    theta = model.random_start(np.random.default_rng(0))
    stats = model.e_step(theta)

    def gradient(update):
        later = model.e_step(update)
        rates = later.fitted / np.maximum(later.exposures, 1e-300)
        return model.score(update, stats._replace(fitted=rates * stats.exposures))

    assert_allclose(gradient(model.m_step(theta, stats)), 0, atol=1e-11)
    for block in range(model.cm_blocks):
        update = model.cm_step(theta, stats, block)
        assert np.flatnonzero(np.abs(update - theta) > 1e-12).tolist() == [block]
        assert abs(gradient(update)[block]) < 1e-11


def test_the_true_rates_are_recovered():
    data = panel(3000)
    model = build(data, covariates=EFFECTS)
    best = Problem(model).at(drive(model, Em(), model.start(), Stop()).theta)
    logs = np.log(model.report(best.theta))
    slopes = np.log([model.report(best.theta + shift) for shift in np.eye(len(logs))]) - logs
    errors = np.sqrt(np.diag(slopes.T @ np.linalg.solve(best.observed_information(), slopes)))
    assert errors.max() < 0.07
    assert (abs(logs - np.log([data.truth[name] for name in model.reported])) < 3 * errors).all()


def test_units_origins_and_the_order_of_rows_do_not_matter():
    data = panel()
    order = np.random.default_rng(0).permutation(len(data))
    columns = {name: column[order] for name, column in data.columns.items()}
    columns["time"] = 1.7e9 + 3e7 * columns["time"]
    columns["marker"] = 2000 + 4 * columns["marker"]
    plain = build(data, covariates=EFFECTS)
    other = build(Dataset(columns), covariates=EFFECTS, baseline={"marker": 2000})
    first, second = (drive(model, Em(), model.start(), Stop()) for model in (plain, other))
    assert first.iterations == second.iterations
    assert_allclose(second.loglik, first.loglik, rtol=1e-12)
    wanted = plain.report(first.theta) ** [1, 1, 1, 1, 1, 0.25, 0.25] / ([3e7] * 4 + [1] * 3)
    assert_allclose(other.report(second.theta), wanted, rtol=1e-9)


@pytest.mark.parametrize(
    ("values", "name", "note"),
    [
        ((2020, 2021), "x", "Rates are reported at x = 2020."),
        ((0, 1e-8), "x/1e-08", "Hazard ratios of 'x' are for an increase of 1e-08."),
    ],
)
def test_an_awkward_covariate_is_reported_on_a_readable_scale(values, name, note):
    low, high = values
    data = table((1, 1, low, 80), (1, 2, low, 20), (1, 1, high, 40), (1, 2, high, 60))
    model = build(data, [["1", "2"]], ["x"])
    assert model.reported[1] == f"hazard_ratio[1-2,{name}]"
    assert note in model.notes
    assert_allclose(estimate(model), [-np.log(0.8), np.log(0.4) / np.log(0.8)], rtol=1e-8)


def test_a_given_start_is_in_the_units_of_the_data():
    model = build(panel(), covariates=EFFECTS, baseline={"treated": 1})
    assert_allclose(model.report(model.start([1, 2, 3, 4])), [1, 2, 3, 4, 1, 1, 1])


def test_a_bootstrap_sample_repeats_whole_subjects():
    data = panel()
    drawn = build(data).resample(np.random.default_rng(0))
    counts = drawn.weights.astype(int)
    rows = np.arange(len(data)).repeat(counts)
    columns = {name: column[rows] for name, column in data.columns.items()}
    columns["subject"] += np.concatenate([np.arange(count) for count in counts]) / 100
    weighted, copied = (build(each, covariates=EFFECTS) for each in (drawn, Dataset(columns)))
    assert weighted.observations == copied.observations == 200
    assert_allclose(estimate(weighted), estimate(copied), rtol=1e-8)


@pytest.mark.parametrize("algorithm", [Em(), EmGradient()])
@pytest.mark.parametrize(
    ("rows", "transitions", "covariates", "finding"),
    [
        (
            [(1, 1, 0, 80), (1, 2, 0, 20), (2, 2, 0, 30)],
            ILLNESS[:2],
            None,
            "rate[2-1] has its maximum at zero",
        ),
        (
            [(1, 1, 0, 80), (1, 2, 0, 20), (1, 1, 1, 30), (1, 2, 1, 9)],
            [["1", "2"], ["1", "3"]],
            ["x"],
            "rate[1-3] has its maximum at zero",
        ),
        (
            [(1, 1, 0, 80), (1, 2, 0, 20), (1, 1, 1, 90)],
            [["1", "2"]],
            ["x"],
            "hazard_ratio[1-2,x] runs to zero",
        ),
    ],
)
def test_a_maximum_at_zero_is_reached_and_named(algorithm, rows, transitions, covariates, finding):
    model = build(table(*rows), transitions, covariates)
    solution = drive(model, algorithm, model.start(), Stop())
    assert solution.converged
    assert_allclose(model.report(solution.theta)[0], -np.log(0.8), rtol=1e-5)
    assert model.boundary_reached(solution.theta).startswith(finding)


def test_an_interior_maximum_is_on_no_boundary():
    model = build(panel(), covariates=EFFECTS)
    assert model.boundary_reached(em_maximum(model)) is None


def test_a_rate_that_is_near_zero_by_accident_is_not_called_a_maximum():
    model = build(panel())
    assert "no maximum" in model.boundary_reached(model.start([0.4, 0.3, 1e-20, 0.3]))


def test_a_rate_too_fast_to_measure_is_named():
    model = build(table((1, 2, 0, 20)), [["1", "2"]])
    assert "may have no finite maximum" in model.notes[-1]
    assert model.boundary_reached(model.start([25])).endswith("a bound on rate[1-2]")
    assert drive(model, Em(), np.array([20.0]), Stop()).status is Status.DEGENERATE


def test_wild_values_are_refused_or_have_no_likelihood():
    problem = Problem(build(panel()))
    assert not problem.at(np.array([500.0, 0, 0, 0])).feasible
    assert problem.at(np.array([0, 0, 25.0, 25])).loglik == -np.inf
    assert np.isfinite(problem.at(np.array([25.0, 25, -900, 0])).loglik)


def test_the_simulator_takes_its_options_as_a_config_gives_them():
    options = {
        "subjects": 50,
        "transitions": [["well", "ill"], ["ill", "dead"]],
        "rates": [1, 0.5],
        "hazard_ratios": {"ill-dead": {"treated": 2}},
        "initial": ["well", "ill"],
    }
    data = simulate(np.random.default_rng(0), **parse_keywords(simulate, options))
    model = build(data, options["transitions"], ["treated"])
    assert (model.observations, model.notes) == (50, ["Rates are reported at treated = 0."])
    assert [data.truth[name] for name in model.reported] == [1, 0.5, 1, 2]
