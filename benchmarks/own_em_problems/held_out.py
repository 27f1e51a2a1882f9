"""Problems kept for judging methods. Do not tune on them."""

import numpy as np
from scipy.special import log_ndtr

from .problem import Problem, shares


def factorisation(seed):
    """Lee and Seung's (2001) updates for Poisson counts whose means have rank three (165)."""
    rng, rows, columns = np.random.default_rng(seed), 30, 25
    counts = rng.poisson(0.5 + rng.gamma(0.7, 2, (rows, 3)) @ rng.gamma(0.7, 2, (3, columns)))

    def means(left, right):
        return left @ right + 0.5

    def update(theta):
        left, right = theta["left"], theta["right"]
        left = left * ((counts / means(left, right)) @ right.T) / right.sum(axis=1)
        right = right * (left.T @ (counts / means(left, right))) / left.sum(axis=0)[:, None]
        return {"left": left, "right": right}

    def loglik(theta):
        return (counts * np.log(means(**theta)) - means(**theta)).sum()

    def score(theta):
        excess = counts / means(**theta) - 1
        return {"left": excess @ theta["right"].T, "right": theta["left"].T @ excess}

    def start(rng):
        return {"left": rng.uniform(1, 2, (rows, 3)), "right": rng.uniform(1, 2, (3, columns))}

    return Problem(update, loglik, score, start, {"left": "positive", "right": "positive"})


def regression_mixture(seed):
    """Three regressions that overlap, with one variance and predictors in unlike units (13)."""
    rng, rows, units = np.random.default_rng(seed), 600, np.array([1, 10, 0.1])
    design = np.column_stack([np.ones(rows), rng.normal(size=(rows, 2))]) * units
    truth = np.array([[0, 1, 0.5], [1, 0, 0.5], [0.5, 0.8, -0.7]]) / units
    responses = rng.normal((design * truth[rng.choice(3, rows)]).sum(axis=1))

    def densities(theta):
        errors = responses[:, None] - design @ theta["coefficients"].T
        return errors, np.exp(-(errors**2) / (2 * theta["variance"])) / np.sqrt(theta["variance"])

    def update(theta):
        members = shares(theta["weights"] * densities(theta)[1])
        weighted = members.T[:, None] * design.T
        coefficients = np.linalg.solve(weighted @ design, weighted @ responses[:, None])[..., 0]
        variance = (members * (responses[:, None] - design @ coefficients.T) ** 2).sum() / rows
        return {"weights": members.mean(axis=0), "coefficients": coefficients, "variance": variance}

    def loglik(theta):
        return np.log(densities(theta)[1] @ theta["weights"]).sum()

    def score(theta):
        (errors, each), variance = densities(theta), theta["variance"]
        ratios = each / (each @ theta["weights"])[:, None]
        members = theta["weights"] * ratios
        return {
            "weights": ratios.sum(axis=0),
            "coefficients": (members * errors).T @ design / variance,
            "variance": ((members * errors**2).sum() / variance - rows) / (2 * variance),
        }

    def start(rng):
        return {
            "weights": rng.dirichlet([5] * 3),
            "coefficients": rng.normal(size=(3, 3)) / units,
            "variance": rng.uniform(1, 3),
        }

    return Problem(update, loglik, score, start, {"weights": "simplex", "variance": "positive"})


def variance_components(seed):
    """Six variances, two of them zero, of random effects that share their eigenvectors (6)."""
    rng, rows = np.random.default_rng(seed), 400
    spectra = np.vstack([rng.gamma(0.5, 2, (5, rows)), np.ones(rows)])
    squares = rng.normal(size=rows) ** 2 * (np.array([2, 0.5, 0.1, 0, 0, 1]) @ spectra)

    def update(theta):
        variances = theta["variances"]
        return {"variances": variances + 2 * variances**2 * score(theta)["variances"] / rows}

    def loglik(theta):
        totals = theta["variances"] @ spectra
        return -(np.log(totals) + squares / totals).sum() / 2

    def score(theta):
        totals = theta["variances"] @ spectra
        return {"variances": spectra @ ((squares - totals) / totals**2) / 2}

    def start(rng):
        return {"variances": rng.uniform(0.2, 2, 6)}

    return Problem(update, loglik, score, start, {"variances": "positive"})


def claims(seed):
    """Insurance claims in dollars, from three exponentials, censored at the policy's limit (6)."""
    rng, rows, limit = np.random.default_rng(seed), 1500, 4e5
    losses = rng.exponential(rng.choice([4e3, 2e4, 1.5e5], rows, p=[0.5, 0.35, 0.15]))
    paid, censored = np.minimum(losses, limit)[:, None], (losses > limit)[:, None]

    def densities(theta):
        return np.exp(-paid / theta["means"]) / np.where(censored, 1, theta["means"])

    def update(theta):
        members = shares(theta["weights"] * densities(theta))
        totals = (members * (paid + censored * theta["means"])).sum(axis=0)
        return {"weights": members.mean(axis=0), "means": totals / members.sum(axis=0)}

    def loglik(theta):
        return np.log(densities(theta) @ theta["weights"]).sum()

    def score(theta):
        each, means = densities(theta), theta["means"]
        ratios = each / (each @ theta["weights"])[:, None]
        slopes = theta["weights"] * ratios * (paid / means - ~censored) / means
        return {"weights": ratios.sum(axis=0), "means": slopes.sum(axis=0)}

    def start(rng):
        return {"weights": rng.dirichlet([5] * 3), "means": rng.lognormal([8, 10, 12], 0.5)}

    constraints = {"weights": "simplex", "means": "positive"}
    return Problem(update, loglik, score, start, constraints, {"means": 1e4})


def probit(seed):
    """A rare outcome, on income in dollars, age and a molar concentration, started at zero (4)."""
    rng, rows, units = np.random.default_rng(seed), 1000, np.array([1, 1e-5, 1e-2, 1e7])
    columns = [rng.lognormal(11, 0.5, rows), rng.uniform(18, 80, rows), rng.gamma(2, 5e-8, rows)]
    design = np.column_stack([np.ones(rows), *columns])
    signs = np.sign(rng.normal(design @ (units * [-6, 1.5, 3, 1])))
    solver = units[:, None] * np.linalg.pinv(design * units)

    def residuals(theta):
        margins = signs * (design @ theta["slopes"])
        return signs * np.exp(-(margins**2) / 2 - log_ndtr(margins)) / np.sqrt(2 * np.pi)

    return Problem(
        lambda theta: {"slopes": theta["slopes"] + solver @ residuals(theta)},
        lambda theta: log_ndtr(signs * (design @ theta["slopes"])).sum(),
        lambda theta: {"slopes": residuals(theta) @ design},
        lambda rng: {"slopes": np.array([rng.normal(), 0, 0, 0])},
        {},
        {"slopes": units},
    )


def doublet(seed):
    """Two spectral lines that overlap, in metres: near 5.9e-7, with a variance of 1e-19 (5)."""
    rng, rows = np.random.default_rng(seed), 1000
    photons = rng.normal(rng.choice([5.890e-7, 5.896e-7], rows, p=[2 / 3, 1 / 3]), 4e-10)[:, None]

    def densities(theta):
        errors, variance = photons - theta["lines"], theta["variance"]
        return errors, np.exp(-(errors**2) / (2 * variance)) / np.sqrt(variance / 1e-19)

    def update(theta):
        members = shares(theta["weights"] * densities(theta)[1])
        lines = (members * photons).sum(axis=0) / members.sum(axis=0)
        variance = (members * (photons - lines) ** 2).sum() / rows
        return {"weights": members.mean(axis=0), "lines": lines, "variance": variance}

    def loglik(theta):
        return np.log(densities(theta)[1] @ theta["weights"]).sum()

    def score(theta):
        (errors, each), variance = densities(theta), theta["variance"]
        ratios = each / (each @ theta["weights"])[:, None]
        members = theta["weights"] * ratios
        return {
            "weights": ratios.sum(axis=0),
            "lines": (members * errors).sum(axis=0) / variance,
            "variance": ((members * errors**2).sum() / variance - rows) / (2 * variance),
        }

    def start(rng):
        lines = rng.normal([5.887e-7, 5.899e-7], 1e-10)
        return {"weights": rng.dirichlet([5, 5]), "lines": lines, "variance": photons.var()}

    constraints = {"weights": "simplex", "variance": "positive"}
    return Problem(update, loglik, score, start, constraints, {"lines": 1e-9, "variance": 1e-19})
