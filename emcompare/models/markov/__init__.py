"""A continuous-time Markov chain seen only at visits (Lange 1995, §2.3)."""

from emcompare.models.markov.model import Markov

__all__ = ["Markov"]
