"""A finite mixture of Poisson distributions."""

from emcompare.models.poisson_mixture.model import PoissonMixture, PoissonPrior

__all__ = ["PoissonMixture", "PoissonPrior"]
