"""A finite mixture of normal distributions with full covariance matrices."""

from emcompare.models.gaussian_mixture.model import GaussianMixture, GaussianPrior

__all__ = ["GaussianMixture", "GaussianPrior"]
