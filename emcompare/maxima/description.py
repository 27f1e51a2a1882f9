"""What is reported at a maximum: ℓ, the estimate by name, and the likelihood-ratio test G²."""

from typing import Any

import numpy as np
from scipy.special import chdtrc, chdtri

from emcompare.foundation.arrays import Vector
from emcompare.maxima.confirmation import run_default_algorithm
from emcompare.models.internal import InternalModel
from emcompare.results.schema import Best, Deviance, Kind, named
from emcompare.solving.problem import Problem
from emcompare.solving.trace import uncounted_loglik
from emcompare.uncertainty.examination.maximum import Maximum, examine

_SIZES = (0.025, 0.075)
"""χ² is good enough if a test at 5% rejects a true model about this often (Bradley 1978)."""
_LARGEST_CORRECTION = 1.25
"""The corrected test keeps its size up to this factor (benchmarks/deviance_size.py). Beyond it, and
below 1, as in a very sparse table, the spread of G² is not that of a multiple of χ²."""


def describe(model: InternalModel[Any], maximum: Maximum) -> Best:
    """The saved record of a maximum. Its estimate is empty if no point was found."""
    point = Problem(model).at(maximum.theta)
    loglik, log_prior = uncounted_loglik(point)
    estimate = estimate_at(model, maximum.theta) if point.feasible else {}
    notes = list(maximum.notes)
    if maximum.kind is Kind.UNCONFIRMED:
        notes.append("Δℓ is measured from that run's end.")
    elif maximum.kind is Kind.UNCONVERGED:
        carried_on = "Δℓ is measured from a maximum found by carrying one of them on."
        notes.append(carried_on if estimate else "So there is no Δℓ.")
    return Best.model_construct(
        kind=maximum.kind,
        note=" ".join(notes),
        loglik=loglik,
        log_prior=log_prior,
        estimate=estimate,
        infinite={},  # Naming it spares pydantic a slow search for its default.
    )


def estimate_at(model: InternalModel[Any], theta: Vector) -> dict[str, float]:
    """The reported values at θ, in the model's standard labelling."""
    with np.errstate(all="ignore"):
        return named(model.reported, np.asarray(model.report(model.canonical(theta))))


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
