import time

import numpy as np
import pytest
from scipy.special import expit, logit

import emcompare
from emcompare.foundation.progress import ticking
from emcompare.models.poisson_mixture import PoissonMixture
from tests.uncertainty.samples import table


def test_each_interval_is_formed_on_the_scale_of_its_constraint():
    weight, _, mean, _ = emcompare.fit("london_deaths", "poisson_mixture").parameters.values()
    reach = 1.959964 * weight.standard_error / (weight.estimate * (1 - weight.estimate))
    assert weight.lower == pytest.approx(expit(logit(weight.estimate) - reach))
    assert mean.lower * mean.upper == pytest.approx(mean.estimate**2)
    assert (weight.scale, mean.scale) == ("logit", "log")


def test_a_constant_has_no_spread_and_needs_no_warning():
    fit = emcompare.fit([1, 4, 2, 7], "poisson_mixture", components=1)
    weight = fit.parameters["weight[1]"]
    assert (weight.standard_error, weight.lower, weight.upper, fit.warnings) == (0, 1, 1, [])
    assert "fixed" in str(fit)


def test_the_digits_printed_follow_the_error():
    printed = str(emcompare.fit(9999 + np.array([-3e-4, 3e-4, -3e-4, 3e-4]), "normal"))
    assert "9999.000000 0.000150 9998.999706 9999.000294" in " ".join(printed.split())


def test_without_errors_no_second_derivative_is_taken():
    class Watched(PoissonMixture):
        def observed_information(self, theta, stats):
            taken.append(theta)
            return super().observed_information(theta, stats)

    taken = []
    plain = emcompare.fit("london_deaths", Watched, starts=1, errors=False)
    assert (taken, plain.converged, plain.error_method, plain.warnings) == ([], True, None, [])
    whole = emcompare.fit("london_deaths", Watched, starts=1)
    assert taken
    assert plain.estimates == pytest.approx(whole.estimates, rel=1e-4)


def test_without_errors_a_sparse_table_has_no_test_with_wrong_degrees_of_freedom():
    data = table([[[0, 0], [5, 9]], [[11, 4], [6, 13]]])
    how = {"frequency": "n", "generators": [["a", "b"], ["a", "c"]]}
    assert emcompare.fit(data, "loglinear", **how).deviance.df == 1
    assert emcompare.fit(data, "loglinear", errors=False, **how).deviance is None


def test_too_many_parameters_give_the_estimates_and_the_reason():
    data = np.random.default_rng(1).normal(size=(150, 120))
    fit = emcompare.fit(data, "normal")
    assert fit.converged
    assert fit.estimates["covariance[x1,x1]"] == pytest.approx(data[:, 0].var())
    assert ["at most 6,000 parameters" in each for each in fit.warnings] == [True]


def test_a_model_may_have_an_option_named_progress():
    class Staged(PoissonMixture):
        def __init__(self, data, progress: int = 2):
            super().__init__(data, components=progress)

    assert emcompare.fit("london_deaths", Staged, progress=1, starts=1).dimension == 1
    assert emcompare.fit("london_deaths", Staged, starts=1).dimension == 3


def test_work_without_steps_still_moves_the_bar():
    notes = []
    with ticking(lambda count, note: notes.append(note), "standard errors"):
        for _ in range(1000):
            time.sleep(0 if notes else 0.02)
    assert set(notes) == {"standard errors"}


class Cauchy(emcompare.Model):
    """The location of a Cauchy sample, whose likelihood has a maximum at each cluster."""

    parameters, multimodal = ("centre",), True

    def start(self):
        return [-10.0]

    def m_step(self, theta, stats):
        weights = 1 / (1 + (self.data.numbers("y") - theta[0]) ** 2)
        return [weights @ self.data.numbers("y") / weights.sum()]

    def loglik(self, theta, stats):
        return -np.log1p((self.data.numbers("y") - theta[0]) ** 2).sum()


CLUSTERS = {"y": [-9.1, -8.9, 7.8, 8, 8.1, 8.3]}


def test_a_model_with_only_nearby_starts_is_searched():
    class Searched(Cauchy):
        def nearby_starts(self, theta, rng):
            yield from ([value] for value in self.data.numbers("y"))

    fit = emcompare.fit(CLUSTERS, Searched)
    assert fit.estimates["centre"] == pytest.approx(8, abs=0.1)
    assert fit.warnings == []


def test_a_multimodal_model_with_no_other_start_says_that_it_was_not_searched():
    (warning,) = emcompare.fit(CLUSTERS, Cauchy).warnings
    assert "could not be searched" in warning
    assert emcompare.fit(CLUSTERS, Cauchy, starts=1).warnings == []


def test_the_config_of_a_search_starts_at_its_maximum_for_data_far_from_zero():
    values = 1e9 + np.random.default_rng(0).normal(np.repeat([0, 6], 30))
    fit = emcompare.fit({"y": values}, "gaussian_mixture")
    config = fit.config | {"dataset": {"values": {"y": values}}}
    run = emcompare.run(config).cases[0].runs[0]
    assert (run.loglik, run.iterations < 5) == (pytest.approx(fit.loglik), True)
