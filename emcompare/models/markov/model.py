"""The likelihood of a Markov panel, its derivatives, and the limits that its maximum may lie at."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from emcompare.datasets.dataset import Dataset
from emcompare.errors import InputError
from emcompare.foundation.arrays import Indices, Matrix, Vector
from emcompare.foundation.information import dense
from emcompare.foundation.settings import Name, Positive
from emcompare.models.internal import GroupCount, InternalModel, Work
from emcompare.models.markov.design import Design, assign_covariates, maximise
from emcompare.models.markov.intervals import SMALLEST, Intervals, group_intervals
from emcompare.models.markov.panel import Graph, PanelData, read_panel, review_graph
from emcompare.parameters.blocks import Block, read_vector
from emcompare.parameters.structure import Structure

# Limits on the logarithm of a rate per mean interval between visits. Each is a judgement.
_LEAST_LOG_RATE = -200.0
"""A lower rate is computed as this one, which is as good as zero and does not underflow."""
_UNMEASURABLE_LOG_RATE = math.log(1e6)
"""A run that goes beyond a million transitions between visits is reported as degenerate."""
_SEPARATED_LOG_RATE = math.log(1e12)
"""So is a run whose covariates take some rate beyond this. It would otherwise go on slowly along
the end of the domain. It is higher than the last limit, to allow for an outlying covariate."""
_GREATEST_LOG_RATE = math.log(1e13)
"""The end of the domain, which keeps a line search's trials from overflowing."""

_IMAGINARY_STEP = 1e-20
"""The complex step's error is of the order of its square, and so far below rounding."""
_WEAK_VARIANCE = 0.25
"""The coefficient of a standardised covariate is poorly determined above this variance. In 45
simulated panels, the 10 that had a higher maximum all had a direction with a variance above 1."""
_PUSH = 2.0
"""A start near separation has a coefficient of this size, and a log-rate lower by as much."""


class Pass(NamedTuple):
    """ℓ, and matrices with a row for each group of intervals and a column for each r → s."""

    loglik: float
    moves: Matrix
    """The expected N_rs."""
    exposures: Matrix
    """The expected T_r."""
    fitted: Matrix
    """λ_rs times the expected T_r."""


class Markov(InternalModel[Pass]):
    """A continuous-time Markov chain whose state is seen only at visits (Lange 1995, §2.3).

    ℓ = Σ log P_ij(t) over the intervals between a subject's visits, with P(t) = exp(tΛ). It is
    conditional on the first state, and a death is known only to lie between two visits. The rates
    are λ_rs = exp(θᵀw), with the covariates w that were recorded at the start of the interval.
    The complete data are the whole paths, so Q = Σ N_rs log λ_rs − T_r λ_rs.

    `covariates` is one list for every rate, or a list for each, as in {"1-2": ["sex"]}. Rates are
    reported at the covariate values in `baseline`. The default is zero, or the smallest value of
    a covariate that lies far from zero, such as a calendar year.
    """

    unitless = scans_for_maxima = loglik_is_bounded = True

    def __init__(
        self,
        data: Dataset,
        subject: Name,
        time: Name,
        state: Name,
        transitions: list[list[Name]],
        covariates: list[Name] | dict[Name, list[Name]] | None = None,
        baseline: dict[Name, float] | None = None,
    ) -> None:
        super().__init__(data)
        self._graph = graph = Graph(transitions)
        subject, time, state = map(data.resolve, (subject, time, state))
        chosen = assign_covariates(data, graph, covariates or [])
        names = list(dict.fromkeys(name for own in chosen for name in own))
        self._panel = panel = read_panel(data, subject, time, state, names, graph)
        notes = panel.notes + review_graph(data, panel, graph)
        self._design = design = Design(data, panel, graph, chosen, baseline or {})
        self._intervals, self._places = group_intervals(
            panel, graph, design.matrix, design.time_unit
        )
        self.rows_swept = len(self._intervals.lengths)
        self._firsts = np.flatnonzero(np.diff(panel.subjects, prepend=-1))
        self._terms = self._intervals.covariates[:, design.columns]
        self._blocks = [np.flatnonzero(design.transitions == e) for e in range(len(chosen))]
        self._same_transition = design.transitions[:, None] == design.transitions
        self.structure = Structure(Block("", design.parameters))
        self.cm_blocks, self.reported = self.structure.size, design.reported
        self.multimodal = bool(names)
        self.reported_constraints = ["positive"] * len(design.reported)
        self.notes = notes + design.notes
        if panel.unit:
            self.notes.append(f"The times are dates, so rates are per {panel.unit.rstrip('s')}.")

    def start(self, rates: list[Positive] | None = None) -> Vector:
        """Crude rates, or `rates` in the order of the transitions. Covariates have no effect."""
        size, theta = len(self._blocks), np.zeros(self.structure.size)
        given = None if rates is None else read_vector("rates", rates, size)
        chosen = _crude_rates(self._panel, self._graph) if given is None else given
        theta[:size] = np.log(chosen) + math.log(self._design.time_unit)
        if given is not None and theta.max() > _UNMEASURABLE_LOG_RATE:
            raise InputError(
                f"rates: {given.max():g} is far too fast for visits that are on average "
                f"{self._design.time_unit:g} apart"
            )
        return theta

    def random_start(self, rng: np.random.Generator) -> Vector:
        return self.start() + rng.normal(size=self.cm_blocks) / np.abs(self._terms).max(axis=0)

    def nearby_starts(self, theta: Vector, rng: np.random.Generator) -> Iterator[Vector]:
        """For each poorly determined coefficient, a start with a large effect in each direction.

        A move between visits can often be made by several paths. The local maxima differ in which
        path they choose, and at most of them some transition is made only at one end of a
        covariate's range. A panel that determines every coefficient well gets no further start.
        """
        values, directions = np.linalg.eigh(self.fisher_information(theta))
        variances = directions**2 @ (1 / np.maximum(values, np.finfo(float).eps))
        for rate, *coefficients in self._blocks:
            for weak in (place for place in coefficients if variances[place] > _WEAK_VARIANCE):
                for effect in (-_PUSH, _PUSH):
                    start = self.random_start(rng)
                    start[rate], start[weak] = start[rate] - _PUSH, effect
                    yield start

    def feasible(self, theta: Vector) -> bool:
        log_rates = self._intervals.covariates @ self._design.coefficients(theta)
        return bool(log_rates.max() < _GREATEST_LOG_RATE)

    def work(self) -> Work:
        of_pass = 3 * self.rows_swept * len(self._graph.states) ** 2
        return Work(of_pass, 2 * len(self._blocks) * of_pass)

    def e_step(self, theta: Vector) -> Pass:
        rates = self._rates(theta, self._intervals)
        probabilities, moves, exposures = self._intervals.expect(rates)
        if probabilities.min() < SMALLEST:
            row = self._panel.rows[probabilities[self._places].argmin()]
            raise FloatingPointError(
                f"{self.data.where(row)}: at these rates the state seen here has a probability "
                f"below {SMALLEST:g}; check this visit's time, and the scale of the start"
            )
        loglik = float((self._intervals.weights * np.log(probabilities)).sum())
        return Pass(loglik, moves, exposures, rates * exposures)

    def loglik(self, theta: Vector, stats: Pass) -> float:
        return stats.loglik

    def m_step(self, theta: Vector, stats: Pass) -> Vector:
        """λ_rs = N_rs / T_r, or Newton's iterations for a rate that has covariates."""
        return self._maximise(theta, stats, slice(None))

    def cm_step(self, theta: Vector, stats: Pass, block: int) -> Vector:
        """Maximise Q over one parameter: the ECM of Wanek et al. (1993), as Lange describes it."""
        return self._maximise(theta, stats, block)

    def score(self, theta: Vector, stats: Pass) -> Vector:
        """Σ (N_rs − λ_rs T_r) w."""
        table = self._intervals.covariates.T @ (stats.moves - stats.fitted)
        return table[self._design.columns, self._design.transitions]

    def q_score(self, theta: Vector, stats: Pass) -> Vector:
        fitted = self._rates(theta, self._intervals) * stats.exposures
        return self.score(theta, stats._replace(fitted=fitted))

    def q_information(self, theta: Vector, stats: Pass) -> Matrix:
        """Σ λ_rs T_r w wᵀ."""
        weighted = self._terms * stats.fitted[:, self._design.transitions]
        return self._terms.T @ weighted * self._same_transition

    def observed_information(self, theta: Vector, stats: Pass) -> Matrix:
        """The derivative of the score by the complex step (Squire and Trapp 1998).

        It takes no difference, so it is exact to rounding. One sweep for each transition serves
        all of its coefficients.
        """
        information = np.empty((len(theta), len(theta)))
        rates = self._rates(theta, self._intervals)
        for transition, block in enumerate(self._blocks):
            perturbed = rates.astype(complex)
            perturbed[:, transition] *= 1 + _IMAGINARY_STEP * 1j
            _, moves, exposures = self._intervals.expect(perturbed)
            slopes = (perturbed * exposures - moves).imag[:, self._design.transitions]
            information[block] = self._terms[:, block].T @ (self._terms * slopes) / _IMAGINARY_STEP
        return (information + information.T) / 2

    def fisher_information(self, theta: Vector) -> Matrix:
        """Σⱼ ∇P_ij ∇P_ijᵀ / P_ij, given each interval's origin (Kalbfleisch and Lawless 1985)."""
        information, singles = np.zeros((len(theta), len(theta))), self._intervals.singly()
        for state in range(len(self._graph.states)):
            # For a state that cannot be reached, the series would run to its very last term.
            possible = self._graph.reachable[singles.origins, state]
            ending = replace(singles, destinations=np.where(possible, state, singles.origins))
            probabilities, scores = self._interval_scores(theta, ending)
            information += (
                scores.T * (self._intervals.weights * probabilities * possible)
            ) @ scores
        return information

    def row_scores(self, theta: Vector) -> tuple[Matrix, Vector]:
        """The score of each subject."""
        scores = self._interval_scores(theta, self._intervals.singly())[1][self._places]
        return np.add.reduceat(scores, self._firsts), self._panel.weights[self._firsts]

    def report(self, theta: Vector) -> Vector:
        return self._design.report(theta)

    def latent_columns(self, theta: Vector) -> dict[str, Vector]:
        """What is expected since the subject's last visit: each transition, and time in each state.

        A row that ends no interval has NaN. An absorbing state has the rest of the interval.
        """
        singles, graph = self._intervals.singly(), self._graph
        _, moves, exposures = singles.expect(self._rates(theta, singles))
        sources, firsts = np.unique(graph.sources, return_index=True)
        names = [f"moves[{label}]" for label in graph.labels]
        names += [f"time[{graph.states[source]}]" for source in sources]
        table = np.full((len(self.data), len(names)), np.nan)
        times = exposures[:, firsts] * self._design.time_unit
        table[self._panel.rows] = np.hstack([moves, times])[self._places]
        return dict(zip(names, table.T, strict=True))

    def degeneracy(self, theta: Vector) -> str | None:
        log_rates = theta[: len(self._blocks)]
        if log_rates.max() > _UNMEASURABLE_LOG_RATE:
            label = self._graph.labels[log_rates.argmax()]
            return f"rate[{label}] runs to infinity: the visits are too far apart to measure it"
        by_group = self._intervals.covariates @ self._design.coefficients(theta)
        group, transition = divmod(int(by_group.argmax()), len(self._blocks))
        if by_group[group, transition] <= _SEPARATED_LOG_RATE:
            return None
        places = self._blocks[transition][1:]
        return self._separation(theta, places[(self._terms[group] * theta)[places].argmax()])

    def why_broke_down(self, theta: Vector) -> str | None:
        """A run may also stall where a covariate takes the rates of some intervals to zero."""
        effects = np.abs(theta) * np.ptp(self._terms, axis=0)
        if effects.max() > _SEPARATED_LOG_RATE:
            return self._separation(theta, int(effects.argmax()))
        return None

    def boundary_reached(self, theta: Vector) -> str | None:
        return _describe_boundary(self, theta, self._blocks, self._rates(theta, self._intervals))

    def independent_groups(self) -> GroupCount:
        """The subjects that contribute an interval. One with a frequency counts that many times."""
        return GroupCount(round(self.observations), "subjects")

    def resample(self, rng: np.random.Generator) -> Dataset:
        """Whole subjects, drawn with replacement."""
        return self._panel.grouping.resample(self.data, rng)

    @cached_property
    def observations(self) -> float:
        """The number of subjects that contribute an interval."""
        return float(self._panel.weights[self._firsts].sum())

    def _separation(self, theta: Vector, place: int) -> str:
        return (
            f"{self.reported[place]} runs to {'infinity' if theta[place] > 0 else 'zero'}, because "
            "that transition is made only at some values of the covariate; take the covariate out "
            "of that transition's `covariates`"
        )

    def _rates(self, theta: Vector, intervals: Intervals) -> Matrix:
        """Each group's rates. They are kept above zero, so that the Hessian of Q stays definite."""
        log_rates = intervals.covariates @ self._design.coefficients(theta)
        return np.exp(np.maximum(log_rates, _LEAST_LOG_RATE))

    def _maximise(self, theta: Vector, stats: Pass, chosen: int | slice) -> Vector:
        """θ, with Q maximised over the chosen elements."""
        transitions, columns = self._design.transitions, self._design.columns
        table = self._design.coefficients(theta).T
        free = np.zeros(table.shape, dtype=bool)
        free[transitions[chosen], columns[chosen]] = True
        moves, exposures = stats.moves.T.copy(), stats.exposures.T.copy()
        best = maximise(table, free, self._intervals.covariates, moves, exposures)
        return best[transitions, columns]

    def _interval_scores(self, theta: Vector, singles: Intervals) -> tuple[Vector, Matrix]:
        rates = self._rates(theta, singles)
        probabilities, moves, exposures = singles.expect(rates)
        residuals = (moves - rates * exposures)[:, self._design.transitions]
        return probabilities, residuals * singles.covariates[:, self._design.columns]


def _crude_rates(panel: PanelData, graph: Graph) -> Vector:
    """Moves over time at risk, as if each subject took a shortest path at an even pace.

    Half a transition and half a mean interval are added, so that no rate is zero.
    """
    size, distance = len(graph.states), graph.distance
    pairs = panel.origins * size + panel.destinations
    counts = np.bincount(pairs, panel.weights)
    times = np.bincount(pairs, panel.weights * panel.lengths)
    moves = np.full(len(graph.labels), 0.5)
    exposures = np.full(size, 0.5 * times.sum() / counts.sum())
    for pair in np.flatnonzero(counts):
        i, j = divmod(pair, size)
        on_path = distance[i] + distance[:, j] == distance[i, j]
        exposures += on_path * times[pair] / on_path.sum()
        through = distance[i, graph.sources] + 1 + distance[graph.targets, j]
        moves += counts[pair] * (through == distance[i, j])
    return moves / exposures[graph.sources]


# Maxima at which a rate or a hazard ratio is zero or infinite, though θ is still finite.

# These thresholds are judgements. Larger ones would also flag estimates that are merely imprecise.
_NO_EVENTS = 1e-5
"""An expected number of transitions, in all the data, that is as good as none."""
_STILL_RISING = 0.01
"""A rate is too low if the expected transitions exceed the fitted ones by this share."""
_WEAK_INFORMATION = 0.1
"""With less information than this (a standard error over 3), a direction of θ may be unbounded."""
_TRIAL_STEP = 3.0
"""The step along such a direction, which multiplies a rate by up to 20."""
_NO_FALL = 1e-6
"""The direction is taken to be unbounded if that step lowers ℓ by less than this."""
_INVOLVED = 0.3
"""A parameter is named if its part in the direction is at least this share of the largest."""


def _describe_boundary(
    model: InternalModel[Any], theta: Vector, blocks: list[Indices], rates: Matrix
) -> str | None:
    """A description of each rate or hazard ratio that is at such a limit, or None if none is.

    `blocks` has each transition's places in θ, and `rates` are per mean interval between visits.
    """
    stats = model.e_step(theta)
    information, score = dense(model.q_information(theta, stats)), model.score(theta, stats)
    findings = []
    for block in blocks:
        rate, own = block[0], information[np.ix_(block, block)]
        values, directions = np.linalg.eigh(own)
        if own[0, 0] < _NO_EVENTS and score[rate] > _STILL_RISING * own[0, 0]:
            findings.append(
                f"{model.reported[rate]} is stuck near zero, where the likelihood still rises "
                "with it, so this is no maximum: try another start"
            )
        elif own[0, 0] < _NO_EVENTS:
            findings.append(f"{model.reported[rate]} has its maximum at zero")
        elif values[0] < _NO_EVENTS:
            ratio = block[1 + np.abs(directions[1:, 0]).argmax()]
            limit = "infinity" if theta[ratio] > 0 else "zero"
            findings.append(
                f"{model.reported[ratio]} runs to {limit}, as the transition is never made at "
                "some values of the covariate"
            )
    if not findings and rates.max() > 1:
        findings = _unbounded_rates(model, theta, model.loglik(theta, stats))
    return "; ".join(findings) or None


def _unbounded_rates(model: InternalModel[Any], theta: Vector, loglik: float) -> list[str]:
    """Follow each direction with little information outwards, to see whether ℓ ever falls."""
    values, directions = np.linalg.eigh(model.fisher_information(theta))
    unbounded = np.zeros(len(theta), dtype=bool)
    for direction in directions.T[values < _WEAK_INFORMATION]:
        step = math.copysign(_TRIAL_STEP, direction @ theta) * direction
        if _loglik(model, theta + step) > loglik - _NO_FALL:
            unbounded |= np.abs(direction) > _INVOLVED * np.abs(direction).max()
    names = ", ".join(model.reported[place] for place in np.flatnonzero(unbounded).tolist())
    return [f"the visits are too far apart to put a bound on {names}"] if names else []


def _loglik(model: InternalModel[Any], theta: Vector) -> float:
    try:
        return model.loglik(theta, model.e_step(theta))
    except FloatingPointError:
        return -math.inf
