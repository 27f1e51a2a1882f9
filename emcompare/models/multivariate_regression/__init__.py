"""Normal regression of several responses, any of which may be missing."""

from emcompare.models.multivariate_regression.model import MultivariateRegression

__all__ = ["MultivariateRegression"]
