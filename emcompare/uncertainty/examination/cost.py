"""When second derivatives cost too much to be taken.

Costs are estimated from the size of the problem and never timed, so that a fit gives the same
output on every machine. Their unit is the work that a pass does on one cell of the data.
"""

from typing import Any

from emcompare.models.internal import InternalModel, declared_constraints
from emcompare.uncertainty.examination.findings import Code, Finding
from emcompare.uncertainty.examination.information import default_information_method, passes_needed

MOST_PARAMETERS = 6000
"""Beyond this, one matrix of second derivatives would take over 288 MB."""
_MOST_CELLS = 1e10
"""The limit on passes × cells of the data for a numerical information, even one that was asked for.
It is a judgement, and amounts to a minute or more."""

_CELLS_PER_CALL = 10_000
_MULTIPLICATIONS_PER_CELL = 200
"""Whatever its size, a pass costs as much as that many cells. And in the time of one cell, dense
linear algebra does this many multiplications. Both are rounded from timings of the normal, factor,
latent-class and admixture models, with 400 to 3,300 parameters."""
_ALWAYS_AFFORDABLE = 2e8
"""Standard errors that cost less are never skipped. This is about a second."""
_MOST_TIMES_THE_FIT = 1
"""Errors that cost more than that are skipped, unless asked for, if they also cost more than this
many times the fit. Both are judgements."""

_MOST_PARAMETERS_TO_CLASSIFY = 400
_MOST_PASSES_TO_CLASSIFY = 4 * _MOST_PARAMETERS_TO_CLASSIFY
_MOST_PRODUCTS_TO_CLASSIFY = 1e9
"""An experiment that asks for no errors examines its maxima only within these limits, the last of
which is on rows × parameters². They are judgements, which keep that to about a second."""
_FEW_PRODUCTS = 1e6
"""With fewer rows × parameters², the information takes about a millisecond."""


def why_skip_errors(
    model: InternalModel[Any], size: int, fit_passes: int | None = None
) -> Finding | None:
    """Why standard errors for `size` parameters cost too much, or None if they do not.

    Give `fit_passes`, the passes of all the runs of a fit, if the user did not ask for errors.
    """
    if (method := default_information_method(model)) is None:
        return None
    if size > MOST_PARAMETERS:
        return Finding(Code.TOO_MANY_PARAMETERS, (size, MOST_PARAMETERS))
    passes, cells = passes_needed(method, size), model.rows_swept * len(model.data.names)
    if passes > 1 and passes * cells > _MOST_CELLS:
        return Finding(Code.TOO_MANY_PASSES, (passes, _MOST_CELLS))
    if fit_passes is None:
        return None
    one_pass = _CELLS_PER_CALL + cells
    multiplications = size**2 * max(size, len(model.reported))
    of_errors = (passes + _count_bounded(model)) * one_pass
    of_errors += multiplications // _MULTIPLICATIONS_PER_CELL
    ratio = of_errors / (max(fit_passes, 1) * one_pass)
    if of_errors > _ALWAYS_AFFORDABLE and ratio > _MOST_TIMES_THE_FIT:
        return Finding(Code.COSTLIER_THAN_FIT, (size,))
    return None


def _count_bounded(model: InternalModel[Any]) -> int:
    """The parameters with a declared bound of their own. The test of each takes about a pass."""
    structure = declared_constraints(model)
    return int((structure.bounds.positive | structure.bounds.probability).sum()) if structure else 0


def is_cheap_to_examine(model: InternalModel[Any], size: int) -> bool:
    """Whether second derivatives are worth taking only to tell what kind of point θ is."""
    passes = passes_needed(default_information_method(model) or "", size)
    small = size <= _MOST_PARAMETERS_TO_CLASSIFY and passes <= _MOST_PASSES_TO_CLASSIFY
    return small and model.rows_swept * size**2 <= _MOST_PRODUCTS_TO_CLASSIFY


def is_cheap_to_repeat(model: InternalModel[Any], size: int) -> bool:
    """Whether the information is worth taking again only for the sake of its fifth digit."""
    return model.rows_swept * size**2 < _FEW_PRODUCTS
