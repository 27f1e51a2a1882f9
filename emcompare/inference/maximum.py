"""What kind of point a maximum is, and the regular problem that remains on its face."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from emcompare.errors import describe_failure
from emcompare.foundation.arrays import Mask, Matrix, Vector
from emcompare.inference.active import Active, NoMaximum
from emcompare.inference.curvature import Curvature, best_means, gradient, passes_needed
from emcompare.inference.delta import DeltaMethod
from emcompare.inference.face import Face
from emcompare.inference.flatness import WEAK, Flats, find_flats, vague_coordinates
from emcompare.inference.probes import rise
from emcompare.models.base import Model
from emcompare.results.schema import Kind
from emcompare.solving.problem import Point, Problem

MOST_PARAMETERS = 6000
"""Beyond this, one matrix of second derivatives would take over 288 MB."""
_MOST_WORK = 1e10
"""The limit on passes × cells of the data, for a numerical information."""
_MOST_PARAMETERS_UNASKED = 400
_MOST_PASSES_UNASKED = 1600
_MOST_WORK_UNASKED = 1e9
"""Rows × parameters², above which second derivatives are taken only for standard errors."""
_ENTANGLED = 1e7
"""Where correlation inflates a variance by more, a numerical information is taken again."""
_NEGLIGIBLE_MOVE = 1e-6
"""A move of so many standard errors leaves the information as it was."""


@dataclass(frozen=True)
class Regular:
    """A maximum on its face, with its flat directions fixed."""

    face: Face
    information: Matrix
    covariance: Matrix
    """Of the coordinates of the face."""
    digits: float | None
    """Its estimated precision, if it is numerical."""
    delta: DeltaMethod
    withheld: Mask
    """The reported values that have no standard error."""


@dataclass(frozen=True)
class Maximum:
    theta: Vector
    kind: Kind
    note: str = ""
    regular: Regular | None = None
    distance: float = 0.0
    """How many standard errors the maximum lies from the θ examined."""


def examine(model: Model[Any], theta: Vector, thorough: bool) -> Maximum:
    """Say what kind of point a stationary θ is, and finish a maximum by Newton's method.

    Unless `thorough`, this is skipped where second derivatives would cost more than the runs.
    """
    with np.errstate(all="ignore"):
        try:
            edge = model.boundary(theta)
            if (excuse := _excuse(model, len(theta), thorough)) is None:
                return _classify(Problem(model).at(theta), [edge] if edge else [])
            note = " ".join(filter(None, [edge and _on_the_boundary([edge]), excuse]))
            return Maximum(theta, Kind.BOUNDARY if edge else Kind.UNCHECKED, note)
        except NoMaximum as along:
            note = "The best point found is a saddle point, not a maximum: ℓ still rises along"
            return Maximum(theta, Kind.SADDLE, f"{note} {along}. Try another start.")
        except Exception as failure:  # The runs are sound, and must not be lost to this.
            note = f"Second derivatives failed at the maximum: {describe_failure(failure)}."
            return Maximum(theta, Kind.UNCHECKED, note)


def listed(names: Sequence[str], most: int = 8) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def _excuse(model: Model[Any], size: int, thorough: bool) -> str | None:
    """Why second derivatives are not taken. It is empty if nobody asked for them."""
    if (means := best_means(model)) is None:
        return ""
    passes, rows = passes_needed(means, size), len(model.data)
    if not thorough:
        small = size <= _MOST_PARAMETERS_UNASKED and passes <= _MOST_PASSES_UNASKED
        return None if small and rows * size**2 <= _MOST_WORK_UNASKED else ""
    if size > MOST_PARAMETERS:
        return (
            f"There are no standard errors: second derivatives are taken for at most "
            f"{MOST_PARAMETERS:,} parameters, and there are {size:,}."
        )
    if passes > 1 and passes * rows * len(model.data.names) > _MOST_WORK:
        return (
            f"There are no standard errors: they would take {passes:,} passes, and the limit is "
            f"{_MOST_WORK:.0e} in passes × cells of the data."
        )
    return None


def _classify(given: Point, edges: list[str]) -> Maximum:
    model, active = given.problem.model, Active.at(given)
    face, edges = active.face(), edges or active.findings
    if active.entangled:
        advice = "That bound ties several parameters, so standard errors need it declared."
        return Maximum(face.theta, Kind.BOUNDARY, f"{_on_the_boundary(edges)} {advice}")
    if not len(face.free):
        return Maximum(face.theta, Kind.BOUNDARY, _on_the_boundary(edges or ["nothing is free"]))
    slid = 0.0 if active.point is given else rise(given, face.theta - given.theta)
    regular, flats, moved = _regularise(model, face)
    distance = moved + (2 * abs(slid)) ** 0.5
    if moved > _NEGLIGIBLE_MOVE and len(regular.face.free):
        regular, flats, _ = _regularise(model, replace(face, theta=regular.face.theta))
    if flats and flats.one_sided and not edges:
        edges = ["ℓ levels off as some parameter runs to a limit"]
    withheld = regular.withheld | (regular.delta.constant(regular.covariance) if edges else False)
    kind = Kind.BOUNDARY if edges else Kind.SINGULAR if flats else Kind.INTERIOR
    note = _explain(model, edges, withheld, regular.withheld if active.findings == edges else None)
    return Maximum(regular.face.theta, kind, note, replace(regular, withheld=withheld), distance)


def _regularise(model: Model[Any], face: Face) -> tuple[Regular, Flats | None, float]:
    """Fix the flat directions and polish the rest. Also the standard errors that θ moved by."""
    point = face.point(model)
    curvature, delta = Curvature.at(point), DeltaMethod.at(model, face, point)
    vague = vague_coordinates(point, curvature.information, exact=curvature.error is None)
    (covariance, inflation), flats = curvature.inverse(), None
    if len(vague) or inflation > 1 / WEAK:
        flats = find_flats(point, curvature.information, vague)
        flats = flats if len(flats.fixed) else None
    whole = delta
    if flats:
        kept, face = np.delete(np.arange(len(face.free)), flats.fixed), face.without(flats.fixed)
        point, curvature, delta = face.point(model), curvature.within(kept), delta.within(kept)
        covariance, inflation = curvature.inverse() if len(kept) else (np.empty((0, 0)), 1.0)
    information = curvature.information
    if curvature.error is not None and inflation > _ENTANGLED:
        curvature, steps = Curvature.along(point, curvature.principal_errors())
        covariance = None if (own := curvature.inverse()[0]) is None else steps.T @ own @ steps
    if covariance is None:
        raise np.linalg.LinAlgError("the information is too ill-conditioned to invert")
    polished, moved = _newton(point, covariance) if len(covariance) else (point, 0.0)
    face = replace(face, theta=face.embed(polished.theta))
    withheld = ~np.isfinite(delta.values)
    if flats:
        withheld |= whole.depends_on(flats.directions, delta.errors(covariance))
    return Regular(face, information, covariance, curvature.digits(), delta, withheld), flats, moved


def _newton(point: Point, covariance: Matrix) -> tuple[Point, float]:
    """Newton's steps for as long as they shrink (Jamshidian and Jennrich 2000, §5.1)."""
    score = gradient(point)
    first = decrement = float(score @ (step := covariance @ score))
    for _ in range(6):
        trial = point.moved(step)
        if not trial.feasible:
            break
        score = gradient(trial)
        if not (smaller := float(score @ (step := covariance @ score))) < decrement:
            break
        point, decrement = trial, smaller
    return point, abs(first) ** 0.5


def _on_the_boundary(edges: list[str]) -> str:
    return f"The maximum is on the boundary: {listed(edges)}."


def _explain(model: Model[Any], edges: list[str], withheld: Mask, flat: Mask | None) -> str:
    """`flat` is None where the model's own account of the boundary covers its flat directions."""

    def names(mask: Mask) -> str:
        return listed([model.reported[j] for j in np.flatnonzero(mask).tolist()])

    flat = np.zeros_like(withheld) if flat is None else flat
    sentences = [_on_the_boundary(edges)] if edges else []
    if (withheld & ~flat).any():
        sentences.append(f"So there is no standard error for {names(withheld & ~flat)}.")
    if edges and not withheld.all():
        sentences.append("The other errors take that as known.")
    if flat.any():
        sentences.append(
            f"The information is singular: the data do not determine {names(flat)}, so there is no "
            "standard error for those."
        )
    return " ".join(sentences)
