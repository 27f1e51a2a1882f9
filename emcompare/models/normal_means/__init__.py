"""The distribution of many normal means, each seen once with a known error."""

from emcompare.models.normal_means.model import NormalMeans

__all__ = ["NormalMeans"]
