"""What `fit` returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from pydantic import Field

from emcompare.results.schema import Deviance, Fitted, Real, Saved

if TYPE_CHECKING:
    import pandas as pd


@dataclass(slots=True)
class Parameter:
    """One reported value, with its standard error and the ends of its Wald interval."""

    estimate: Real
    standard_error: Real
    """NaN if there is none. The interval is then NaN too, and a warning says why."""
    lower: Real
    upper: Real
    scale: str = "linear"
    """The scale on which the interval is formed: `linear`, `log` or `logit`."""


class FitRecord(Saved):
    """The numbers of a fit, which are also the keys of `emcompare fit --json`."""

    model: str
    dataset: str
    converged: bool
    """Whether a run converged to the point reported, and that point is a maximum."""
    parameters: dict[str, Parameter]
    fitted_table: Fitted | None = None
    """A nonparametric estimate in the model's own layout, which is printed for `parameters`."""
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
    groups: int | None = None
    """The number of groups, subjects or series, for a model that has them."""
    group_noun: str | None = None
    """Which of those words applies."""
    deviance: Deviance | None
    algorithm: str
    iterations: int
    starts: int
    starts_at_best: int
    error_method: str | None
    candidates: list[dict[str, Any]] = Field(default_factory=list)
    """If several numbers of components were compared, a row for each: `components`, `chosen`,
    `loglik`, `dimension`, `aic`, `bic`, `converged` and `note`. A number of factors is under both
    `components` and `factors`."""
    warnings: list[str]
    config: dict[str, Any]
    """The config that repeats this fit."""

    @property
    def estimates(self) -> dict[str, float]:
        """Each estimate, by the name of its parameter."""
        return {name: each.estimate for name, each in self.parameters.items()}

    @property
    def standard_errors(self) -> dict[str, float]:
        """Each standard error, by the name of its parameter. It is NaN if there is none."""
        return {name: each.standard_error for name, each in self.parameters.items()}

    def to_frame(self) -> "pd.DataFrame":
        """A DataFrame with a row for each parameter: its estimate, error and interval."""
        import pandas as pd

        rows = [(p.estimate, p.standard_error, p.lower, p.upper) for p in self.parameters.values()]
        columns = ["estimate", "standard_error", "lower", "upper"]
        return pd.DataFrame(rows, list(self.parameters), columns)
