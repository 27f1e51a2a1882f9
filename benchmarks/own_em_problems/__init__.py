"""Slow EM algorithms as a user would write them, in plain NumPy, with nothing from emcompare.

Each is a function from a seed to a `Problem`, so every seed is a fresh data set.
"""

from . import discrete, held_out, mixing, normal
from .problem import Problem

__all__ = ["HELD_OUT", "PROBLEMS", "Problem"]

PROBLEMS = [
    normal.four_factors,
    normal.heywood,
    mixing.normal_means,
    mixing.interval_censoring,
    normal.random_slopes,
    discrete.hidden_markov,
    discrete.latent_classes,
    discrete.admixture,
    mixing.deconvolution,
    normal.gaussian_mixture,
]

HELD_OUT = [
    held_out.factorisation,
    held_out.regression_mixture,
    held_out.variance_components,
    held_out.claims,
    held_out.probit,
    held_out.doublet,
]
"""Kinds on which no method is tuned."""
