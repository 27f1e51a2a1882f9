"""The bootstrap measures the spread of the estimate, and not that of its labels or signs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import emcompare
from emcompare.models.factor import Factor
from emcompare.simulators.continuous import simulated
from tests.problems import example

BOOTSTRAP = {"name": "bootstrap", "replicates": 60}
LABELLED = ["poisson_mixture", "gaussian_mixture", "latent_class", "hidden_markov"]


def ratios(data, model, **options):
    """The bootstrap's errors over the default ones, which come from the observed information."""
    exact, drawn = (
        emcompare.fit(data, model, errors=errors, starts=1, **options).standard_errors
        for errors in (None, BOOTSTRAP)
    )
    return np.array([drawn[name] / exact[name] for name in exact])


def assert_near_one(found):
    """With 60 samples, an error is itself uncertain by 9%. Switched labels give ratios over 5."""
    assert 0.65 < found.min() <= found.max() < 1.4


def tied_in_the_first_column(rng):
    first = rng.standard_normal(200)
    return np.c_[np.tile(first, 2), rng.standard_normal(400) + np.repeat([0, 5], 200)]


def classes_of_equal_size(rng):
    return 1.0 * (rng.random((600, 5)) < np.repeat([0.2, 0.8], 300)[:, None])


def states_with_equal_means(rng):
    states = np.cumsum(rng.random(2400) < 0.08) % 2
    return {"y": rng.standard_normal(2400) * (1 + 3 * states), "id": np.arange(2400) // 20}


def loadings_that_sum_to_zero(rng):
    half = rng.standard_normal((300, 1)) * np.repeat([0.8, -0.8], 3)
    half = half + 0.6 * rng.standard_normal(half.shape)
    return np.vstack([half, half[:, ::-1]])


@pytest.mark.parametrize(
    ("simulate", "model", "options"),
    [
        (tied_in_the_first_column, "gaussian_mixture", {}),
        (classes_of_equal_size, "latent_class", {}),
        (states_with_equal_means, "hidden_markov", {"subject": "id"}),
        (loadings_that_sum_to_zero, "factor", {}),
    ],
)
def test_errors_agree_with_the_information_where_sorting_would_switch(simulate, model, options):
    assert_near_one(ratios(simulate(np.random.default_rng(0)), model, **options))


@pytest.mark.parametrize("name", LABELLED)
def test_any_relabelling_is_undone(name):
    bundled = example(name)
    options = {"subject": "subject"} if name == "hidden_markov" else {}
    model = type(bundled)(bundled.data, components=3, **options)
    theta = model.start()
    for order in ([1, 2, 0], [2, 0, 1], [0, 2, 1]):
        switched = model.relabelled(theta, np.array(order))
        assert_allclose(model.posterior(switched), model.posterior(theta)[order], atol=1e-9)
        assert_allclose(model.report(model.aligned_with(switched, theta)), model.report(theta))


def test_components_are_matched_by_where_they_lie_and_not_by_their_size():
    model = example("poisson_mixture")
    estimate, refit = np.array([0.36, 1.26, 2.66]), np.array([0.9, 2.0, 3.9])
    assert_allclose(model.aligned_with(refit, estimate), refit)


def test_a_rotation_and_a_change_of_sign_are_undone_and_zero_loadings_kept():
    values = np.random.default_rng(0).standard_normal((50, 8))
    factors = {"a": "all", "b": "all", "c": ["x1", "x2", "x3", "x4"]}
    model = Factor(simulated(values, {}), factors)
    theta = model.random_start(np.random.default_rng(1))
    mean, loadings, uniqueness = model._unpack(theta)
    rotation = np.array([[0.6, 0.8, 0], [0.8, -0.6, 0], [0, 0, -1]])
    assert_allclose(
        model.aligned_with(model._pack(mean, loadings @ rotation, uniqueness), theta), theta
    )


def test_loadings_that_can_rotate_get_no_error_and_the_rest_keep_theirs():
    rng = np.random.default_rng(0)
    values = rng.standard_normal((500, 2)).repeat(4, axis=1) + rng.standard_normal((500, 8))
    found = ratios(values, "factor", factors=2)
    assert np.isnan(found[8:-8]).all()
    assert_near_one(np.append(found[:8], found[-8:]))


class TwoClusters(emcompare.Model):
    """Two equally likely clusters of unit variance, which `canonical` sorts by the first column."""

    parameters = ("a1", "a2", "b1", "b2")

    def start(self):
        return np.array([0.0, 0, 0, 4])

    def e_step(self, theta):
        return norm.pdf(self.data.matrix()[:, None], theta.reshape(2, 2)).prod(axis=2) / 2

    def loglik(self, theta, stats):
        return self.data.weights @ np.log(stats.sum(axis=1))

    def m_step(self, theta, stats):
        shares = stats.T / stats.sum(axis=1) * self.data.weights
        return (shares @ self.data.matrix() / shares.sum(axis=1, keepdims=True)).ravel()

    def canonical(self, theta):
        means = theta.reshape(2, 2)
        return means[means[:, 0].argsort()].ravel()


class Symmetric(emcompare.Model):
    """A normal mean of θ², whose map gives the negative root on half of the samples."""

    parameters = ("root",)

    def start(self):
        return np.array([1.0])

    def loglik(self, theta, stats):
        return self.data.weights @ norm.logpdf(self.data.matrix()[:, 0], theta[0] ** 2)

    def m_step(self, theta, stats):
        mean = np.average(self.data.matrix()[:, 0], weights=self.data.weights)
        return np.sqrt([mean]) * (1 if mean > 4 else -1)

    def canonical(self, theta):
        return np.abs(theta)


def test_a_users_canonical_order_does_not_switch_labels():
    assert_near_one(ratios(tied_in_the_first_column(np.random.default_rng(0)), TwoClusters))


def test_a_users_canonical_form_restores_a_sign_that_the_refit_changed():
    noise = np.random.default_rng(0).standard_normal((200, 1))
    assert_near_one(ratios(4.01 + noise - noise.mean(), Symmetric, algorithm="em"))


def test_a_value_that_is_infinite_in_some_samples_loses_only_its_own_error():
    rng = np.random.default_rng(0)
    data = {"y": norm.ppf(np.linspace(0.01, 0.99, 60)), "x": rng.standard_normal(60)}
    data["y"][-1] = 4.0
    fit = emcompare.fit(data, "t_regression", response="y", errors=BOOTSTRAP, starts=1)
    assert np.isfinite(fit.estimates["df"])
    assert [name for name, error in fit.standard_errors.items() if np.isnan(error)] == ["df"]
    assert "df, whose estimate was infinite in" in " ".join(fit.warnings)
