"""The screen of a regression's data, the bootstrap of groups, and what identifies σ²."""

import numpy as np
import pytest
from scipy.optimize import minimize

import emcompare
from emcompare import Dataset, InputError
from emcompare.models.linear_mixed import LinearMixed
from emcompare.models.shared.grouping import Grouping
from emcompare.models.shared.regression import screen_regression

X, NOISE = np.random.default_rng(0).normal(size=(2, 50))


def screen(y, **predictors):
    x = np.column_stack(list(predictors.values()))
    screen_regression(Dataset({"y": y}), "y", list(predictors), x, y, np.ones(len(y)))


@pytest.mark.parametrize("origin", [0, 1.7e9, -1e9])
def test_the_screen_does_not_depend_on_the_origin(origin):
    x = X + origin
    screen(x + 1e-4 * NOISE, x=x)
    screen(NOISE, x=1e-3 * X + origin)
    with pytest.raises(InputError, match="fitted exactly"):
        screen(X / 3 + origin, x=x)
    with pytest.raises(InputError, match="'z' is collinear with 'x'"):
        screen(NOISE, x=x, z=3 * X + origin)
    with pytest.raises(InputError, match="'z' is constant"):
        screen(NOISE, x=x, z=np.where(X > 0, 0.1 + 0.2, 0.3) + origin)


def test_a_bootstrap_sample_draws_groups_in_proportion_to_their_frequencies():
    grouping = Grouping(np.array([0, 0, 1, 2, -1, 2]), np.array([3.0, 0.0, 1.0]))
    data, rng = Dataset({"y": np.zeros(6)}), np.random.default_rng(0)
    weights = np.array([grouping.resample(data, rng).weights for _ in range(1000)])
    assert np.all(weights[:, [0, 3]] == weights[:, [1, 5]])
    assert np.all(weights[:, 0] + weights[:, 3] == 4)
    assert weights.mean(axis=0) == pytest.approx([3, 3, 0, 1, 0, 1], abs=0.1)


def visits(times, subjects=120):
    """Subjects who take the rows of `times` in turn, with a random intercept and slope."""
    rng, t = np.random.default_rng(1), np.resize(times, (subjects, len(times[0]))).astype(float)
    y = rng.normal(size=(subjects, 1)) + t * rng.normal(1, 0.5, (subjects, 1))
    y += rng.normal(size=t.shape)
    return {"y": y.ravel(), "t": t.ravel(), "g": np.arange(float(subjects)).repeat(t.shape[1])}


def test_two_visits_at_different_times_identify_a_random_slope():
    data = visits([[0, 1], [0, 4], [2, 3], [1, 5]])
    y, z = data["y"].reshape(-1, 2), np.stack([np.ones(240), data["t"]], 1).reshape(-1, 2, 2)

    def deviance(theta):
        loaded = z @ np.array([[theta[2], 0], theta[3:5]])
        variance, residuals = loaded @ loaded.swapaxes(1, 2), y - z @ theta[:2]
        variance += theta[5] ** 2 * np.eye(2)
        squares = np.einsum("gi,gij,gj", residuals, np.linalg.inv(variance), residuals)
        return np.linalg.slogdet(2 * np.pi * variance)[1].sum() + squares

    direct = minimize(deviance, [0, 1, 1, 0, 0.5, 1])
    fit = emcompare.fit(data, "linear_mixed", response="y", group="g", slopes=["t"])
    assert fit.loglik == pytest.approx(-direct.fun / 2, abs=1e-6)
    assert fit.estimates["residual_variance"] == pytest.approx(direct.x[5] ** 2, rel=1e-3)


@pytest.mark.parametrize("times", [[[0, 1], [1, 0]], [[1e9, 1e9 + 7]]])
def test_two_visits_at_the_same_times_do_not(times):
    with pytest.raises(InputError, match="cannot be told from the errors"):
        LinearMixed(Dataset(visits(times)), "y", "g", slopes=["t"])
