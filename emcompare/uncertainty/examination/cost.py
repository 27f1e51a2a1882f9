"""When second derivatives cost too much to be taken.

Costs are estimated from the size of the problem and never timed, so that a fit gives the same
output on every machine. A second here is 1e9 units of a model's `Work`, which is about a second of
one core. benchmarks/default_errors.py compares the estimates with measured times.
"""

from typing import Any

from emcompare.models.internal import PRODUCT, InternalModel, declared_constraints
from emcompare.uncertainty.examination.curvature import default_information_method, passes_needed

MOST_PARAMETERS = 6000
"""Beyond this, one matrix of second derivatives would take over 288 MB."""

_SECOND = 1e9
_CALL = 50_000
"""The work of the Python calls around a pass, whatever its size."""
_PROBES_IF_FLAT = 60
"""The passes that test flat directions. Each takes about ten, and a model seldom has many."""

# The limits below are judgements.
_MOST_SECONDS = 100
"""The limit for a numerical information, even one that was asked for."""
_BEARABLE_SECONDS = 6
"""Standard errors that cost less are never skipped. That covers a normal model of 80 columns."""
_QUICK_SECONDS = 1
"""Second derivatives that cost less are taken even where no errors are wanted."""
_USUAL_PASSES, _USUAL_SECONDS = 500, 15
"""Plain EM often takes this many passes. Errors that cost no more are kept, up to this many
seconds, so that a quick algorithm does not lose the errors that a slow one would have."""
_MOST_PARAMETERS_TO_CLASSIFY = 400
"""An experiment that asks for no errors examines its maxima only up to this size."""
_CHEAP_SECONDS = 1e-3
"""An information that costs less is taken again only for the sake of its fifth digit."""


def seconds_for_errors(model: InternalModel[Any], size: int) -> float:
    """The estimated cost of examining a maximum with `size` parameters, and of its errors."""
    passes = _passes(model, size)
    return (passes * _CALL + _arithmetic(model, size, passes)) / _SECOND


def why_skip_errors(
    model: InternalModel[Any], size: int, fit_passes: float | None = None
) -> str | None:
    """Why standard errors for `size` parameters cost too much, or None if they do not.

    Give `fit_passes`, the passes of all the runs of a fit, if the user did not ask for errors.
    """
    if (method := default_information_method(model)) is None:
        return None
    if size > MOST_PARAMETERS:
        return (
            "There are no standard errors: second derivatives are taken for at most "
            f"{MOST_PARAMETERS:,} parameters, and there are {size:,}."
        )
    of_pass, passes = model.work().of_pass / _SECOND, passes_needed(method, size)
    if method != "louis" and passes * of_pass > _MOST_SECONDS:
        return (
            f"There are no standard errors: they would take {passes:,} passes, which is too many "
            "for data of this size."
        )
    if fit_passes is None:
        return None
    of_pass += _CALL / _SECOND
    usual = min(_USUAL_PASSES * of_pass, _USUAL_SECONDS)
    if seconds_for_errors(model, size) > max(_BEARABLE_SECONDS, usual, fit_passes * of_pass):
        return (
            f"Standard errors and the test for a saddle point were skipped, because for {size:,} "
            "parameters they would take longer than the fit itself. To compute them, give "
            "`errors=True` in Python, or `--errors default` on the command line."
        )
    return None


def is_cheap_to_examine(model: InternalModel[Any], size: int) -> bool:
    """Whether second derivatives are worth taking only to tell what kind of point θ is."""
    passes = passes_needed(default_information_method(model) or "", size)
    small = size <= _MOST_PARAMETERS_TO_CLASSIFY and passes <= 4 * _MOST_PARAMETERS_TO_CLASSIFY
    return small and seconds_for_errors(model, size) <= _QUICK_SECONDS


def is_cheap_to_repeat(model: InternalModel[Any], size: int) -> bool:
    """Whether the information is worth taking again only for the sake of its fifth digit."""
    passes = passes_needed(default_information_method(model) or "", size)
    return _arithmetic(model, size, passes) < _CHEAP_SECONDS * _SECOND


def _passes(model: InternalModel[Any], size: int) -> int:
    """Those for the information, the probes of bounds and flat directions, and Newton's method."""
    method, structure = default_information_method(model) or "", declared_constraints(model)
    passes = 2 + passes_needed(method, size) + _PROBES_IF_FLAT * bool(model.why_flat())
    if structure:
        bounds = structure.bounds
        passes += sum(each.triangle.size for each in bounds.covariances if each.closed)
        if method != "louis":  # An exact information spares the probes of distant bounds.
            passes += int((bounds.positive | bounds.probability).sum())
    return passes


def _arithmetic(model: InternalModel[Any], size: int, passes: int) -> float:
    """The work of these passes, of an exact information, and of its inverse and eigenvectors."""
    work, decompositions = model.work(), 5 if model.why_flat() else 1
    exact = work.of_information if "observed_information" in model.capabilities else 0
    algebra = (decompositions * size + len(model.reported)) * size**2 * PRODUCT
    return passes * work.of_pass + exact + algebra
