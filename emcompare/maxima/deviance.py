"""The likelihood-ratio test, G², of a maximum against that of the saturated model."""

from typing import Any

from scipy.special import chdtrc

from emcompare.maxima.polishing import run_default_algorithm
from emcompare.models.internal import InternalModel
from emcompare.results.schema import Best, Deviance, Kind
from emcompare.uncertainty.examination.maximum import Maximum, examine


def deviance(model: InternalModel[Any], maximum: Maximum, best: Best) -> Deviance | None:
    """The test, or None where it does not apply, as at a posterior mode.

    Its degrees of freedom count only the cells and the parameters that can be estimated.
    """
    if model.prior is not None or not best.estimate:
        return None
    if (saturated := model.saturated_model()) is None:
        return None
    run = run_default_algorithm(saturated, saturated.start())
    if run is None or not run.converged:
        return None
    if (empty := model.empty_cells(maximum.theta)) and maximum.reduced is None:
        return None  # Only second derivatives tell how many parameters are lost with those cells.
    cells = saturated.dimension - empty
    if (its_maximum := examine(saturated, run.theta, thorough=False)).kind is Kind.SINGULAR:
        cells = min(cells, _estimable(saturated, its_maximum))
    if (df := cells - _estimable(model, maximum)) < 1:
        return None
    g_squared = max(2 * (run.loglik - best.loglik), 0.0)
    return Deviance(g_squared=g_squared, df=df, p_value=float(chdtrc(df, g_squared)))


def _estimable(model: InternalModel[Any], maximum: Maximum) -> int:
    """How many parameters the data determine. One on its bound counts, as in R's factanal."""
    return maximum.reduced.rank if maximum.reduced else model.dimension
