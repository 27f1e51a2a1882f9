"""Work on part of the data, for every model that offers it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from emcompare.datasets.dataset import Dataset
from emcompare.foundation.information import dense
from emcompare.models.gaussian_mixture import GaussianPrior
from emcompare.models.internal import InternalModel
from emcompare.models.shared.moments import NormalInverseWishart
from emcompare.registry import MODELS
from tests.problems import example


def has(name, method):
    return getattr(MODELS.load(name), method) is not getattr(InternalModel, method)


def awkward(name, **options):
    """Rows far from zero, with frequencies and missing cells."""
    rng = np.random.default_rng(0)
    values = rng.normal(size=(120, 4)) + 3 * rng.integers(2, size=(120, 1))
    values = np.sign(values - 1) if name == "latent_class" else values + 1e7
    values[:, 1:][rng.random((120, 3)) < 0.2] = np.nan
    frequencies = rng.integers(1, 4, 120).astype(float)
    data = Dataset(dict(zip("abcd", values.T, strict=True)), frequencies=frequencies)
    return MODELS.load(name)(data, **options)


AWKWARD = [
    ("gaussian_mixture", {}),
    ("gaussian_mixture", {"prior": GaussianPrior(concentration=3)}),
    ("latent_class", {}),
    ("normal", {}),
    ("normal", {"prior": NormalInverseWishart()}),
    ("t", {"df": 4}),
]


def cases(*methods):
    every = [*((name, None) for name in MODELS.built_in), *AWKWARD]
    chosen = [case for case in every if all(has(case[0], method) for method in methods)]
    return pytest.mark.parametrize(("name", "options"), chosen)


def prepared(name, options):
    model = example(name) if options is None else awkward(name, **options)
    rng = np.random.default_rng(1)
    return model, model.random_start(rng), rng.permutation(model.batch_units)


@cases("batch_statistics")
def test_statistics_add_over_a_partition_and_give_the_m_step(name, options):
    model, theta, units = prepared(name, options)
    whole = model.batch_statistics(theta, np.arange(model.batch_units))
    parts = [model.batch_statistics(theta, part) for part in np.array_split(units, 3)]
    assert_allclose(sum(parts), whole, rtol=1e-10, atol=1e-10)
    assert_allclose(
        model.batch_m_step(whole), model.m_step(theta, model.e_step(theta)), 1e-9, 1e-11
    )


@cases("batch_statistics", "q_score")
def test_statistics_from_two_points_can_be_mixed(name, options):
    """Their mean is that of the mean of the two Q-functions, whose gradient must vanish."""
    model, theta, units = prepared(name, options)
    points = theta, model.start()
    best = model.batch_m_step(sum(model.batch_statistics(each, units) for each in points) / 2)
    one, other = (model.q_score(best, model.e_step(each)) for each in points)
    assert_allclose(one, -other, rtol=1e-6, atol=1e-7)


@cases("subsample")
def test_a_subsample_is_the_same_model_on_those_units(name, options):
    model, theta, units = prepared(name, options)
    halves = np.array_split(units, 2)
    parts, stats = [model.subsample(each) for each in halves], model.e_step(theta)
    total = sum(part.loglik(theta, part.e_step(theta)) for part in parts)
    assert total == pytest.approx(model.loglik(theta, stats), rel=1e-12)
    assert sum(part.observations for part in parts) == pytest.approx(model.observations)
    part, own = parts[0], parts[0].e_step(theta)
    wanted = model.batch_m_step(model.batch_statistics(theta, halves[0]))
    assert_allclose(part.m_step(theta, own), wanted, rtol=1e-9, atol=1e-11)
    scores, frequencies = part.row_scores(theta)
    assert_allclose(scores, model.row_scores(theta)[0][halves[0]], rtol=1e-9, atol=1e-11)
    if model.prior is None:
        assert_allclose(frequencies @ scores, part.score(theta, own), rtol=1e-8, atol=1e-8)
    if model.prior is None and name != "latent_class":  # Whose information is held as its inverse.
        informations = [dense(each.complete_information(theta)) for each in (*parts, model)]
        assert_allclose(informations[0] + informations[1], informations[2], rtol=1e-9, atol=1e-12)
    assert part.feasible(part.start())
    assert part.feasible(part.random_start(np.random.default_rng(0)))


@cases("subsample")
def test_the_factors_of_a_subsample_multiply_its_frequencies(name, options):
    model, theta, units = prepared(name, options)
    factors = 1 + np.arange(len(units)) % 3
    weighted, repeated = model.subsample(units, factors), model.subsample(units.repeat(factors))
    one, other = weighted.e_step(theta), repeated.e_step(theta)
    assert weighted.loglik(theta, one) == pytest.approx(repeated.loglik(theta, other), rel=1e-12)
    assert_allclose(weighted.m_step(theta, one), repeated.m_step(theta, other), 1e-9, 1e-11)
