"""The likelihood-ratio test, G², of a maximum against that of the saturated model."""

from typing import Any

from scipy.special import chdtrc, chdtri

from emcompare.maxima.polishing import run_default_algorithm
from emcompare.models.internal import InternalModel
from emcompare.results.schema import Best, Deviance, Kind
from emcompare.uncertainty.examination.maximum import Maximum, examine

_SIZES = (0.025, 0.075)
"""χ² is good enough if a test at 5% rejects a true model about this often (Bradley 1978)."""
_LARGEST_CORRECTION = 1.25
"""The corrected test keeps its size up to this factor (benchmarks/deviance_size.py). Beyond it, and
below 1, as in a very sparse table, the spread of G² is not that of a multiple of χ²."""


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
    if (its_maximum := examine(saturated, run.theta, errors_wanted=False)).kind is Kind.SINGULAR:
        cells = min(cells, _estimable(saturated, its_maximum))
    if (df := cells - _estimable(model, maximum)) < 1:
        return None
    g_squared = max(2 * (run.loglik - best.loglik), 0.0)
    return _tested(g_squared, df, model.expected_deviance(maximum.theta, df))


def _tested(g_squared: float, df: int, expected: float) -> Deviance:
    """Refer G² to χ², and say so if its `expected` value shows that to be a poor approximation.

    As in Bartlett's correction, G² is taken to be distributed as χ² times `expected` / df.
    """
    test = Deviance(g_squared=g_squared, df=df, p_value=float(chdtrc(df, g_squared)))
    factor = expected / df
    if factor > 0 and _SIZES[0] <= chdtrc(df, chdtri(df, 0.05) / factor) <= _SIZES[1]:
        return test
    test.note = "The sample is too small for G² to follow its χ² distribution"
    if 1 < factor <= _LARGEST_CORRECTION:
        test.corrected_p_value = float(chdtrc(df, g_squared / factor))
        test.note += (
            f": under a true model, it would average about {expected:,.1f} and not {df:,}. "
            "The p-value shown is corrected for that."
        )
    else:
        test.note += ", and too small for a correction to mend that. No p-value is shown."
    return test


def _estimable(model: InternalModel[Any], maximum: Maximum) -> int:
    """How many parameters the data determine. One on its bound counts, as in R's factanal."""
    return maximum.reduced.rank if maximum.reduced else model.dimension
