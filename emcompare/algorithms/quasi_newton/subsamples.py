"""What `em_lbfgs` takes from subsamples when the data are large: a start, and the curvature.

Far from the maximum, a subsample shows the way as well as all the data do. So the algorithm first
runs on a subsample, and that run may in turn begin on a smaller one.

Near the maximum, the outer product B of the row scores estimates the information (Berndt, Hall,
Hall and Hausman 1974). Unlike a subsample's Hessian, it has the same relative error in every
direction, including those in which EM is slow. It is only the first guess of L-BFGS, whose secants
correct it where the model is misspecified.

Every visit to a subsample is charged as its share of a pass. The constants were chosen on simulated
mixtures of 100,000 rows that are not in the large arena.
"""

from typing import Any

import numpy as np

from emcompare.foundation.arrays import Matrix, Vector
from emcompare.foundation.information import dense
from emcompare.models.internal import InternalModel
from emcompare.parameters.transform import Transform
from emcompare.solving.driver import drive
from emcompare.solving.problem import Point
from emcompare.solving.solution import Status
from emcompare.solving.stepper import Algorithm, Step
from emcompare.solving.stopping import Stop, gain

_SHARE = 1 / 5
"""The share of the rows on which a start is found. With 1/16, the runs took 40% more passes,
because the subsample's maximum was too far from that of the data."""
_ROWS_PER_PARAMETER, _FEWEST_ROWS = 20, 2000
"""The least size of that subsample. Below 2,000 rows, a pass is no longer what takes the time."""
_ROUGH_GAIN = 0.01
"""The run on it ends when an EM step would add this much to its ℓ. With 0.3, many runs stopped
beside a saddle point; with 0.001, they were no cheaper."""
_MOST_PASSES = 100
"""The most passes over it. It is a judgement, which limits the start to 20 passes over the data."""

_SCORES_PER_PARAMETER = 40
"""The rows behind B. Its eigenvalues are then right to within about 2/√40, or a third."""
_MOST_WORK = 50
"""B is used if it takes at most this many products for each row of the data and each parameter.
It is a judgement: near this limit, forming B can take more time than the passes that it saves."""
_STALE = 0.1
"""B is formed again once θ has moved this far, in standard deviations of one complete case. With
0.03 it was formed more often, and the runs took only 3% fewer passes."""
_FIRST_SHIFT, _LEAST_SHIFT, _SHIFT_FACTOR = 0.03, 1e-3, 4
"""The first and the least μ, and its factor of change. The runs were not sensitive to these."""


def is_large(model: InternalModel[Any]) -> bool:
    """Whether the model has subsamples, and enough rows for them to be useful."""
    if type(model).subsample is InternalModel.subsample:
        return False
    return _SHARE * model.rows_swept >= max(_FEWEST_ROWS, _ROWS_PER_PARAMETER * model.dimension)


def start_on_subsample(algorithm: Algorithm, point: Point) -> Point:
    """Where the algorithm ends on a subsample, if ℓ is higher there than at this point."""
    problem, model = point.problem, point.problem.model
    # A subsample's sampling error alone gives a gain of up to 1 / share for each parameter.
    if gain(point) < 2 * model.dimension / _SHARE or (left := problem.budget - problem.asked) < 2:
        return point
    part, share = _subsample(point, int(_SHARE * model.batch_units))
    passes = int(min(_MOST_PASSES, (left - 1) / share))
    stop = Stop(rule="gain", tolerance=_ROUGH_GAIN / share, max_passes=passes, fallback=False)
    seed = int(problem.rng.integers(2**32))
    run = drive(part, algorithm, point.theta, stop, seed=seed, ceiling=passes)
    problem.charge(share * run.evaluations.passes)
    end = problem.at(run.theta)
    return end if run.status is not Status.DEGENERATE and end.loglik > point.loglik else point


class Curvature:
    """The guess B + μC at the information, where C is the complete-data information.

    The shift μ falls after a full step, and rises after a shortened one. Once it exceeds 1, the
    guess has nothing more to offer than EM's step has.
    """

    def __init__(self, start: Point) -> None:
        model = start.problem.model
        size = min(max(_SCORES_PER_PARAMETER * model.dimension, _FEWEST_ROWS), model.batch_units)
        self.is_useful = size * len(start.theta) <= _MOST_WORK * model.rows_swept
        self._size, self._shift = size, _FIRST_SHIFT
        self._centre: Vector | None = None
        """The coordinates at which B and C were formed."""

    def at(self, point: Point, transform: Transform, u: Vector) -> Matrix:
        """The guess at a point, in the coordinates u."""
        if self._centre is None or self._is_stale(u - self._centre, point.problem.model):
            self._outer, self._complete = self._matrices(point, transform, u)
            self._centre = u
        return self._outer + self._shift * self._complete

    def learn_from(self, step: Step) -> None:
        if step.backtracks:
            self._shift *= _SHIFT_FACTOR
        elif step.steplength == 1:
            self._shift = max(self._shift / _SHIFT_FACTOR, _LEAST_SHIFT)
        self.is_useful = self._shift <= 1

    def _is_stale(self, move: Vector, model: InternalModel[Any]) -> bool:
        return bool(move @ self._complete @ move > _STALE**2 * model.observations)

    def _matrices(self, point: Point, transform: Transform, u: Vector) -> tuple[Matrix, Matrix]:
        part, share = _subsample(point, self._size)
        point.problem.charge(share)
        scores, frequencies = part.row_scores(point.theta)
        scores *= np.sqrt(frequencies)[:, None]
        outer, complete = scores.T @ scores, dense(point.metric())
        if not transform.has_bounds:
            return outer, complete
        jacobian = np.array([transform.gradient(u, row) for row in np.eye(len(u))])
        outer, complete = jacobian.T @ outer @ jacobian, jacobian.T @ complete @ jacobian
        for at in part.structure.bounds.simplexes:
            # ℓ does not depend on the scale of a simplex, so any curvature will do along it.
            outer[at, at] += complete[at, at].trace() * np.outer(u[at], u[at]) / (u[at] @ u[at])
        return outer, complete


def _subsample(point: Point, size: int) -> tuple[InternalModel[Any], float]:
    """A random subsample, weighted to stand for all the data, and its share of them."""
    model = point.problem.model
    units, share = (
        point.problem.rng.choice(model.batch_units, size, False),
        size / model.batch_units,
    )
    return model.subsample(np.sort(units), 1 / share), share
