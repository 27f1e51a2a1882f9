"""Linear regression with t-distributed errors."""

from emcompare.models.t_regression.model import TRegression

__all__ = ["TRegression"]
