"""Grouped data from a linear mixed model."""

from typing import Annotated

import numpy as np
from pydantic import Field

from emcompare.datasets.dataset import Dataset
from emcompare.errors import InputError
from emcompare.foundation.settings import Count, Positive
from emcompare.parameters.blocks import Block
from emcompare.parameters.symmetric import lower_root
from emcompare.simulators.continuous import variable_names


def simulate(
    rng: np.random.Generator,
    subjects: Count,
    visits: Count,
    coefficients: Annotated[list[float], Field(min_length=1)] | None = None,
    covariance: Annotated[list[list[float]], Field(min_length=1)] | None = None,
    residual_variance: Positive = 1.0,
) -> Dataset:
    """A response y on standard normal predictors x1, x2, ..., at each visit of each `subject`.

    `coefficients` has the intercept first, and is (1, 2) by default. `covariance` is that of the
    random intercept and of the slopes of the first predictors; by default, an intercept's of 1.
    """
    fixed, given = coefficients or [1.0, 2.0], covariance or [[1.0]]
    if len(given) > len(fixed):
        raise InputError(f"covariance has {len(given)} rows, but only {len(fixed)} coefficients")
    names, rows = variable_names(len(fixed) - 1), subjects * visits
    effects = ["intercept", *names][: len(given)]
    block = Block("covariance", (effects, effects), "covariance")
    matrix = block.read("covariance", given)
    design = np.vstack([np.ones(rows), rng.standard_normal((len(names), rows))])
    root = lower_root(matrix)
    random = (root @ rng.standard_normal((len(root), subjects))).repeat(visits, axis=1)
    response = np.array(fixed) @ design + (random * design[: len(root)]).sum(axis=0)
    response += np.sqrt(residual_variance) * rng.standard_normal(rows)
    truth = {"intercept": fixed[0], **Block("coefficient", names).named(fixed[1:])}
    truth |= block.named(matrix)
    subject = np.arange(1.0, subjects + 1).repeat(visits)
    return Dataset(
        {"subject": subject, **dict(zip(names, design[1:], strict=True)), "y": response},
        source="simulated data",
        truth=truth | {"residual_variance": residual_variance},
    )
