"""Factor analysis by maximum likelihood."""

from emcompare.models.factor.model import Factor

__all__ = ["Factor"]
