"""The latent class model's starts and capabilities."""

import copy
import math
from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from emcompare.datasets.dataset import Dataset
from emcompare.errors import InputError, unknown
from emcompare.foundation.arrays import Indices, Matrix, Vector
from emcompare.foundation.information import Diagonal
from emcompare.foundation.settings import Name, NonNegative
from emcompare.models.internal import PRODUCT, InternalModel, Work
from emcompare.models.latent_class.answers import Answers, hessian
from emcompare.models.shared.mixtures import (
    ComponentCount,
    HasLabels,
    guess_classes,
    membership_columns,
    memberships,
)
from emcompare.models.shared.screening import empty_component, require_rows, spread_over
from emcompare.models.shared.zeros import floored, per_case, ratio, require_negligible
from emcompare.parameters.blocks import Block
from emcompare.parameters.structure import Structure

_PATTERNS_CLUSTERED = 2000
"""The default start clusters at most this many patterns, so that its cost is bounded."""
_MOST_CELLS_RANKED = 256
"""Larger tables are not tested for identification: it costs more, and they rarely fail."""


class Pass(NamedTuple):
    loglik: float
    counts: Vector
    """The expected cases behind each element of θ, up to a factor for each simplex."""
    partials: Vector


class LatentClass(HasLabels, InternalModel[Pass]):
    """Factors that are independent within each of k unobserved classes (Goodman 1974).

    Every column is a factor, and any cell may be missing at random. θ holds the weights, then for
    each column the probabilities of its levels in each class. The complete data add the class.
    """

    unitless = True
    multimodal = True

    def __init__(self, data: Dataset, components: ComponentCount = 2) -> None:
        super().__init__(data)
        answers = Answers(data)
        k = self._k = components
        blocks = [Block("weight", k, "simplex")]
        for name, levels in zip(data.names, answers.levels, strict=True):
            blocks.append(Block("probability", (k, [f"{name}={x}" for x in levels]), "simplex"))
        self.structure = Structure(*blocks)
        require_rows(data, answers.cases.sum(), k, f"a model of {k} classes")
        sizes = [len(levels) for levels in answers.levels if len(levels) > 1]
        self._unidentified = _identification(data, sizes, k, self.dimension)
        self.notes = answers.notes + self._unidentified
        places = [np.arange(at.start, at.stop).reshape(k, -1).T for _, at in self.structure.placed]
        self._places = np.vstack(places)
        """By outcome and class, the place in θ. The weights are the row of outcome 0."""
        self._order = self._places.argsort(axis=None)
        self._outcome, self._class = np.divmod(self._order, k)
        self._uniform = self.structure.rescaled(np.ones(self.structure.size))
        self._hold(answers)

    def _hold(self, answers: Answers) -> None:
        """Take these answers as the data."""
        self._answers, self.observations = answers, float(answers.cases.sum())
        self.batch_units = self.rows_swept = len(answers.cases)
        by_column = np.bincount(answers.column_of, answers.totals())
        self._answered = by_column[answers.column_of[self._outcome]]

    def subsample(self, units: Indices, factors: Vector | float = 1.0) -> Self:
        part = copy.copy(self)
        part._hold(self._answers.subsample(units, factors))
        return part

    def start(
        self,
        weights: list[NonNegative] | None = None,
        probabilities: dict[Name, list[list[NonNegative]]] | None = None,
    ) -> Vector:
        """By default, from clusters of the answers. `probabilities` has a row for each class."""
        answers, given = self._answers, probabilities or {}
        patterns = np.arange(len(answers.cases))
        if len(patterns) > _PATTERNS_CLUSTERED:
            patterns = np.random.default_rng(0).choice(patterns, _PATTERNS_CLUSTERED, replace=False)
        marks, cases = answers.marks(patterns), answers.cases[patterns]
        same_column = answers.column_of == answers.column_of[:, None]
        totals = answers.totals()
        residuals = marks - per_case(marks @ same_column * totals, totals @ same_column)
        counts = (marks.T * cases) @ guess_classes(residuals, cases, self._k) + cases.min() / 2
        for name in given.keys() - self.data.names:
            raise InputError(f"probabilities: {unknown('column', name, self.data.names)}")
        by_column = {f"probabilities.{name}": given.get(name) for name in self.data.names}
        return self.structure.read(counts.take(self._order), weights=weights, **by_column)

    def random_start(self, rng: np.random.Generator) -> Vector:
        """Equal weights, and probabilities that are uniform on each simplex."""
        draws = np.append(np.ones(self._k), rng.exponential(size=self.structure.size - self._k))
        return self.structure.rescaled(draws)

    def work(self) -> Work:
        bundles = sum(math.log(len(levels), 64) for levels in self._answers.levels) + 1
        of_pass = self.rows_swept * self._k * bundles / 2
        return Work(
            of_pass, of_pass * (self._k + 1) * bundles + len(self.parameters) ** 3 * PRODUCT
        )

    def e_step(self, theta: Vector) -> Pass:
        values = self.structure.rescaled(theta)
        positive = floored(values)
        loglik, counts = self._answers.expect(positive.take(self._places))
        partials = counts.take(self._order) / positive
        counts = values * partials
        if np.count_nonzero(values != positive):
            partials[self._k :] *= (values / positive).take(self._class[self._k :])
            require_negligible(values, partials)
        return Pass(loglik, counts, partials)

    def batch_statistics(self, theta: Vector, units: Indices) -> Vector:
        """The expected cases behind each element of θ."""
        return self._answers.subsample(units, 1.0).expect(self._table(theta))[1].take(self._order)

    def batch_m_step(self, statistics: Vector) -> Vector:
        return ratio(statistics, self.structure.totals(statistics, 1), self._uniform)

    def loglik(self, theta: Vector, stats: Pass) -> float:
        return stats.loglik

    def m_step(self, theta: Vector, stats: Pass) -> Vector:
        return ratio(stats.counts, self.structure.totals(stats.counts, 1), theta)

    def score(self, theta: Vector, stats: Pass) -> Vector:
        return self.structure.score(theta, stats.partials)

    def complete_information(self, theta: Vector) -> Diagonal:
        values, cases = self.structure.rescaled(theta), self._answered.astype(float)
        cases[self._k :] *= values.take(self._class[self._k :])
        return Diagonal(per_case(values, cases))

    def observed_information(self, theta: Vector, stats: Pass) -> Matrix:
        seconds = hessian(self._answers, self._table(theta))[np.ix_(self._order, self._order)]
        return self.structure.information(theta, self.score(theta, stats), seconds)

    def row_scores(self, theta: Vector) -> tuple[Matrix, Vector]:
        """For each distinct pattern of answers."""
        answers, table = self._answers, self._table(theta)
        posterior = memberships(answers.joint(table, slice(None)))[0]
        # θ is rescaled to sum to 1, which takes 1 from the slope of each outcome of an answer.
        marks = answers.marks(slice(None)).T
        answered = np.add.reduceat(marks, np.flatnonzero(np.diff(answers.column_of, prepend=-1)))
        scores = marks.take(self._outcome, axis=0)
        scores /= table.take(self._order)[:, None]
        scores -= answered.take(answers.column_of[self._outcome], axis=0)
        scores *= posterior.take(self._class, axis=0)
        scores[: self._k] += posterior - 1
        scores /= self.structure.totals(theta, 1)[:, None]
        return scores.T, answers.cases

    def unit_logliks(self, theta: Vector) -> tuple[Vector, Vector]:
        joint = self._answers.joint(self._table(theta), slice(None))
        return memberships(joint)[1], self._answers.cases

    def canonical(self, theta: Vector) -> Vector:
        """The classes in falling order of weight."""
        return self.relabelled(theta, np.argsort(-theta[: self._k], kind="stable"))

    def relabelled(self, theta: Vector, order: Indices) -> Vector:
        return self.structure.rescaled(theta).take(self._places)[:, order].take(self._order)

    def boundary_reached(self, theta: Vector) -> str | None:
        return empty_component(self.observations * theta[: self._k])

    def why_flat(self) -> str | None:
        return f"these columns cannot identify {self._k} classes" if self._unidentified else None

    def latent_columns(self, theta: Vector) -> dict[str, ArrayLike]:
        """Each row's likeliest class, and its probability of each."""
        return membership_columns(self.posterior(theta))

    def posterior(self, theta: Vector) -> Matrix:
        joint = self._answers.joint(self._table(theta), self._answers.pattern_of_row)
        return spread_over(self._answers.used, memberships(joint)[0].T).T

    def _table(self, theta: Vector) -> Matrix:
        """The probabilities by outcome and class, with zeros raised to a tiny floor."""
        return floored(self.structure.rescaled(theta)).take(self._places)


def _identification(data: Dataset, sizes: Sequence[int], classes: int, dimension: int) -> list[str]:
    """Refuse more parameters than the table has, and note if fewer still are identified.

    The second is Goodman's (1974) test, on the rank of the cells' derivatives at a random θ. Four
    binary columns with three classes fail it, as do any two columns.
    """
    cells = math.prod(sizes)
    if dimension >= cells:
        raise InputError(
            f"{data.source}: {classes} classes have {dimension} parameters, but a table of {cells} "
            f"cells can identify only {cells - 1}; lower `components`, or add columns"
        )
    if classes == 1 or (cells > _MOST_CELLS_RANKED and len(sizes) > 2):
        return []
    rank, rng = classes * (sum(sizes) - classes), np.random.default_rng(0)
    if len(sizes) > 2:
        tangents = []
        for _ in range(classes):
            point: list[Any] = [rng.standard_normal((1, size)) for size in sizes]
            for j, size in enumerate(sizes):
                tangents.append(reduce(np.kron, [*point[:j], np.eye(size), *point[j + 1 :]]))
        rank = int(np.linalg.matrix_rank(np.vstack(tangents)))
    if rank > dimension:
        return []
    return [
        f"These columns identify only {rank - 1} of the {dimension} parameters of {classes} "
        "classes, so other estimates fit just as well. Lower `components`, or add columns."
    ]
