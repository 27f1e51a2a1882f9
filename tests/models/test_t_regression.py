from dataclasses import replace
from pathlib import Path

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from emcompare.algorithms.em import Ecm, Em, PxEm
from emcompare.algorithms.quasi_newton.em_lbfgs import EmLbfgs
from emcompare.algorithms.squarem import Squarem
from emcompare.datasets.dataset import Dataset
from emcompare.errors import InputError
from emcompare.models.t_regression import TRegression
from emcompare.simulators.continuous import t_regression as simulate
from emcompare.solving.driver import drive
from emcompare.solving.problem import Problem
from emcompare.solving.solution import Status
from emcompare.solving.stopping import Stop
from tests.contract import assert_contract, assert_matches_reference, assert_same_matrix, em_maximum

TABLE = np.genfromtxt(Path(__file__).parents[2] / "data/stack_loss.csv", delimiter=",", names=True)
STACK = Dataset({name: TABLE[name] for name in TABLE.dtype.names})
COUNTED = replace(STACK, frequencies=np.tile([1.0, 2, 0, 1, 3, 1, 1], 3))


def stack(data=STACK, **options):
    return TRegression(data, "stack_loss", **options)


def changed(**columns):
    return Dataset({**STACK.columns, **columns})


def run(model, algorithm=None, budget=1000, **start):
    return drive(model, algorithm or Em(), model.start(**start), Stop(max_iterations=budget))


def quantiles(distribution, rows):
    """A sample with no noise in its shape."""
    return Dataset({"y": distribution.ppf((np.arange(rows) + 0.5) / rows)})


def naive_loglik(data):
    values = data.matrix()
    distances = np.abs(values - np.median(values, axis=0))
    units = np.array([np.median(each[each > 0]) for each in distances.T])
    rows = (values - np.median(values, axis=0)) / units

    def reference(first, b1, b2, b3, alpha, df):
        constant = mpmath.loggamma((df + 1) / 2) - mpmath.loggamma(df / 2)
        constant += mpmath.log(alpha / units[-1]) - mpmath.log(df * mpmath.pi) / 2
        residuals = [alpha * y - first - b1 * u - b2 * v - b3 * w for u, v, w, y in rows.tolist()]
        densities = [constant - (df + 1) / 2 * mpmath.log(1 + r**2 / df) for r in residuals]
        return mpmath.fdot(data.weights.tolist(), densities)

    return reference


@pytest.mark.parametrize("model", [stack(), stack(COUNTED, df=3.0), stack(predictors=[], df=2.0)])
def test_contract(model):
    assert_contract(model)


@pytest.mark.parametrize("df", [0.4, 3.0, 15.0])
def test_derivatives_match_arbitrary_precision(df):
    model = stack(COUNTED)
    theta = model.start(coefficients=[-40, 0.8, 0.7, -0.1], scale=1.5, df=df)
    assert_matches_reference(model, theta, naive_loglik(COUNTED))


def test_derivatives_with_a_fixed_df():
    model, reference = stack(df=2.5), naive_loglik(STACK)
    assert_matches_reference(model, model.start(), lambda *line: reference(*line, mpmath.mpf(2.5)))


@pytest.mark.parametrize("df", [90, 1e4, 1e6])
def test_derivatives_in_a_large_df_keep_their_digits(df):
    model, reference = stack(), naive_loglik(STACK)
    point = Problem(model).at(model.start(df=df))
    with mpmath.workdps(50):
        *line, at = map(mpmath.mpf, point.theta)
        value, slope, curvature = mpmath.diffs(lambda df: reference(*line, df), at, 2)
    assert_allclose(point.loglik, float(value), rtol=1e-14)
    assert_allclose(point.score[-1], float(slope), rtol=1e-7)
    assert_allclose(point.observed_information()[-1, -1], -float(curvature), rtol=1e-7)


@pytest.mark.parametrize("algorithm", [Em(), PxEm(), Ecm(), Ecm(multicycle=True)])
def test_stack_loss_maximum(algorithm):
    model = stack()
    solution = run(model, algorithm)
    assert solution.converged
    assert_allclose(solution.loglik, -49.567677, atol=1e-6)
    wanted = [-38.4826, 0.851990, 0.490247, -0.070565, 0.91477, 1.07670]
    assert_allclose(model.report(solution.theta), wanted, rtol=1e-5)


@pytest.mark.parametrize("df", [0.8, 6.0])
def test_expected_informations_are_the_means_of_the_observed_ones(df):
    # The midpoint rule in the probability of the error, for each of three values of x.
    errors = np.tile(quantiles(stats.t(df), 4000).columns["y"], 3)
    x = np.repeat([-1.0, 0.5, 4.0], 4000)
    model = TRegression(Dataset({"x": x, "y": 5 + 2 * x + 3 * errors}), "y")
    point = Problem(model).at(model.start(coefficients=[5, 2], scale=3, df=df))
    assert_same_matrix(point.q_information(), point.complete_information(), 1e-3)
    assert_same_matrix(point.observed_information(), point.fisher_information(), 1e-2)


def test_a_start_is_given_in_ordinary_terms():
    model = stack()
    theta = model.start(coefficients=[-30, 1, 0.5, -0.2], scale=2, df=7)
    assert_allclose(model.report(theta), [-30, 1, 0.5, -0.2, 2, 7])
    residuals = STACK.matrix() @ [-1, -0.5, 0.2, 1] + 30
    assert_allclose(Problem(model).at(theta).loglik, stats.t(7, scale=2).logpdf(residuals).sum())


def test_a_start_cannot_contradict_the_model():
    with pytest.raises(InputError, match="the model fixes it at 4"):
        stack(df=4.0).start(df=2)
    with pytest.raises(InputError, match=r"intercept first\) should have 4 values, not 3"):
        stack().start(coefficients=[1, 1, 1])


@pytest.mark.parametrize(("unit", "offset"), [(1e-9, 0), (1e9, 0), (1, 1e9)])
def test_units_and_offsets_do_not_matter(unit, offset):
    moved = changed(**{n: TABLE[n] * unit + offset for n in ("air_flow", "stack_loss")})
    before, after = run(stack()), run(stack(moved))
    assert after.iterations == before.iterations
    assert_allclose(after.theta, before.theta, rtol=1e-8)
    assert_allclose(after.loglik, before.loglik - 21 * np.log(unit))


def test_frequencies_stand_for_repeated_rows():
    repeats = COUNTED.weights.astype(int)
    repeated = Dataset({name: TABLE[name].repeat(repeats) for name in STACK.names})
    counted, plain = stack(COUNTED, df=3.0), stack(repeated, df=3.0)
    assert_allclose(counted.report(em_maximum(counted)), plain.report(em_maximum(plain)), 1e-7)
    assert counted.observations == 27


def test_a_gross_outlier_does_not_move_the_fit():
    data = simulate(np.random.default_rng(1), 200)
    data.columns["y"][0] = 1e12
    model = TRegression(data, "y", df=4.0)
    assert_allclose(model.report(em_maximum(model)), [1, 2, 1], atol=0.25)


def test_simulated_truth_is_recovered():
    data = simulate(np.random.default_rng(2), 5000, coefficients=[3, -1, 0.5], scale=2, df=3)
    model = TRegression(data, "y")
    assert list(data.truth) == model.reported
    assert_allclose(model.report(em_maximum(model)), list(data.truth.values()), rtol=0.12)


@pytest.mark.parametrize("distribution", [stats.uniform, stats.norm])
@pytest.mark.parametrize("start", [{}, {"df": 5000}, {"df": 0.5}])
def test_light_tails_lead_promptly_to_the_normal_fit(distribution, start):
    data = quantiles(distribution, 500)
    model, y = TRegression(data, "y"), data.columns["y"]
    solution = run(model, budget=150, **start)
    assert solution.converged
    assert_allclose(model.report(solution.theta), [y.mean(), y.std(), np.inf], atol=1e-14)
    assert_allclose(solution.loglik, stats.norm(y.mean(), y.std()).logpdf(y).sum(), rtol=1e-14)
    assert "normal fit" in model.boundary_reached(solution.theta)


@pytest.mark.parametrize("algorithm", [PxEm(), Ecm(), Ecm(multicycle=True), Squarem(), EmLbfgs()])
def test_other_algorithms_reach_the_normal_fit(algorithm):
    model = TRegression(quantiles(stats.norm, 60), "y")
    solution = run(model, algorithm)
    assert solution.converged
    assert_allclose(solution.loglik, run(model).loglik, atol=1e-5)
    assert model.report(solution.theta)[-1] == np.inf


def test_at_the_normal_limit_the_information_is_that_of_least_squares():
    model = TRegression(quantiles(stats.norm, 60), "y")
    point = Problem(model).at(run(model).theta)
    wanted = np.diag([60, 120 / point.theta[1] ** 2, 0])
    assert_allclose(point.observed_information(), wanted, atol=1e-10)
    assert_allclose(point.fisher_information(), wanted, atol=1e-10)


def test_random_starts_find_both_lines_of_a_crossed_sample():
    rng = np.random.default_rng(0)
    x = np.concatenate([rng.uniform(0, 1, 30), rng.uniform(9, 10, 8)])
    y = np.where(x < 5, 3 * x, 0) + 0.1 * rng.standard_normal(38)
    model = TRegression(Dataset({"x": x, "y": y}), "y", df=1.0)
    slopes = [model.report(em_maximum(model, model.random_start(rng)))[1] for _ in range(12)]
    assert abs(model.report(em_maximum(model))[1]) < 0.5
    assert abs(max(slopes) - 3) < 0.3


def test_a_text_predictor_is_fitted_as_its_indicators():
    crews = np.array(["red", "blue", "green"] * 7, dtype=object)
    by_hand = stack(changed(g=1.0 * (crews == "green"), r=1.0 * (crews == "red")), df=4.0)
    model = stack(changed(crew=crews), df=4.0)
    assert model.reported[4:6] == ["coefficient[crew=green]", "coefficient[crew=red]"]
    assert_allclose(model.report(em_maximum(model)), by_hand.report(em_maximum(by_hand)))


def test_weighted_residuals_vanish_and_rows_left_out_are_blank():
    model = stack(changed(air_flow=np.append(np.nan, TABLE["air_flow"][1:])), df=3.0)
    fitted, residuals, weights = model.latent_columns(em_maximum(model)).values()
    assert np.isnan([fitted[0], residuals[0], weights[0]]).all()
    assert_allclose((fitted + residuals)[1:], TABLE["stack_loss"][1:])
    assert_allclose([weights[1:].mean(), weights[1:] @ residuals[1:]], [1, 0], atol=1e-7)


@pytest.mark.parametrize("df", [25, 120])
def test_a_large_but_finite_df_is_not_misjudged(df):
    model = TRegression(quantiles(stats.t(df), 5000), "y")
    ladder = [Problem(model).at(model.start(df=each)) for each in (4, 30, 200, 1e3, 1e5)]
    assert ladder[-1].score[-1] < 0
    assert not any(model.degeneracy(point.theta) for point in ladder)
    assert not any(model.boundary_reached(point.update) for point in ladder)


def test_a_large_starting_df_may_still_descend_to_a_local_maximum():
    # A sharp peak on a flat base: the kurtosis is below 3, yet a small df fits better.
    y = np.concatenate([np.linspace(-1, 1, 40), np.linspace(-0.003, 0.003, 24)])
    model = TRegression(Dataset({"y": y}), "y")
    assert model.boundary_reached(run(model, df=100).theta)
    solution = run(model, df=100, scale=0.002)
    assert solution.converged
    assert solution.theta[-1] < 2


def test_a_df_too_large_to_climb_from_is_not_taken_for_a_maximum():
    solution = run(stack(), df=1e9)
    assert solution.status is Status.DEGENERATE
    assert "start from a smaller df" in solution.message


@pytest.mark.parametrize(("options", "start"), [({"df": 0.2}, {}), ({}, {"scale": 0.01})])
def test_a_collapsing_scale_is_reported(options, start):
    solution = run(stack(**options), **start)
    assert solution.status is Status.DEGENERATE
    assert "collapsing to zero" in solution.message


def test_tiny_errors_among_outliers_are_not_a_collapse():
    rng = np.random.default_rng(3)
    x = rng.standard_normal(60)
    y = x + 1e-6 * rng.standard_normal(60) + (np.arange(60) < 5)
    assert run(TRegression(Dataset({"x": x, "y": y}), "y", df=2.0)).converged


def test_incomplete_rows_are_left_out_with_a_note():
    model = stack(changed(air_flow=np.append(TABLE["air_flow"][:-2], [np.nan, np.nan])))
    assert model.observations == 19
    assert model.notes == ["Left out 2 rows with a missing response or predictor."]


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (changed(site=np.full(21, 7.0)), {}, r"predictor 'site' is constant \(it is 7"),
        (changed(f=TABLE["water_temp"] * 1.8 + 32), {}, "'f' is collinear with 'water_temp'"),
        (changed(stack_loss=TABLE["air_flow"] / 3 + 1e6), {}, "is fitted exactly"),
        (changed(stack_loss=np.ones(21)), {}, "the response 'stack_loss' is constant"),
        (changed(day=np.array(["Monday"] * 21, dtype=object)), {}, "'day' is always 'Monday'"),
        (replace(STACK, frequencies=5.0 * (np.arange(21) < 4)), {}, "at least 5, and there are 4"),
        (STACK, {"predictors": ["stack_loss"]}, "is a response, so it cannot be a predictor"),
        (STACK, {"predictors": ["air_flow", "Air_Flow"]}, "names column 'air_flow' twice"),
    ],
)
def test_unusable_data_are_explained(data, options, message):
    with pytest.raises(InputError, match=message):
        stack(data, **options)
