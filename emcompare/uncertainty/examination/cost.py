"""When second derivatives cost too much to be taken."""

from typing import Any

from emcompare.models.internal import InternalModel
from emcompare.uncertainty.examination.findings import Code, Finding
from emcompare.uncertainty.examination.information import default_information_method, passes_needed

MOST_PARAMETERS = 6000
"""Beyond this, one matrix of second derivatives would take over 288 MB."""
_MOST_WORK = 1e10
"""The limit on passes × cells of the data, for a numerical information."""
_MOST_PARAMETERS_UNASKED = 400
_MOST_PASSES_UNASKED = 1600
_MOST_WORK_UNASKED = 1e9
"""Rows × parameters², above which second derivatives are taken only for standard errors."""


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
    passes = passes_needed(method, size)
    if passes > 1 and passes * model.rows_swept * len(model.data.names) > _MOST_WORK:
        return Finding(Code.TOO_MANY_PASSES, (passes, _MOST_WORK))
    return None


def is_cheap_to_examine(model: InternalModel[Any], size: int) -> bool:
    """Whether second derivatives are worth taking only to tell what kind of point θ is."""
    passes = passes_needed(default_information_method(model) or "", size)
    small = size <= _MOST_PARAMETERS_UNASKED and passes <= _MOST_PASSES_UNASKED
    return small and model.rows_swept * size**2 <= _MOST_WORK_UNASKED
