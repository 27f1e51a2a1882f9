"""The linear mixed model, with one grouping factor."""

from emcompare.models.linear_mixed.model import LinearMixed

__all__ = ["LinearMixed"]
