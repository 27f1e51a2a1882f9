"""A series whose distribution follows an unobserved Markov chain."""

from emcompare.models.hidden_markov.model import HiddenMarkov

__all__ = ["HiddenMarkov"]
