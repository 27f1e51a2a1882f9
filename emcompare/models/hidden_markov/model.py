"""The hidden Markov model's starts and capabilities."""

from collections.abc import Iterator
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from emcompare.datasets.dataset import Dataset
from emcompare.errors import InputError
from emcompare.foundation.arrays import Indices, Matrix, Vector
from emcompare.foundation.information import Diagonal
from emcompare.foundation.settings import Name, NonNegative, Positive
from emcompare.models.hidden_markov.emissions import Normal, Poisson
from emcompare.models.hidden_markov.series import TimeSeries
from emcompare.models.internal import GroupCount, Work
from emcompare.models.shared.mixtures import (
    ComponentCount,
    HasLabels,
    membership_columns,
    slice_totals,
)
from emcompare.models.shared.origin import LocatedModel, choose_origin
from emcompare.models.shared.screening import (
    empty_component,
    read_counts,
    require_rows,
    require_variation,
)
from emcompare.models.shared.zeros import (
    floored,
    per_case,
    ratio,
    require_negligible,
    require_possible,
)
from emcompare.parameters.blocks import Block, read_vector
from emcompare.parameters.structure import Structure


class Pass(NamedTuple):
    loglik: float
    moves: Matrix
    """The transition matrix, with the initial distribution as a last row."""
    of_moves: Matrix
    """The partial derivatives of ℓ in `moves`."""
    emitted: Matrix
    """The parameters of the emission."""
    sums: Matrix
    """The expected sufficient statistics of the emission, as `emissions.py` defines them."""


class HiddenMarkov(HasLabels, LocatedModel[Pass]):
    """Poisson or normal responses to a hidden chain of k states (Baum et al. 1970).

    Rows are equally spaced steps, in order, of one series or of one for each `subject`. θ holds the
    transition matrix, the initial distribution, the means, and any variances. The complete data
    add the states. A frequency counts the subjects who share a whole series.
    """

    multimodal = True

    def __init__(
        self,
        data: Dataset,
        response: Name | None = None,
        emission: Literal["poisson", "normal"] = "normal",
        components: ComponentCount = 2,
        subject: Name | None = None,
    ) -> None:
        super().__init__(data)
        name = _response(data, response, subject)
        counted = emission == "poisson"
        responses = read_counts(data, name) if counted else data.numbers(name, missing=True)
        self._origin = origin = 0.0 if counted else choose_origin(responses[:, None]).item()
        series = self._series = TimeSeries(data, responses - origin, subject, components)
        require_variation(data, [name], origin + series.values[:, None])
        if components > 1 and len(series.rows) == len(series.cases):
            raise InputError(
                f"{data.source}: no subject has two rows, so no transition is seen; give each "
                "step a row, or fit a mixture"
            )
        self._emission = Poisson(series.values) if counted else Normal(series.values, origin)
        self._k, self.notes, self.rows_swept = components, series.notes, len(series.rows)
        self.structure = Structure(
            Block("transition", (components, components), "simplex"),
            Block("initial", components, "simplex"),
            *self._emission.blocks(components),
        )
        self.start_origin = self.report_origin = np.zeros(self.structure.size)
        _, place_of_means = self.structure.placed[2]
        self.report_origin[place_of_means] = origin
        require_rows(data, self.observations, self.dimension, f"a chain of {components} states")

    def start(
        self,
        transitions: list[list[NonNegative]] | None = None,
        initial: list[NonNegative] | None = None,
        means: list[float] | None = None,
        variances: list[Positive] | None = None,
    ) -> Vector:
        """By default, a persistent chain whose states are equal slices of the sorted responses."""
        k = self._k
        if means is not None:
            means = (read_vector("means", means, k) - self._origin).tolist()
        given = {"transitions": transitions, "initial": initial, "means": means}
        if isinstance(self._emission, Normal):
            given["variances"] = variances
        elif variances is not None:
            raise InputError("variances apply only to `emission: normal`")
        emitted = self._slices(np.linspace(0, 1, k + 1))
        default = self.structure.pack(np.eye(k) + 1 / k, np.ones(k), *emitted)
        return self.structure.read(default, **given)

    def random_start(self, rng: np.random.Generator) -> Vector:
        """Slices of random sizes, and a chain that is anything from persistent to random."""
        k, persistence = self._k, rng.uniform(0, 0.9)
        transitions = persistence * np.eye(k) + (1 - persistence) * rng.dirichlet([2.0] * k, k)
        emitted = self._slices(np.append(0, rng.dirichlet(np.ones(k)).cumsum()))
        initial = 0.99 * rng.dirichlet(np.full(k, 0.2)) + 0.01 / k  # Maxima lie at vertices.
        return self.structure.pack(transitions, initial, *emitted)

    def nearby_starts(self, theta: Vector, rng: np.random.Generator) -> Iterator[Vector]:
        """The same chain, started in each other state.

        With one series, a maximum puts all the initial probability on one state, and each choice
        of that state may give a different local maximum.
        """
        transitions, initial, *emitted = self.structure.unpack(theta)
        if len(self._series.cases) == 1:
            for other in np.delete(np.eye(self._k), initial.argmax(), axis=0):
                softened = 0.99 * transitions + 0.01 / self._k
                yield self.structure.pack(softened, 0.999 * other + 0.001 / self._k, *emitted)

    def work(self) -> Work:
        steps = self.rows_swept * self._k
        return Work(steps * (5 + self._k), steps * self._k * len(self.parameters))

    def e_step(self, theta: Vector) -> Pass:
        moves, emitted = self._arrays(theta)
        with np.errstate(all="ignore"):
            quadratics, offsets = self._emission.quadratics(emitted), self._emission.offsets
            loglik, of_moves, sums = self._series.expect(floored(moves), quadratics, offsets)
        require_possible(of_moves)
        require_negligible(moves, of_moves)
        self._emission.require_exact(emitted, sums)
        return Pass(loglik, moves, of_moves, emitted, sums)

    def loglik(self, theta: Vector, stats: Pass) -> float:
        return stats.loglik

    def m_step(self, theta: Vector, stats: Pass) -> Vector:
        counts = stats.moves * stats.of_moves
        moves = ratio(counts, counts.sum(axis=1, keepdims=True), stats.moves)
        return np.concatenate([moves, self._emission.maximise(stats.emitted, stats.sums)]).ravel()

    def score(self, theta: Vector, stats: Pass) -> Vector:
        of_emitted = self._emission.score(stats.emitted, stats.sums)
        return self.structure.score(theta, np.concatenate([stats.of_moves, of_emitted]).ravel())

    def q_information(self, theta: Vector, stats: Pass) -> Diagonal:
        """The information of the expected counts. It is Q's at a maximum, and always definite."""
        departures = (stats.moves * stats.of_moves).sum(axis=1, keepdims=True)
        of_emitted = per_case(self._emission.variances(stats.emitted), stats.sums[0])
        return Diagonal(np.concatenate([per_case(stats.moves, departures), of_emitted]).ravel())

    def observed_information(self, theta: Vector, stats: Pass) -> Matrix:
        series, stats = self._series, self.e_step(theta)
        slopes, curvatures = self._emission.derivatives(stats.emitted, series.values)
        hessian, visits = series.hessian(floored(stats.moves), slopes), series.visits()
        own = [[np.diag(np.einsum("jv,jv->j", visits, each)) for each in row] for row in curvatures]
        hessian[stats.moves.size :, stats.moves.size :] += np.block(own)
        return self.structure.information(theta, self.score(theta, stats), hessian)

    def canonical(self, theta: Vector) -> Vector:
        """The states in rising order of their means."""
        return self.relabelled(theta, np.argsort(self._arrays(theta)[1][0], kind="stable"))

    def relabelled(self, theta: Vector, order: Indices) -> Vector:
        moves, emitted = self._arrays(theta)
        return np.append(moves[np.append(order, -1)][:, order], emitted[:, order])

    def degeneracy(self, theta: Vector) -> str | None:
        return self._emission.degeneracy(self._arrays(theta)[1])

    def why_spurious(self, theta: Vector) -> str | None:
        stats = self.e_step(theta)
        return self._emission.why_spurious(stats.emitted, stats.sums[0])

    def boundary_reached(self, theta: Vector) -> str | None:
        return empty_component(self.e_step(theta).sums[0])

    def latent_columns(self, theta: Vector) -> dict[str, ArrayLike]:
        """Each step's likeliest state, and its probability of each, given the whole series."""
        columns = membership_columns(self.posterior(theta))
        columns["state"] = columns.pop("class")
        return columns

    def posterior(self, theta: Vector) -> Matrix:
        self.e_step(theta)
        return self._series.posterior()

    def independent_groups(self) -> GroupCount:
        return GroupCount(round(self._series.cases.sum()), "series")

    def resample(self, rng: np.random.Generator) -> Dataset:
        return self._series.resample(rng)

    @cached_property
    def observations(self) -> float:
        """The number of responses, which is the n of BIC in Zucchini and MacDonald (2009)."""
        return float(self._series.counts.sum())

    def _arrays(self, theta: Vector) -> tuple[Matrix, Matrix]:
        """The transition matrix over the initial distribution, and the emission's parameters."""
        rows = self.structure.rescaled(theta).reshape(-1, self._k)
        return rows[: self._k + 1], rows[self._k + 1 :]

    def _slices(self, cuts: Vector) -> Matrix:
        """Emissions for the slices of the sorted responses between these quantiles."""
        values, counts = self._series.values, self._series.counts
        variance = np.average((values - np.average(values, weights=counts)) ** 2, weights=counts)
        means = slice_totals(values, counts / counts.sum(), cuts) / np.diff(cuts)
        return self._emission.guess(means, variance / self._k)


def _response(data: Dataset, response: str | None, subject: str | None) -> str:
    """The column of responses, which need not be named if no other could be meant."""
    others = [name for name in data.names if subject is None or name != data.resolve(subject)]
    if response is None and len(others) != 1:
        raise InputError(f"{data.source}: set `response` to one of {', '.join(data.names)}")
    name = others[0] if response is None else data.resolve(response)
    if name not in others:
        raise InputError("response and subject should be two different columns")
    return name
