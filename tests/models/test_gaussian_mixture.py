from itertools import islice

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

from emcompare.errors import InputError
from emcompare.foundation import kernels
from emcompare.models.gaussian_mixture import GaussianMixture, GaussianPrior
from emcompare.registry import ALGORITHMS
from emcompare.simulators.continuous import simulated
from emcompare.simulators.mixtures import gaussian_mixture as simulate
from emcompare.solving.driver import drive
from emcompare.solving.problem import Problem
from emcompare.solving.solution import Status
from emcompare.solving.stopping import Stop
from tests.contract import assert_contract, assert_matches_reference, log_normal, symmetric

TRUTH = {"weights": [0.4, 0.6], "means": [[0, 0], [3, 1]]}
THETA = np.array([0.3, 0.2, -0.1, 1.2, 0.3, 0.9, 2.5, 1.2, 0.8, -0.2, 1.4])
OUTLIER = simulated(np.array([[0.0], [0.4], [-0.7], [1.1], [0.3], [-1.2], [9.0]]), {})


@pytest.mark.parametrize("prior", [None, GaussianPrior(concentration=2)])
def test_contract(prior):
    assert_contract(GaussianMixture(simulate(np.random.default_rng(0), 150, **TRUTH), prior=prior))


@pytest.mark.parametrize("prior", [None, GaussianPrior(concentration=2, mean=[0, 0], df=3)])
def test_derivatives_match_arbitrary_precision(prior):
    data = simulate(np.random.default_rng(0), 12, **TRUTH)

    def reference(weight, *rest):
        parts = [
            (share, np.array(own[:2]), symmetric(own[2:]))
            for share, own in ((weight, rest[:5]), (1 - weight, rest[5:]))
        ]
        total = sum(
            mpmath.log(sum(w * mpmath.exp(log_normal(row - m, c)) for w, m, c in parts))
            for row in data.matrix()
        )
        for share, mean, covariance in parts if prior else ():
            matrix, mean = mpmath.matrix(covariance.tolist()), mpmath.matrix(mean.tolist())
            inverse, scale = matrix**-1, data.matrix().var(axis=0) / 2
            total += mpmath.log(share) - 3.5 * mpmath.log(mpmath.det(matrix))
            total -= (inverse[0, 0] * scale[0] + inverse[1, 1] * scale[1]) / 2
            total -= 0.01 * (mean.T * inverse * mean)[0] / 2
        return total

    assert_matches_reference(GaussianMixture(data, prior=prior), THETA, reference)


def test_a_pass_over_many_blocks_is_right_whatever_the_thread_count(monkeypatch):
    monkeypatch.setattr("emcompare.models.gaussian_mixture.components._PRODUCTS_PER_BLOCK", 1)
    data = simulate(np.random.default_rng(0), 20_001, **TRUTH)
    model, points = GaussianMixture(data), []
    for count in (1, 3):
        with kernels.threads(count):
            points.append(Problem(model).at(THETA))
            assert np.array_equal(points[-1].update, points[0].update)
    first, second = (
        multivariate_normal(own[:2], symmetric(own[2:])).pdf(data.matrix())
        for own in (THETA[1:6], THETA[6:])
    )
    assert_allclose(points[0].loglik, np.log(0.3 * first + 0.7 * second).sum(), rtol=1e-13)


@pytest.mark.parametrize("name", ["em", "squarem", "daarem", "em_lbfgs"])
def test_a_collapsing_component_is_degenerate_unless_a_prior_holds_it(name):
    for prior, status in ((None, Status.DEGENERATE), (GaussianPrior(), Status.CONVERGED)):
        model = GaussianMixture(OUTLIER, prior=prior)
        start = model.start(means=[0.0, 8.0], covariances=[1.0, 1.0])
        assert drive(model, ALGORITHMS.load(name)(), start, Stop()).status is status


def with_gaps(data, share):
    values = data.matrix()
    values[np.random.default_rng(1).random(values.shape) < share] = np.nan
    return simulated(values, {})


def naive_joint(model, theta):
    """weight × the density of the observed cells, by component and row."""
    weights, *rest = model.structure.unpack(theta)
    return np.array(
        [
            [
                weight * multivariate_normal(mean[o], covariance[np.ix_(o, o)]).pdf(row[o])
                if (o := ~np.isnan(row)).any()
                else np.nan
                for row in model.data.matrix(missing=True)
            ]
            for weight, mean, covariance in zip(weights, rest[::2], rest[1::2], strict=True)
        ]
    )


def test_contract_with_missing_cells():
    data = simulate(np.random.default_rng(0), 150, [0.4, 0.6], [[0, 0, 0], [3, 1, -3]])
    assert_contract(GaussianMixture(with_gaps(data, 0.25)))


def test_derivatives_with_missing_cells_match_arbitrary_precision():
    data = with_gaps(simulate(np.random.default_rng(0), 14, **TRUTH), 0.25)

    def reference(weight, *rest):
        def density(row, own):
            seen = ~np.isnan(row)
            residual = row[seen] - np.array(own[:2])[seen]
            return mpmath.exp(log_normal(residual, symmetric(own[2:])[np.ix_(seen, seen)]))

        return sum(
            mpmath.log(weight * density(row, rest[:5]) + (1 - weight) * density(row, rest[5:]))
            for row in data.matrix(missing=True)
        )

    assert_matches_reference(GaussianMixture(data), THETA, reference)


def test_data_with_no_complete_row_have_the_likelihood_of_their_observed_cells():
    rng = np.random.default_rng(0)
    values = rng.standard_normal((40, 4)) @ rng.standard_normal((4, 4)) * [1, 1e-3, 1e3, 1]
    values[np.arange(40), np.arange(40) % 4] = values[::3, 1] = values[::5, 2] = np.nan
    model = GaussianMixture(simulated(values, {}))
    units = model.random_start(rng)
    point = Problem(model).at(units)
    scales = np.array([1, 1e-3, 1e3, 1])
    plain = GaussianMixture(simulated(values / scales, {}))
    weights, *rest = model.structure.unpack(units)
    rest = [each / (scales if each.ndim == 1 else np.outer(scales, scales)) for each in rest]
    wanted = np.log(naive_joint(plain, plain.structure.pack(weights, *rest)).sum(axis=0)).sum()
    assert_allclose(point.loglik, wanted - (~np.isnan(values) @ np.log(scales)).sum())


def test_latent_columns_give_the_posterior_and_fill_the_gaps():
    values = simulate(np.random.default_rng(0), 20, **TRUTH).matrix()
    values[0, 1] = values[1] = np.nan
    model = GaussianMixture(simulated(values, {}))
    columns, joint = model.latent_columns(THETA), naive_joint(model, THETA)
    first, second = (columns[name] for name in model.data.names)
    posterior = joint / joint.sum(axis=0)
    assert (model.observations, model.notes) == (19, ["Left out 1 row with no values."])
    assert_allclose([columns["probability[1]"], columns["probability[2]"]], posterior)
    assert_allclose(columns["class"], np.where(np.isnan(first), np.nan, joint.argmax(axis=0) + 1))
    regressions = [-0.1 + 0.3 / 1.2 * (first[0] - 0.2), 1.2 - 0.2 / 0.8 * (first[0] - 2.5)]
    assert_allclose(second[0], posterior[:, 0] @ regressions)
    assert np.array_equal(second[1:], values[1:, 1], equal_nan=True)


@pytest.mark.parametrize(
    ("cases", "variance", "spurious"),
    [(2, 2, True), (3, 0.05, True), (5, 1e-3, True), (5, 0.5, False), (30, 1e-3, False)],
)
def test_a_component_is_spurious_if_it_has_few_rows_and_is_thin(cases, variance, spurious):
    data = simulate(np.random.default_rng(0), 100, [1], [[0]])
    theta = np.array([cases / 100, 2, variance, 0, 1])
    assert bool(GaussianMixture(data).why_spurious(theta)) is spurious
    assert GaussianMixture(data, prior=GaussianPrior()).why_spurious(theta) is None


def test_nearby_starts_are_feasible_and_distinct_even_with_gaps_and_ties():
    values = np.random.default_rng(0).integers(3, size=(40, 3)).astype(float)
    model = GaussianMixture(with_gaps(simulated(values, {}), 0.2), components=4)
    starts = list(islice(model.nearby_starts(model.start(), np.random.default_rng(0)), 30))
    assert all(map(model.feasible, starts))
    assert len(np.unique(starts, axis=0)) == 30


@pytest.mark.parametrize(
    ("start", "words"),
    [
        ({"weights": [0.5, 0.9]}, "weights should sum to 1"),
        ({"means": [[0, 0]]}, "means should have 2 × 2 values"),
        ({"covariances": [[[1, 2], [2, 1]]] * 2}, "covariances is not positive definite"),
    ],
)
def test_a_bad_start_is_refused_by_its_key(start, words):
    with pytest.raises(InputError, match=words):
        GaussianMixture(simulate(np.random.default_rng(0), 30, **TRUTH)).start(**start)


def test_a_collinear_column_is_refused_despite_gaps():
    values = simulate(np.random.default_rng(0), 40, **TRUTH).matrix()
    data = simulated(np.column_stack([values, values.sum(axis=1)]), {})
    with pytest.raises(InputError, match="collinear"):
        GaussianMixture(with_gaps(data, 0.1))


def test_an_empty_component_stays_feasible_when_it_is_relabelled_as_the_last():
    model = GaussianMixture(simulated(np.random.default_rng(0).normal(size=(50, 1)), {}))
    theta = model.canonical(np.array([1e-30, 5, 1, 0, 1]))
    assert model.feasible(theta)
    assert "rests on about 0" in model.why_spurious(theta)
