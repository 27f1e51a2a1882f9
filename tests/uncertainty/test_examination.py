"""Small problems that each need one particular step of the examination of a maximum."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

import emcompare
from emcompare import Block, Structure
from tests.problems import values
from tests.uncertainty.samples import with_covariance

NAN = np.nan


def refused(words, theta, **functions):
    with pytest.raises(emcompare.InputError, match=words):
        emcompare.standard_errors(theta, **functions)


def fitted(theta, **members):
    """The fit of a model whose map goes straight to θ."""
    own = {"start": lambda _: theta, "m_step": lambda *_: theta} | members
    return emcompare.fit([1.0, 2.0], type("Own", (emcompare.Model,), own), algorithm="em")


def test_a_point_short_of_its_bound_is_no_maximum():
    refused(
        "not at the maximum",
        (0.5, 0.0),
        loglik=lambda t: -t[0] - t[1] ** 2,
        constraints=("positive", None),
    )


def test_a_bound_from_which_the_likelihood_rises_is_no_maximum():
    refused("saddle", (0.0, 0.0), loglik=lambda t: t[0] - t[1] ** 2, constraints=("positive", None))


def test_an_undeclared_bound_at_zero_is_found_from_just_inside_it():
    found = emcompare.standard_errors(
        [1e-12, 0], loglik=lambda t: -t[0] - t[1] ** 2 / 2, feasible=lambda t: t[0] >= 0
    )
    assert_allclose(found.values, [NAN, 1])
    assert "on the boundary" in found.notes[0]


def test_an_estimate_that_is_carried_to_its_bound_is_shown_as_exactly_zero():
    fit = fitted(
        np.array([3e-6, 1]),
        structure=Structure(Block("rate", (), "positive"), Block("mean")),
        loglik=lambda _, theta, stats: -theta[0] - (theta[1] - 1) ** 2,
    )
    assert fit.estimates["rate"] == 0


def test_rotation_is_not_blamed_for_a_factor_with_only_two_items():
    loadings = np.array([[8, 7, 6, 5, 0, 0], [0, 0, 0, 0, 7, 6]]).T / 10
    covariance = loadings @ loadings.T + np.diag(1 - (loadings**2).sum(axis=1))
    fit = emcompare.fit(with_covariance(covariance, 400), "factor", factors=2, starts=1)
    assert np.isnan(fit.standard_errors["uniqueness[e]"])
    assert "can rotate, and ℓ is flat in other directions too" in fit.warnings[0]


def test_an_implied_weight_of_zero_is_held_and_shown_as_zero():
    counts = np.array([6.0, 17, 50])
    fit = fitted(
        counts / counts.sum() * (1 - 1e-12),
        structure=Structure(Block("weight", 4, "simplex", implied=True)),
        loglik=lambda _, theta, stats: counts @ np.log(theta),
    )
    shares = counts / counts.sum()
    errors = np.sqrt(shares * (1 - shares) / counts.sum())
    assert_allclose(values(fit.standard_errors), [*errors, NAN], rtol=1e-6)
    assert fit.estimates["weight[4]"] == 0


@pytest.mark.parametrize("angle", [0.4, 0.9, 1.3, 2.2])
def test_a_reported_value_that_varies_only_by_rounding_has_no_error(angle):
    fit = fitted(
        np.array([0.0, angle]),
        structure=Structure(Block("rate", (), "positive"), Block("angle")),
        reported=("angle", "length"),
        report=lambda _, t: [t[1], t[0] + np.sin(t[1]) ** 2 + np.cos(t[1]) ** 2],
        loglik=lambda _, theta, stats: -theta[0] - (theta[1] - angle) ** 2 / 2,
    )
    assert_allclose(values(fit.standard_errors), [1, NAN])


def test_a_shallow_saddle_is_found_by_probing():
    refused("saddle", [0, 0], loglik=lambda t: -(t @ t) / 2 - 1.001 * t[0] * t[1])


def test_a_saddle_with_no_room_for_a_probe_is_found_from_the_information():
    information = np.array([[1.0, -2], [-2, 1]])
    fit = fitted(
        np.ones(2),
        parameters=("a", "b"),
        feasible=lambda _, theta: abs(theta.sum() - 2) < 1e-3,
        loglik=lambda _, theta, stats: -(theta - 1) @ information @ (theta - 1) / 2,
        observed_information=lambda *_: information,
    )
    assert "saddle" in fit.warnings[0]


def test_the_error_in_the_direction_of_a_straight_ridge_is_no_curvature():
    def score(theta):
        residual = np.sinh(theta[0] + np.pi * theta[1] - 1)
        return -np.array([residual, np.pi * residual, theta[2]])

    found = emcompare.standard_errors([1 - np.pi, 1, 0], score=score)
    assert_allclose(found.values, [NAN, NAN, 1])


def test_a_point_just_off_a_curved_ridge_is_moved_onto_it():
    found = emcompare.standard_errors(
        [2, 0.501, 0], loglik=lambda t: -50 * (t[0] * t[1] - 1) ** 2 - t[2] ** 2 / 2
    )
    assert_allclose(found.values, [NAN, NAN, 1])
    found = emcompare.standard_errors(
        [2, 0.49995, 0], loglik=lambda t: -50 * (t[0] * t[1] - 1) ** 2 - t[2] ** 2 / 2
    )
    assert_allclose(found.values, [NAN, NAN, 1])


def test_rounding_in_the_map_of_an_undetermined_parameter_is_no_information():
    found = emcompare.standard_errors(
        [1234567.8, 0],
        update=lambda t: [np.exp(np.log(t[0])), t[1] / 2],
        q_hessian=lambda _: -2 * np.eye(2),
        loglik=lambda t: -(t[1] ** 2) / 2,
    )
    assert_allclose(found.values, [NAN, 1])


def test_newton_never_follows_a_wrong_score_downhill():
    found = emcompare.standard_errors(0.0, loglik=lambda t: -(t**2) / 2, score=lambda t: 0.01 - t)
    assert found.theta == 0


def test_differences_that_leave_the_domain_end_in_a_refusal():
    refused(
        "no standard errors",
        [1, 1],
        loglik=lambda t: -(t - 1) @ (t - 1),
        feasible=lambda t: t.min() <= 1,
    )


def fit_to_nearly_equal_columns(gap, seed, **options):
    """The fit, and the worst relative error of its standard errors. The correlation is 1 − gap."""
    fit = emcompare.fit(with_covariance(1 - gap + gap * np.eye(2), 50, seed), "normal", **options)
    return fit, np.abs(values(fit.standard_errors) / ([50**-0.5] * 2 + [0.2] * 3) - 1).max()


@pytest.mark.parametrize("seed", [0, 8, 15])
def test_nearly_equal_columns_get_the_right_errors(seed):
    """Rounding hides the least eigenvalue, so the first step along its axis is far too short."""
    assert fit_to_nearly_equal_columns(1e-9, seed)[1] < 0.03


def test_the_likelihood_alone_gives_errors_at_a_correlation_of_0_999():
    sample = 0.999 + 0.001 * np.eye(3)

    def loglik(covariance):
        return -25 * (
            np.linalg.slogdet(covariance)[1] + np.linalg.solve(covariance, sample).trace()
        )

    found = emcompare.standard_errors(sample, loglik=loglik, constraints="covariance")
    assert_allclose(found.values.diagonal(), 0.2, rtol=1e-4)


def test_a_named_method_says_how_far_correlation_has_taken_it():
    """Rounding decides whether its errors are right, wrong or absent. None may be wrong unsaid."""
    stated = []
    for seed in range(8):
        fit, error = fit_to_nearly_equal_columns(1e-7, seed, errors="louis")
        if found := re.search(r"highly correlated.* ([\d.]+)%", " ".join(fit.warnings)):
            stated.append(float(found[1]) / 100)
            assert stated[-1] == pytest.approx(error, abs=2e-3)
        else:
            assert error < 3e-3 or (np.isnan(error) and fit.warnings)
    assert stated
