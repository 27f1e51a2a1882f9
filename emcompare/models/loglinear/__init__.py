"""Hierarchical log-linear models for partly classified contingency tables."""

from emcompare.models.loglinear.model import CellPrior, LogLinear

__all__ = ["CellPrior", "LogLinear"]
