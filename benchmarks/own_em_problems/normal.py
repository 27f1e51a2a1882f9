"""Problems whose latent variables or components are normal."""

import numpy as np

from .problem import Problem, shares


def four_factors(seed):
    """Nine tests load on two general factors, and each on one of two weak group factors (36)."""
    loadings = np.array([
        [0.70, 0.74, 0.39, 0.37, 0.65, 0.72, 0.60, 0.51, 0.48],
        [-0.12, -0.08, 0.75, 0.72, -0.03, -0.05, 0.09, 0.65, 0.67],
        [0.30, 0.25, 0.20, -0.20, 0, 0, 0, 0, 0],
        [0, 0, 0, 0, 0.30, 0.25, 0.30, 0.20, -0.20],
    ]).T  # fmt: skip
    sample = _sample_covariance(seed, loadings, 1 - (loadings**2).sum(axis=1), 20_000)
    return _factor_analysis(sample, 145, loadings != 0)


def heywood(seed):
    """Two factors for six variables, with a maximum at which one uniqueness is zero (18)."""
    # A loading above 1 makes that uniqueness negative in the population.
    loadings = np.array([[1.05, 0.7, 0.6, 0.4, 0.3, 0.3], [0, 0.1, 0.2, 0.6, 0.7, 0.5]]).T
    sample = _sample_covariance(seed, loadings, 1 - (loadings**2).sum(axis=1), 1000)
    return _factor_analysis(sample, 200, np.ones((6, 2), dtype=bool))


def _sample_covariance(seed, loadings, uniquenesses, rows):
    root = np.linalg.cholesky(loadings @ loadings.T + np.diag(uniquenesses))
    return np.cov(root @ np.random.default_rng(seed).normal(size=(len(root), rows)))


def _factor_analysis(sample, rows, free):
    """Rubin and Thayer's (1982) EM. θ holds only the loadings that are `free`."""
    variables, factors = free.shape
    identity, both_free = np.eye(factors), free[:, :, None] & free[:, None, :]

    def implied(theta):
        loadings = np.zeros(free.shape)
        loadings[free] = theta["loadings"]
        return loadings, loadings @ loadings.T + np.diag(theta["uniquenesses"])

    def update(theta):
        loadings, covariance = implied(theta)
        regression = np.linalg.solve(covariance, loadings)
        cross = sample @ regression
        second = identity + regression.T @ (cross - loadings)
        new = np.linalg.solve(np.where(both_free, second, identity), (cross * free)[..., None])
        new = new[..., 0]
        return {"loadings": new[free], "uniquenesses": np.diag(sample) - (new * cross).sum(axis=1)}

    def loglik(theta):
        covariance = implied(theta)[1]
        log_determinant = 2 * np.log(np.diag(np.linalg.cholesky(covariance))).sum()
        return -rows / 2 * (log_determinant + np.trace(np.linalg.solve(covariance, sample)))

    def score(theta):
        loadings, covariance = implied(theta)
        inverse = np.linalg.inv(covariance)
        pull = rows * inverse @ (sample - covariance) @ inverse
        return {"loadings": (pull @ loadings)[free], "uniquenesses": np.diag(pull) / 2}

    def start(rng):
        loadings = rng.uniform(0.1, 0.7, free.sum())
        return {"loadings": loadings, "uniquenesses": rng.uniform(0.3, 0.8, variables)}

    return Problem(update, loglik, score, start, {"uniquenesses": "positive"})


def random_slopes(seed):
    """Laird and Ware's (1982) EM for growth lines whose slopes hardly vary (7)."""
    rng, groups, visits = np.random.default_rng(seed), 60, 6
    design = np.column_stack([np.ones(visits), np.linspace(-1, 1, visits)])
    responses = rng.normal(2, 1, (groups, 1)) + rng.normal(size=(groups, visits))
    # In every sample, the slopes vary only 5% more than the noise alone would make them.
    basis = np.linalg.qr(design, mode="complete")[0]
    rotated = responses @ basis
    rotated[:, 1] *= np.sqrt(1.05 * (rotated[:, 2:] ** 2).mean() / rotated[:, 1].var())
    responses = rotated @ basis.T + design[:, 1]
    projection = np.linalg.pinv(design)

    def marginal(theta):
        covariance = design @ theta["covariance"] @ design.T + theta["variance"] * np.eye(visits)
        return responses - design @ theta["coefficients"], covariance

    def update(theta):
        residuals, covariance = marginal(theta)
        gain = np.linalg.solve(covariance, design @ theta["covariance"])
        effects = residuals @ gain
        spread = theta["covariance"] - theta["covariance"] @ design.T @ gain
        coefficients = projection @ responses.mean(axis=0) - effects.mean(axis=0)
        errors = responses - (coefficients + effects) @ design.T
        second = effects.T @ effects / groups + spread
        return {
            "coefficients": coefficients,
            "covariance": (second + second.T) / 2,
            "variance": (errors**2).mean() + np.trace(design @ spread @ design.T) / visits,
        }

    def loglik(theta):
        residuals, covariance = marginal(theta)
        root = np.linalg.cholesky(covariance)
        squares = (np.linalg.solve(root, residuals.T) ** 2).sum()
        return -groups * np.log(np.diag(root)).sum() - squares / 2

    def score(theta):
        residuals, covariance = marginal(theta)
        inverse = np.linalg.inv(covariance)
        scaled = residuals @ inverse
        pull = (scaled.T @ scaled - groups * inverse) / 2
        return {
            "coefficients": scaled.sum(axis=0) @ design,
            "covariance": design.T @ pull @ design,
            "variance": np.trace(pull),
        }

    def start(rng):
        return {
            "coefficients": rng.normal(size=2),
            "covariance": np.diag(rng.uniform(0.5, 2, 2)),
            "variance": rng.uniform(0.5, 2),
        }

    constraints = {"covariance": "covariance", "variance": "positive"}
    return Problem(update, loglik, score, start, constraints)


def gaussian_mixture(seed):
    """Three overlapping components in the plane (21)."""
    rng, rows = np.random.default_rng(seed), 800
    labels = rng.choice(3, rows, p=[0.45, 0.35, 0.2])
    centres = np.array([[0, 0], [2.2, 0.5], [0.8, 2.4]])
    scales = np.array([[1, 0.7], [0.8, 1.1], [1, 0.8]])
    points = rng.normal(centres[labels], scales[labels]).T

    def densities(theta):
        roots = np.linalg.cholesky(theta["covariances"])
        standard = np.linalg.inv(roots) @ (points - theta["means"][..., None])
        return np.exp(-(standard**2).sum(axis=1) / 2) / np.linalg.det(roots)[:, None]

    def scatter(members, means):
        centred = points - means[..., None]
        products = (members[:, None] * centred) @ centred.swapaxes(1, 2)
        return (products + products.swapaxes(1, 2)) / 2

    def update(theta):
        members = shares(theta["weights"] * densities(theta).T).T
        means = shares(members) @ points.T
        covariances = scatter(shares(members), means)
        return {"weights": members.mean(axis=1), "means": means, "covariances": covariances}

    def loglik(theta):
        return np.log(theta["weights"] @ densities(theta)).sum()

    def score(theta):
        ratios = densities(theta) / (theta["weights"] @ densities(theta))
        members = theta["weights"][:, None] * ratios
        sizes, inverses = members.sum(axis=1), np.linalg.inv(theta["covariances"])
        offsets = members @ points.T - sizes[:, None] * theta["means"]
        excess = scatter(members, theta["means"]) - sizes[:, None, None] * theta["covariances"]
        return {
            "weights": ratios.sum(axis=1),
            "means": np.einsum("kij,kj->ki", inverses, offsets),
            "covariances": inverses @ excess @ inverses / 2,
        }

    def start(rng):
        return {
            "weights": rng.dirichlet([5] * 3),
            "means": rng.choice(points.T, 3, replace=False),
            "covariances": np.array([np.cov(points)] * 3),
        }

    constraints = {"weights": "simplex", "covariances": "covariance"}
    return Problem(update, loglik, score, start, constraints)
