"""How θ and the covariates give the rates, log λ = θᵀw with w standardised, and the M-step."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from emcompare.datasets.cells import spell
from emcompare.datasets.dataset import Dataset
from emcompare.errors import InputError, located, unknown
from emcompare.foundation.arrays import Indices, Mask, Matrix, Vector
from emcompare.models.markov.panel import Graph, PanelData
from emcompare.models.shared.regression import holds_levels, indicators, screen_predictors

_FAR = 10
"""Rates are not reported at zero if it lies this many ranges outside a covariate's values.

This is a judgement: zero is the usual baseline, but rates extrapolated so far mean nothing.
"""
_ORDINARY_RANGES = (0.05, 1e6)
"""With a range outside these, a hazard ratio per unit would overflow or round to 1."""


class _Column(NamedTuple):
    name: str
    covariate: str
    values: Vector
    baseline: float = 0.0
    """The value at which rates are reported."""
    step: float = 1.0
    """The increase for which hazard ratios are reported."""


def assign_covariates(
    data: Dataset, graph: Graph, covariates: Sequence[str] | Mapping[str, Sequence[str]]
) -> list[list[str]]:
    """The covariates of each transition, from one list for all or a list for each."""
    if not isinstance(covariates, Mapping):
        covariates = dict.fromkeys(graph.labels, covariates)
    chosen: list[list[str]] = [[] for _ in graph.labels]
    with located("covariates"):
        for key, names in covariates.items():
            own = chosen[graph.transition(key)]
            for name in map(data.resolve, names):
                if name in own:
                    raise InputError(f"{name!r} is listed twice for the transition {key}")
                own.append(name)
    return chosen


class Design:
    """The layout of θ: a log-rate for each transition, then the coefficients of each in turn.

    Inside, the unit of time is the mean interval and each covariate has mean 0 and variance 1,
    so that no iterate depends on the units or the origins of the data.
    """

    def __init__(
        self,
        data: Dataset,
        panel: PanelData,
        graph: Graph,
        chosen: list[list[str]],
        baseline: Mapping[str, float],
    ) -> None:
        self.notes: list[str] = []
        columns = self._read_columns(data, panel, baseline)
        terms = [(transition, 0) for transition in range(len(chosen))] + [
            (transition, place)
            for transition, names in enumerate(chosen)
            for name in names
            for place, column in enumerate(columns, start=1)
            if column.covariate == name
        ]
        self.transitions: Indices = np.array([transition for transition, _ in terms])
        """The transition that each element of θ acts on."""
        self.columns: Indices = np.array([place for _, place in terms])
        """The column of `matrix` that each element of θ multiplies."""
        self._size = len(chosen)
        for transition in np.unique(self.transitions[self._size :]):
            own = [columns[place - 1] for place in self.columns[self.transitions == transition][1:]]
            _require_estimable(data, panel, graph, transition, own)

        shares = panel.weights / panel.weights.sum()
        self.time_unit = float(shares @ panel.lengths)
        self.matrix: Matrix = np.ones((len(shares), 1 + len(columns)))
        """A row for each interval: 1, then the standardised covariates."""
        self._baseline, self._steps = np.ones((2, 1 + len(columns)))
        for place, column in enumerate(columns, start=1):
            mean = shares @ column.values
            spread = math.sqrt(shares @ (column.values - mean) ** 2)
            self.matrix[:, place] = (column.values - mean) / spread
            self._baseline[place] = (column.baseline - mean) / spread
            self._steps[place] = column.step / spread

        effects = [(graph.labels[e], columns[place - 1]) for e, place in terms[self._size :]]
        self.parameters = [f"log_rate[{label}]" for label in graph.labels]
        self.parameters += [f"coefficient[{label},{column.name}]" for label, column in effects]
        self.reported = [f"rate[{label}]" for label in graph.labels]
        self.reported += [
            f"hazard_ratio[{label},{column.name}{'' if column.step == 1 else f'/{column.step:g}'}]"
            for label, column in effects
        ]

    def coefficients(self, theta: Vector) -> Matrix:
        """θ as a table with a column for each transition, so that log λ = `matrix` @ table."""
        table = np.zeros((len(self._baseline), self._size))
        table[self.columns, self.transitions] = theta
        return table

    def report(self, theta: Vector) -> Vector:
        """The rates at the baseline, and the hazard ratios, in the units of the data."""
        logs = theta * self._steps[self.columns]
        logs[: self._size] = self._baseline @ self.coefficients(theta) - math.log(self.time_unit)
        with np.errstate(over="ignore"):
            return np.exp(logs)

    def _read_columns(
        self, data: Dataset, panel: PanelData, baseline: Mapping[str, float]
    ) -> list[_Column]:
        with located("baseline"):
            given = {data.resolve(name): value for name, value in baseline.items()}
        columns, settings, numeric = [], [], []
        for name, rows in panel.covariate_rows.items():
            used = data.take(name, rows)
            if holds_levels(used, name):
                (reference, *others), values = indicators(used, name)
                pairs = zip(others, values.T, strict=True)
                columns += [_Column(f"{name}={level}", name, own) for level, own in pairs]
                settings.append(f"{name} = {reference}")
            else:
                columns.append(self._numeric(name, used.numbers(name), given.get(name)))
                settings.append(f"{name} = {spell(columns[-1].baseline)}")
                numeric.append(name)
        for name in given:
            if name not in numeric:
                raise InputError(f"baseline: {unknown('numeric covariate', name, numeric)}")
        if settings:
            self.notes.append(f"Rates are reported at {', '.join(settings)}.")
        return columns

    def _numeric(self, name: str, values: Vector, baseline: float | None) -> _Column:
        span, step = float(np.ptp(values)), 1.0
        if baseline is None:
            far = np.abs(values).min() > _FAR * span
            baseline = float(values.min()) if far else 0.0
        if span and not _ORDINARY_RANGES[0] <= span <= _ORDINARY_RANGES[1]:
            step = 10.0 ** math.floor(math.log10(span))
            self.notes.append(f"Hazard ratios of {name!r} are for an increase of {step:g}.")
        return _Column(name, name, values, baseline, step)


def _require_estimable(
    data: Dataset, panel: PanelData, graph: Graph, transition: int, columns: list[_Column]
) -> None:
    """Refuse covariates that are constant or collinear wherever the transition can happen."""
    source, label = graph.sources[transition], graph.labels[transition]
    at_risk = graph.reachable[panel.origins, source] & graph.reachable[source, panel.destinations]
    names = [column.name for column in columns]
    values = np.column_stack([column.values[at_risk] for column in columns])
    with located(f"wherever the transition {label} can happen"):
        screen_predictors(data, names, values, panel.weights[at_risk])


# The maximum of Q, which is a Poisson regression for each transition.
#
# For one transition, Q = Σ N log λ − T λ over the groups of intervals, with log λ = θᵀw. Lange
# (1995) calls this M-step intractable; we solve it by inner iterations, so that EM can be compared.
#
# All the regressions are solved together. Every matrix here but `covariates` has a row for each
# transition.

_SLOWEST = 1e-40
"""A rate whose maximum is zero is held here, so that its logarithm stays finite."""
_MOST_STEPS = 100
"""The slowest case is a hazard ratio that runs to zero. Its gain shrinks by a factor of about e at
each step, and so reaches `_ROUNDING` in about 35 steps."""
_ROUNDING = 1e-15
"""Newton's method stops at a gain in Q of this much for each transition made: rounding error."""
_RIDGE = 1e-13
"""Added to a Hessian that is scaled to a unit diagonal. That Hessian becomes singular when a hazard
ratio runs to zero, and this outweighs its rounding error."""


def maximise(
    coefficients: Matrix, free: Mask, covariates: Matrix, moves: Matrix, exposures: Matrix
) -> Matrix:
    """The coefficients, with Q maximised over those that are `free`. The first column is log λ.

    `covariates` has a row for each group of intervals. `moves` and `exposures` have a column for
    each, which holds the expected N and T.
    """
    coefficients = coefficients.copy()
    events, exposure = moves.sum(axis=1), exposures.sum(axis=1)

    # Given the other coefficients, log λ has a closed form: scale the rates until Σ T λ = Σ N.
    if len(rows := np.flatnonzero(free[:, 0] & (exposure > 0))):
        log_rates = _log_rates(coefficients[rows], covariates, exposures[rows])
        highest = log_rates.max(axis=1)
        shares = exposures[rows] / exposure[rows, None]
        fitted = (shares * np.exp(log_rates - highest[:, None])).sum(axis=1)
        observed = np.maximum(events[rows] / exposure[rows], _SLOWEST)
        coefficients[rows, 0] += np.log(observed / fitted) - highest

    rows = np.flatnonzero(free[:, 1:].any(axis=1) & (events > _SLOWEST * exposure))
    for _ in range(_MOST_STEPS):
        if not len(rows):
            break
        steps, gains = _newton_steps(
            coefficients[rows], free[rows], covariates, moves[rows], exposures[rows]
        )
        coefficients[rows] += steps
        rows = rows[gains > _ROUNDING * events[rows]]
    return coefficients


def _log_rates(coefficients: Matrix, covariates: Matrix, exposures: Matrix) -> Matrix:
    """θᵀw, or −∞ for a group with no time at risk, whose rate might otherwise overflow."""
    return np.where(exposures > 0, coefficients @ covariates.T, -np.inf)


def _newton_steps(
    coefficients: Matrix, free: Mask, covariates: Matrix, moves: Matrix, exposures: Matrix
) -> tuple[Matrix, Vector]:
    """Each transition's step, and its gain gᵀH⁻¹g.

    If the full step would raise some log-rate by m, it is shortened by log(1 + m)/m. Then Q is
    sure to rise, with no search, and convergence is still quadratic.
    """
    fitted = exposures * np.exp(_log_rates(coefficients, covariates, exposures))
    gradients = (moves - fitted) @ covariates
    hessians = np.array([(covariates.T * each) @ covariates for each in fitted])
    # A coefficient that is not free gets a scale of zero, and so does not move.
    scales = free / np.sqrt(hessians.diagonal(axis1=1, axis2=2) + np.finfo(float).tiny)
    scaled = scales[:, :, None] * hessians * scales[:, None] + _RIDGE * np.eye(free.shape[1])
    steps = scales * np.linalg.solve(scaled, (scales * gradients)[:, :, None])[:, :, 0]
    rises = _log_rates(steps, covariates, exposures).max(axis=1, initial=np.finfo(float).tiny)
    return steps * (np.log1p(rises) / rises)[:, None], (gradients * steps).sum(axis=1)
