"""What kind of point a maximum is, and the regular problem that remains on its face."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from emcompare.errors import describe_failure
from emcompare.foundation.arrays import Mask, Vector
from emcompare.models.hooks import own_boundary
from emcompare.models.internal import InternalModel
from emcompare.results.schema import Kind
from emcompare.solving.problem import Point, Problem
from emcompare.uncertainty.examination.active import Active, NoMaximum
from emcompare.uncertainty.examination.curvature import IllConditioned, best_means, passes_needed
from emcompare.uncertainty.examination.regular import Regular, regularise
from emcompare.uncertainty.examination.wording import explain, listed, mention, on_the_boundary
from emcompare.uncertainty.probes import rise

MOST_PARAMETERS = 6000
"""Beyond this, one matrix of second derivatives would take over 288 MB."""
_MOST_WORK = 1e10
"""The limit on passes × cells of the data, for a numerical information."""
_MOST_PARAMETERS_UNASKED = 400
_MOST_PASSES_UNASKED = 1600
_MOST_WORK_UNASKED = 1e9
"""Rows × parameters², above which second derivatives are taken only for standard errors."""
_LITTLE_WORK = 1e6
"""Below this, the information is cheap enough to take again for the sake of its fifth digit."""
_TOO_CORRELATED = (
    "There are no standard errors: the estimates are so highly correlated that rounding hides "
    "their information. If some columns are nearly equal, replace one by their difference."
)


@dataclass(frozen=True)
class Maximum:
    theta: Vector
    kind: Kind
    note: str = ""
    regular: Regular | None = None
    distance: float = 0.0
    """How many standard errors the maximum lies from the θ examined."""
    limits: Vector | None = None
    """For each reported value that is held at a bound, that bound, and otherwise NaN."""


def examine(model: InternalModel[Any], theta: Vector, thorough: bool) -> Maximum:
    """Say what kind of point a stationary θ is, and finish a maximum by Newton's method.

    Unless `thorough`, this is skipped where second derivatives would cost more than the runs.
    """
    with np.errstate(all="ignore"):
        try:
            if (excuse := why_unexamined(model, len(theta), thorough)) is not None:
                return unexamined(model, theta, excuse)
            return _classify(Problem(model).at(theta), own_boundary(model, theta), thorough)
        except NoMaximum as along:
            note = "The best point found is a saddle point, not a maximum: ℓ still rises along"
            return Maximum(theta, Kind.SADDLE, f"{note} {along}. Try another start.")
        except IllConditioned:
            return unexamined(model, theta, _TOO_CORRELATED)
        except Exception as failure:  # The runs are sound, and must not be lost to this.
            note = f"Second derivatives failed at the maximum: {describe_failure(failure)}."
            return Maximum(theta, Kind.UNCHECKED, note)


def unexamined(model: InternalModel[Any], theta: Vector, excuse: str = "") -> Maximum:
    """A stationary point, with only what the model itself can say of it."""
    with np.errstate(all="ignore"):
        edge = own_boundary(model, theta)
    if not edge:
        return Maximum(theta, Kind.UNCHECKED, excuse)
    return Maximum(theta, Kind.BOUNDARY, f"{on_the_boundary([edge])} {excuse}".strip())


def why_unexamined(model: InternalModel[Any], size: int, thorough: bool) -> str | None:
    """Why second derivatives are not taken. It is empty if nobody asked for them."""
    if (means := best_means(model)) is None:
        return ""
    passes, rows = passes_needed(means, size), model.rows_swept
    if not thorough:
        small = size <= _MOST_PARAMETERS_UNASKED and passes <= _MOST_PASSES_UNASKED
        return None if small and rows * size**2 <= _MOST_WORK_UNASKED else ""
    if size > MOST_PARAMETERS:
        return (
            f"There are no standard errors: second derivatives are taken for at most "
            f"{MOST_PARAMETERS:,} parameters, and there are {size:,}."
        )
    columns = len(model.data.names)
    if passes > 1 and passes * rows * columns > _MOST_WORK:
        return (
            f"There are no standard errors: they would take {passes:,} passes, and the limit is "
            f"{_MOST_WORK:.0e} in passes × cells of the data."
        )
    return None


def _classify(given: Point, own_account: str | None, thorough: bool) -> Maximum:
    """`own_account` is what the model says of a boundary that no constraint shows."""
    model, active = given.problem.model, Active.at(given)
    face, edges = active.face(), [own_account] if own_account else active.findings
    if active.entangled:
        advice = "That bound ties several parameters, so standard errors need it declared."
        return Maximum(face.theta, Kind.BOUNDARY, f"{on_the_boundary(edges)} {advice}")
    if not len(face.free):
        return Maximum(face.theta, Kind.BOUNDARY, on_the_boundary(edges or ["nothing is free"]))
    slid = 0.0 if active.point is given else rise(given, face.theta - given.theta)
    cheap = model.rows_swept * len(face.free) ** 2 < _LITTLE_WORK
    regular = regularise(model, face, negligible=1e-7 if cheap else 1e-4)
    if regular.flats and regular.flats.runaways and not edges:
        names = listed([model.parameters[face.free[j]] for j in regular.flats.runaways])
        edges = [f"ℓ levels off as {names} runs to a limit"]

    held = np.zeros_like(regular.withheld)
    if edges:
        held = regular.delta.constant(regular.curvature.covariance) & ~regular.withheld
    withheld = held | regular.withheld
    # A boundary at infinity shows only as flat directions, and so accounts for them.
    bound = held if edges == active.findings else withheld
    wording = explain if thorough else mention
    return Maximum(
        regular.face.theta,
        Kind.BOUNDARY if edges else Kind.SINGULAR if regular.flats else Kind.INTERIOR,
        wording(model.reported, edges, bound, withheld & ~bound),
        replace(regular, withheld=withheld),
        regular.distance + (2 * abs(slid)) ** 0.5,
        _limits(model, regular, active.remainder, held) if held.any() else None,
    )


def _limits(
    model: InternalModel[Any], regular: Regular, remainder: Vector, held: Mask
) -> Vector | None:
    with suppress(Exception):  # A user's `report` need not work on the bound itself.
        limits = np.asarray(model.report(regular.face.theta + remainder))
        vanishing = np.abs(limits) < 1e-3 * np.abs(regular.delta.values)
        return np.where(held, np.where(vanishing, 0.0, limits), np.nan)
    return None
