"""Checks that the models with discrete latent variables share. They need no exact Hessian."""

import mpmath
import numpy as np
from numpy.testing import assert_allclose

from emcompare.datasets.dataset import Dataset
from emcompare.solving.problem import Problem


def table(frequencies=None, **columns):
    """A Dataset. A column with text in it holds objects, as the reader's would."""
    kinds = {name: object if str in map(type, cells) else float for name, cells in columns.items()}
    arrays = {name: np.array(cells, dtype=kinds[name]) for name, cells in columns.items()}
    return Dataset(arrays, frequencies=frequencies and np.array(frequencies, dtype=float))


def repeated(data):
    """The same cases, with a row for each."""
    times = data.weights.astype(int)
    return Dataset({name: column.repeat(times) for name, column in data.columns.items()})


def assert_matches_naive(model, theta, naive):
    """ℓ and the score equal those of `naive`, which takes θ's arrays in arbitrary precision."""
    point = Problem(model).at(theta)
    with mpmath.workdps(450):
        at, step = np.array([mpmath.mpf(x) for x in theta]), mpmath.mpf(10) ** -400
        centre = naive(*model.structure.unpack(at))
        moved = (at + shift for shift in np.eye(len(at), dtype=object) * step)
        gradient = [float((naive(*model.structure.unpack(x)) - centre) / step) for x in moved]
    assert_allclose(point.loglik, float(centre), rtol=1e-13)
    assert_allclose(point.score, gradient, rtol=1e-11, atol=1e-11)
    assert Problem(model).at(point.update).loglik >= point.loglik


def assert_em_is_scoring(model, elements=slice(None)):
    """From every kind of start EM ascends, by the step that the information makes of the score."""
    rng, problem = np.random.default_rng(0), Problem(model)
    for point in map(problem.at, [model.start(), model.random_start(rng)]):
        assert point.mapped().loglik > point.loglik
        assert_allclose(problem.at(model.canonical(point.theta)).loglik, point.loglik)
        assert_allclose(model.report(point.theta), point.theta)
        step = point.metric().solve(point.score)
        assert_allclose((point.theta + step)[elements], point.update[elements], atol=1e-12)


def assert_same_pass(one, other, theta):
    first, second = Problem(one).at(theta), Problem(other).at(theta)
    assert_allclose(first.loglik, second.loglik, rtol=1e-13)
    assert_allclose(first.score, second.score, atol=1e-10)
    assert_allclose(first.update, second.update, atol=1e-13)
    assert one.observations == other.observations


def errors_of_recovery(model, theta):
    """The distance of each estimate from the simulator's truth."""
    estimate = dict(zip(model.reported, model.report(model.canonical(theta)), strict=True))
    return np.array([abs(estimate[name] - value) for name, value in model.data.truth.items()])
