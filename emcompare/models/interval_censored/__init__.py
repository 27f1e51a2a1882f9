"""The distribution of times that are known only to lie in intervals."""

from emcompare.models.interval_censored.model import IntervalCensored

__all__ = ["IntervalCensored"]
