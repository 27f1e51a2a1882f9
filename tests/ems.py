"""Small EMs as users write them, each with its ℓ, score, constraints and random starts.

They compute in `dtype`, so the same EM serves in single and in double precision.
"""

import numpy as np


class _EM:
    def __init__(self, dtype=np.float64):
        self.dtype = dtype
        self.data = self.simulate(np.random.default_rng(0)).astype(dtype)

    def parts(self, theta):
        return (np.asarray(theta[key], self.dtype) for key in self.constraints)

    def loglik(self, theta):
        return np.log(self.joint(theta).sum(axis=1)).sum()

    def posterior(self, theta):
        joint = self.joint(theta)
        return joint / joint.sum(axis=1, keepdims=True)

    def arguments(self, *functions):
        return {name: getattr(self, name) for name in ("constraints", *functions)}


class NormalMixture(_EM):
    """Two normals of variance 1."""

    constraints = {"weights": "simplex", "means": None}  # noqa: RUF012

    def simulate(self, rng):
        return rng.normal(size=300) + 2 * (rng.random(300) < 0.4)

    def start(self, rng):
        return {"weights": rng.dirichlet([5, 5]), "means": rng.normal([0, 2], 0.5)}

    def joint(self, theta):
        weights, means = self.parts(theta)
        return weights * np.exp(-((self.data[:, None] - means) ** 2) / 2)

    def update(self, theta):
        posterior = self.posterior(theta)
        counts = posterior.sum(axis=0)
        return {"weights": counts / len(self.data), "means": self.data @ posterior / counts}

    def score(self, theta):
        (weights, means), posterior = self.parts(theta), self.posterior(theta)
        counts = posterior.sum(axis=0)
        return {"weights": counts / weights, "means": self.data @ posterior - counts * means}


class MultivariateT(_EM):
    """The centre and scatter matrix of a trivariate t with 4 degrees of freedom."""

    constraints = {"centre": None, "scatter": "covariance"}  # noqa: RUF012

    def simulate(self, rng):
        normals = rng.multivariate_normal([1, 2, 3], 0.5 + np.eye(3) / 2, 200)
        return normals / np.sqrt(rng.chisquare(4, (200, 1)) / 4)

    def start(self, rng):
        return {"centre": rng.normal(size=3), "scatter": np.diag(rng.uniform(0.5, 3, 3))}

    def e_step(self, theta):
        centre, scatter = self.parts(theta)
        errors, inverse = self.data - centre, np.linalg.inv(scatter)
        return errors, inverse, 7 / (4 + (errors @ inverse * errors).sum(axis=1))

    def loglik(self, theta):
        _, inverse, weights = self.e_step(theta)
        return np.log(np.linalg.det(inverse)) * 100 + 7 * np.log(weights).sum() / 2

    def update(self, theta):
        *_, weights = self.e_step(theta)
        centre = weights @ self.data / weights.sum()
        errors = self.data - centre
        return {"centre": centre, "scatter": errors.T * weights @ errors / 200}

    def score(self, theta):
        errors, inverse, weights = self.e_step(theta)
        solved = errors @ inverse
        scatter = solved.T * weights @ solved / 2 - 100 * inverse
        return {"centre": weights @ solved, "scatter": scatter}


class LatentClasses(_EM):
    """Two classes, and five binary answers that are independent within a class."""

    constraints = {"share": "probability", "chances": "probability"}  # noqa: RUF012

    def simulate(self, rng):
        return rng.random((400, 5)) < np.where(rng.random((400, 1)) < 0.4, 0.75, 0.3)

    def start(self, rng):
        chances = rng.uniform([[0.5], [0.1]], [[0.9], [0.5]], (2, 5))
        return {"share": rng.uniform(0.2, 0.8), "chances": chances}

    def joint(self, theta):
        share, chances = self.parts(theta)
        given_class = np.where(self.data[:, None], chances, 1 - chances).prod(axis=2)
        return np.array([share, 1 - share], self.dtype) * given_class

    def update(self, theta):
        posterior = self.posterior(theta)
        chances = posterior.T @ self.data / posterior.sum(axis=0)[:, None]
        return {"share": posterior[:, 0].mean(), "chances": chances}

    def score(self, theta):
        (share, chances), posterior = self.parts(theta), self.posterior(theta)
        counts, successes = posterior.sum(axis=0), posterior.T @ self.data
        return {
            "share": counts[0] / share - counts[1] / (1 - share),
            "chances": successes / chances - (counts[:, None] - successes) / (1 - chances),
        }


class ThroughFloat(NormalMixture):
    """Its results are Python floats, as from PyTorch's `item()`, so their type hides the dtype."""

    def loglik(self, theta):
        return float(super().loglik(theta))

    def update(self, theta):
        return {key: each.tolist() for key, each in super().update(theta).items()}

    def score(self, theta):
        return {key: each.tolist() for key, each in super().score(theta).items()}
