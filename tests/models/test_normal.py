import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

from emcompare.algorithms.em import Em
from emcompare.datasets.dataset import Dataset
from emcompare.errors import InputError
from emcompare.foundation import kernels
from emcompare.models.normal import Normal
from emcompare.models.shared.moments import NormalInverseWishart
from emcompare.simulators.continuous import normal, simulated
from emcompare.solving.driver import drive
from emcompare.solving.problem import Problem
from emcompare.solving.solution import Status
from emcompare.solving.stopping import Stop
from tests.contract import assert_contract, assert_matches_reference, log_normal, symmetric

DATA = normal(np.random.default_rng(1), rows=24, variables=3, correlation=0.5, missing=0.2)
PRIOR = NormalInverseWishart(mean=[1, 0, -1], mean_weight=2, df=4, scale=np.eye(3).tolist())
THETA = np.array([0.1, -0.2, 0.3, 1.2, 0.3, 0.9, -0.2, 0.4, 1.5])
OPTIONS = [{}, {"mean": "zero"}, {"prior": PRIOR}, {"mean": "zero", "prior": PRIOR}]


@pytest.mark.parametrize("options", OPTIONS)
def test_contract(options):
    assert_contract(Normal(DATA, **options))


@pytest.mark.parametrize("options", OPTIONS)
def test_derivatives_match_arbitrary_precision(options):
    free = "mean" not in options

    def reference(*theta):
        mean, covariance = np.array(theta[:3] if free else [0, 0, 0]), symmetric(theta[-6:])
        total = 0
        for row in DATA.matrix(missing=True):
            if (seen := ~np.isnan(row)).any():
                total += log_normal(row[seen] - mean[seen], covariance[np.ix_(seen, seen)])
        if "prior" in options:
            matrix = mpmath.matrix(covariance.tolist())
            inverse, shift = matrix**-1, mpmath.matrix((mean - PRIOR.mean).tolist())
            total -= (8 + free) * mpmath.log(mpmath.det(matrix)) / 2
            total -= (
                sum(inverse[j, j] for j in range(3)) / 2 + free * (shift.T * inverse * shift)[0]
            )
        return total

    assert_matches_reference(Normal(DATA, **options), THETA[0 if free else 3 :], reference)


def test_monte_carlo_e_step_has_the_moments_of_single_imputations():
    model, rng = Normal(DATA), np.random.default_rng(0)
    passes = (model.mc_e_step(THETA, 1, rng) for _ in range(1500))
    fast = np.array([each.products[1:, 1:] + each.uncertainty for each in passes])
    covariance, slow = symmetric(THETA[3:]), np.zeros_like(fast)
    for row in DATA.matrix(missing=True) - THETA[:3]:
        filled, gaps = np.tile(row, (len(fast), 1)), np.isnan(row)
        if gaps.any() and not gaps.all():
            slopes = np.linalg.solve(covariance[~gaps][:, ~gaps], covariance[~gaps][:, gaps])
            spread = covariance[gaps][:, gaps] - covariance[gaps][:, ~gaps] @ slopes
            filled[:, gaps] = rng.multivariate_normal(row[~gaps] @ slopes, spread, len(fast))
        slow += np.nan_to_num(filled[:, :, None] * filled[:, None, :])
    assert_allclose(fast.mean(axis=0), slow.mean(axis=0), atol=0.6)
    assert_allclose(fast.std(axis=0), slow.std(axis=0), rtol=0.15)


def test_a_pass_does_not_depend_on_the_thread_count():
    model = Normal(normal(np.random.default_rng(0), rows=6000, variables=16, missing=0.3))
    updates = []
    for count in (1, 3):
        with kernels.threads(count):
            updates.append(Problem(model).at(model.start()).update)
    assert np.array_equal(*updates)


def test_collinear_columns_are_named_even_with_missing_cells():
    values = np.random.default_rng(0).normal(size=(30, 4))
    values[:, 3] = values[:, 0] - 2 * values[:, 2]
    values[::4, 1] = values[1::5, 3] = np.nan
    with pytest.raises(InputError, match="'x4' is collinear with 'x1', 'x3'"):
        Normal(simulated(values, {}))


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ([[1, np.nan], [2, np.nan], [4, np.nan]], "'x2' is never observed"),
        ([[1, 7], [2, 7], [4, np.nan]], "'x2' is constant"),
        ([[1, 2], [2, 5]], "too few rows"),
    ],
)
def test_unusable_data_are_explained(rows, words):
    with pytest.raises(InputError, match=words):
        Normal(simulated(np.array(rows, dtype=float), {}))


def test_an_unbounded_likelihood_is_degenerate():
    rows = np.array([[1, 2], [2, 5], [3, np.nan], [0, np.nan], [5, np.nan]])
    model = Normal(simulated(rows, {}))
    assert drive(model, Em(), model.start(), Stop()).status is Status.DEGENERATE


def test_missing_cells_are_filled_in_by_regression():
    data = Dataset({"x": np.array([1, 2, 4, np.nan, 7]), "y": np.array([2, 1, np.nan, np.nan, 5])})
    filled = Normal(data).latent_columns(np.array([3, 2, 4, 1, 2.0]))
    assert_allclose(filled["x"], [1, 2, 4, 3, 7])
    assert_allclose(filled["y"], [2, 1, 2.25, 2, 5])


@pytest.mark.parametrize("mean", ["free", "zero"])
@pytest.mark.parametrize("variables", [5, 18])
def test_derivatives_agree_with_differences_for_few_variables_and_for_many(mean, variables):
    rng = np.random.default_rng(0)
    model = Normal(normal(rng, rows=80, variables=variables, missing=0.1), mean=mean)
    point = Problem(model).at(model.start())
    step = 1e-6 * rng.standard_normal(len(point.theta))
    up, down = point.moved(step), point.moved(-step)
    assert_allclose(up.loglik - down.loglik, 2 * point.score @ step, rtol=1e-6)
    assert_allclose(down.score - up.score, 2 * point.observed_information() @ step, atol=1e-10)
    metric = point.metric()
    assert_allclose(metric.dense() @ metric.solve(step), step, atol=1e-16)


def test_a_wide_sample_is_fitted_without_naming_its_parameters():
    model = Normal(normal(np.random.default_rng(0), rows=400, variables=300, missing=0))
    assert drive(model, Em(), model.start(), Stop()).iterations <= 2
    assert not {"names", "reported"} & vars(model.structure).keys()
