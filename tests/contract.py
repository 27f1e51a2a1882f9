"""What every model must satisfy, as assertions that each model's own tests call."""

import mpmath
import numpy as np
from numpy.testing import assert_allclose

from emcompare.algorithms.em import Em
from emcompare.foundation.information import dense, equilibrate, solve, times
from emcompare.solving.driver import drive
from emcompare.solving.problem import Problem
from emcompare.solving.stopping import Stop


def em_maximum(model, start=None):
    start = model.start() if start is None else start
    solution = drive(model, Em(), start, Stop(rule="gain", tolerance=1e-18))
    assert solution.converged, solution
    return solution.theta


def assert_same_matrix(actual, wanted, tolerance):
    """Equal after both are freed of units."""
    scaled, scales = equilibrate(np.asarray(wanted))
    assert_allclose(actual / np.outer(scales, scales), scaled, atol=tolerance, rtol=0)


def assert_matches_reference(model, theta, reference):
    """ℓ, the score and the observed information equal those of a naive mpmath objective.

    `reference` takes the elements of θ. With a prior it is the log-posterior.
    """
    point, size = Problem(model).at(theta), len(theta)
    with mpmath.workdps(40):
        at, step = np.array([mpmath.mpf(x) for x in theta]), mpmath.mpf(10) ** -13
        shifts = np.eye(size, dtype=object) * step
        centre = reference(*at)
        up, down = ([reference(*(at + sign * shift)) for shift in shifts] for sign in (1, -1))
        gradient = np.array([float((u - d) / (2 * step)) for u, d in zip(up, down, strict=True)])
        hessian = np.empty((size, size))
        for i in range(size):
            hessian[i, i] = (up[i] - 2 * centre + down[i]) / step**2
            for j in range(i):
                corner = reference(*(at + shifts[i] + shifts[j]))
                hessian[i, j] = hessian[j, i] = (corner - up[i] - up[j] + centre) / step**2
    scales = np.sqrt(np.abs(np.diag(hessian)))
    assert_allclose(point.loglik, float(centre), rtol=1e-12)
    assert_allclose(point.score / scales, gradient / scales, atol=1e-10)
    assert_same_matrix(point.observed_information(), -hessian, 1e-10)


def assert_contract(model):
    """The identities that tie a model's capabilities to one another."""
    rng, problem, has = np.random.default_rng(0), Problem(model), model.capabilities
    starts = [model.start(), *(model.random_start(rng) for _ in range(2))]
    for point in map(problem.at, starts):
        assert point.feasible
        assert point.theta.shape == (len(model.parameters),)
        assert model.report(point.theta).shape == (len(model.reported),)
        assert_allclose(problem.at(model.canonical(point.theta)).loglik, point.loglik)
        assert_allclose(model.from_scalars(model.to_scalars(point.theta)), point.theta, atol=1e-8)
        updates = [model.m_step(point.theta, point.stats)]
        updates += [model.cm_step(point.theta, point.stats, b) for b in range(model.cm_blocks)]
        updates += [model.px_step(point.theta, point.stats)] if "px_step" in has else []
        assert all(problem.at(update).loglik >= point.loglik - 1e-9 for update in updates)
        if "q_score" in has:
            assert_allclose(model.q_score(point.theta, point.stats), point.score, 1e-7, 1e-8)
            assert abs(model.q_score(updates[0], point.stats) @ (updates[0] - point.theta)) < 1e-7
        metric = point.metric()
        assert_allclose(dense(metric) @ solve(metric, point.score), point.score, 1e-6, 1e-8)
        assert_allclose(times(metric, solve(metric, point.score)[None])[0], point.score, 1e-6, 1e-8)
        if "row_scores" in has and model.prior is None:
            scores, frequencies = model.row_scores(point.theta)
            assert_allclose(frequencies @ scores, point.score, rtol=1e-7, atol=1e-8)
        if "fisher_information" in has:
            assert np.linalg.eigvalsh(equilibrate(point.fisher_information())[0]).min() > -1e-10

    best = problem.at(em_maximum(model))
    curvature = dense(best.q_information())
    shifts = np.diag(1e-4 / np.sqrt(np.diag(curvature)))
    jacobian = np.column_stack(
        [(best.moved(h).update - best.moved(-h).update) / (2 * h.sum()) for h in shifts]
    )
    # Dempster, Laird and Rubin (1977): H = Q̈ (I − Ṁ).
    implied = curvature @ (np.eye(len(shifts)) - jacobian)
    assert_same_matrix(implied, best.observed_information(), 1e-5)
    if "mc_e_step" in has:
        error = problem.simulated(best.theta, 10**6, rng).update - best.theta
        assert 0 < error @ curvature @ error < 1e-4 * len(error)


def symmetric(lower):
    """The symmetric matrix with this lower triangle, row by row."""
    size = int((2 * len(lower)) ** 0.5)
    at = [[max(i, j) * (max(i, j) + 1) // 2 + min(i, j) for j in range(size)] for i in range(size)]
    return np.array(lower)[at]


def distance_and_volume(residual, covariance):
    """rᵀΣ⁻¹r and log|Σ|, in arbitrary precision, by sweeping out one variable at a time."""
    distance = volume = 0
    while len(residual):
        pivot, slopes = covariance[0, 0], covariance[1:, 0] / covariance[0, 0]
        distance, volume = distance + residual[0] ** 2 / pivot, volume + mpmath.log(pivot)
        residual = residual[1:] - slopes * residual[0]
        covariance = covariance[1:, 1:] - np.outer(slopes, covariance[0, 1:])
    return distance, volume


def log_normal(residual, covariance):
    distance, volume = distance_and_volume(residual, covariance)
    return -(distance + volume + len(residual) * mpmath.log(2 * mpmath.pi)) / 2
