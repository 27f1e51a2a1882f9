"""What `fit` returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from emcompare.results.schema import Deviance, Real, Record

if TYPE_CHECKING:
    import pandas as pd


@dataclass(slots=True)
class Parameter:
    estimate: Real
    standard_error: Real
    """NaN where there is none, as is the interval. A warning says why."""
    lower: Real
    upper: Real
    scale: str = "linear"
    """The scale on which the interval was formed: `linear`, `log` or `logit`."""


class FitRecord(Record):
    """The numbers of a fit, which are also the keys of `emcompare fit --json`."""

    model: str
    dataset: str
    converged: bool
    """Whether a run converged to the point reported, and that point is a maximum."""
    parameters: dict[str, Parameter]
    covariance: list[list[Real]] | None
    level: float
    """The confidence level of the Wald intervals."""
    loglik: Real
    aic: Real
    bic: Real
    dimension: int
    rows: int
    """The rows read."""
    observations: float
    """The independent cases used, counting frequencies: the n of BIC."""
    deviance: Deviance | None
    algorithm: str
    iterations: int
    starts: int
    starts_at_best: int
    error_method: str | None
    warnings: list[str]
    config: dict[str, Any]
    """The config that repeats this fit."""

    @property
    def estimates(self) -> dict[str, float]:
        return {name: each.estimate for name, each in self.parameters.items()}

    @property
    def standard_errors(self) -> dict[str, float]:
        return {name: each.standard_error for name, each in self.parameters.items()}

    def to_frame(self) -> "pd.DataFrame":
        """A row for each parameter."""
        import pandas as pd

        rows = [(p.estimate, p.standard_error, p.lower, p.upper) for p in self.parameters.values()]
        columns = ["estimate", "standard_error", "lower", "upper"]
        return pd.DataFrame(rows, list(self.parameters), columns)
