"""Data from a linear regression with t-distributed errors."""

from typing import Annotated

import numpy as np
from pydantic import Field

from emcompare.datasets.dataset import Dataset
from emcompare.foundation.settings import Count, Positive


def simulate(
    rng: np.random.Generator,
    rows: Count,
    coefficients: Annotated[list[float], Field(min_length=1)] | None = None,
    scale: Positive = 1.0,
    df: Positive = 4.0,
) -> Dataset:
    """A response y on standard normal predictors x1, x2, ..., with t errors.

    `coefficients` has the intercept first, and is (1, 2) by default.
    """
    intercept, *slopes = coefficients or [1.0, 2.0]
    names = [f"x{number}" for number in range(1, len(slopes) + 1)]
    predictors = rng.standard_normal((len(slopes), rows))
    response = intercept + np.array(slopes) @ predictors + scale * rng.standard_t(df, rows)
    truth = {f"coefficient[{name}]": slope for name, slope in zip(names, slopes, strict=True)}
    return Dataset(
        {**dict(zip(names, predictors, strict=True)), "y": response},
        source="simulated data",
        truth={"intercept": intercept, **truth, "scale": scale, "df": df},
    )
