"""Data seen only coarsely: censored times, partly classified tables and panels of visits."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from scipy.special import softmax

from emcompare.datasets.dataset import Dataset
from emcompare.errors import InputError, located
from emcompare.foundation.arrays import Indices, Matrix, Vector
from emcompare.foundation.settings import Count, Fraction, Name, NonNegative, Positive, Share, Whole
from emcompare.models.loglinear.table import (
    UNCLASSIFIED,
    ContingencyTable,
    GeneratingClass,
    merge_rows,
    require_small_table,
)
from emcompare.models.markov.panel import Graph
from emcompare.parameters.blocks import read_vector

Covariate = Literal["treated", "marker"]
_COVARIATES: tuple[Covariate, ...] = ("treated", "marker")
_PERSISTENCE = 0.7
"""The correlation of the marker at successive visits."""
_MOST_MOVES = 10_000


def censored_exponential(
    rng: np.random.Generator, rows: Count, mean: Positive, censored: Fraction
) -> Dataset:
    """Columns `time` and `event`, with the expected share `censored` of the times cut short."""
    lifetimes = rng.exponential(mean, rows)
    limits = rng.exponential(mean * (1 - censored) / censored, rows)
    columns = {"time": np.minimum(lifetimes, limits), "event": (lifetimes <= limits).astype(float)}
    return Dataset(columns, "simulated data", truth={"mean": mean})


def interval_censored(
    rng: np.random.Generator,
    rows: Count,
    shape: Positive = 1.5,
    scale: Positive = 1.0,
    visits: Count = 3,
    exact: Share = 0.0,
    decimals: Whole | None = None,
) -> Dataset:
    """Columns `left` and `right`: the inspections on each side of a time, or 0, or empty.

    Each row is inspected `visits` times, uniformly up to twice the scale; one visit gives current
    status data. The share `exact` of the times is seen exactly. Rounding to `decimals` makes ties.
    """
    times = scale * rng.weibull(shape, (rows, 1))
    inspections = rng.uniform(0, 2 * scale, (rows, visits))
    if decimals is not None:
        unit = 10**decimals
        times, inspections = np.ceil(times * unit) / unit, np.ceil(inspections * unit) / unit
    left = inspections.max(axis=1, where=inspections < times, initial=0)
    right = inspections.min(axis=1, where=inspections >= times, initial=np.inf)
    seen = rng.random(rows) < exact
    left[seen] = right[seen] = times[seen, 0]
    right[np.isinf(right)] = np.nan
    return Dataset({"left": left, "right": right}, "simulated data")


def loglinear(
    rng: np.random.Generator,
    rows: Count,
    levels: Annotated[list[Annotated[int, Field(ge=2)]], Field(min_length=1)],
    generators: list[list[Name]] | None = None,
    strength: NonNegative = 0.5,
    missing: Share = 0.3,
) -> Dataset:
    """Classify `rows` cases by factors x1, x2, ..., whose levels are numbered from 1.

    The log-probabilities are a sum of normal terms, one for each generator (by default, the
    model is saturated), with standard deviation `strength` in every cell. Each factor of each
    case is then unclassified with probability `missing`, completely at random.
    """
    sizes = {f"x{number}": size for number, size in enumerate(levels, 1)}
    require_small_table(sizes)
    table = ContingencyTable(
        {name: [str(n + 1) for n in range(size)] for name, size in sizes.items()}
    )
    no_rows = Dataset(dict.fromkeys(sizes, np.empty(0)), "simulated data")
    logs = GeneratingClass.named(table, no_rows, generators).random_logs(rng)
    probabilities = softmax(strength * logs)

    counts = rng.multinomial(rows, probabilities)
    codes, cases = table.codes(np.flatnonzero(counts)), counts[counts > 0].astype(float)
    for axis in range(len(levels)):
        hidden, lost = codes.copy(), rng.binomial(cases.astype(int), missing)
        hidden[:, axis] = UNCLASSIFIED
        codes, cases = merge_rows(table, np.vstack([codes, hidden]), np.append(cases - lost, lost))

    # A level that no case shows gets a row with no cases, so that the table keeps its shape.
    for axis, size in enumerate(levels):
        unseen = np.setdiff1d(np.arange(size), codes[:, axis])
        fillers = np.full((len(unseen), len(levels)), UNCLASSIFIED)
        fillers[:, axis] = unseen
        codes, cases = np.vstack([codes, fillers]), np.append(cases, np.zeros(len(unseen)))

    values = np.where(codes == UNCLASSIFIED, np.nan, codes + 1.0)
    return Dataset(
        dict(zip(sizes, values.T, strict=True)),
        source="simulated data",
        frequencies=cases,
        truth=dict(zip(table.cell_names(), probabilities.tolist(), strict=True)),
    )


def markov(
    rng: np.random.Generator,
    subjects: Count,
    transitions: list[list[Name]],
    rates: list[Positive],
    hazard_ratios: dict[Name, dict[Covariate, Positive]] | None = None,
    visits: Annotated[int, Field(ge=2)] = 8,
    spacing: Positive = 1.0,
    jitter: Share = 0.5,
    initial: list[Name] | None = None,
) -> Dataset:
    """Columns subject, time, state, treated and marker, with a row for each visit.

    Each subject starts at time 0 in one of the `initial` states (by default the first one named),
    and is seen `visits` times, or until found in an absorbing state. The gaps are uniform within
    `spacing` × (1 ± `jitter`). `treated` is 0 or 1 at all visits; `marker` is standard normal, and
    changes at each visit. `rates` hold where both are zero, and `hazard_ratios` multiply them,
    as in {"1-2": {"treated": 0.5}}.
    """
    graph = Graph(transitions)
    base = read_vector("rates", rates, len(graph.labels))
    truth = {f"rate[{label}]": rate for label, rate in zip(graph.labels, rates, strict=True)}
    ratios = np.ones((len(_COVARIATES), len(base)))
    for key, own in (hazard_ratios or {}).items():
        with located("hazard_ratios"):
            transition = graph.transition(key)
        for name, ratio in own.items():
            ratios[_COVARIATES.index(name), transition] = ratio
    for transition, label in enumerate(graph.labels):
        for name, ratio in zip(_COVARIATES, ratios[:, transition].tolist(), strict=True):
            truth[f"hazard_ratio[{label},{name}]"] = ratio
    entries = [graph.state(str(name)) for name in initial or graph.states[:1]]
    if min(entries) < 0:
        raise InputError(f"initial: the states are {', '.join(graph.states)}, not {initial}")

    subject, time = np.arange(1.0, subjects + 1), np.zeros(subjects)
    state = rng.choice(entries, subjects)
    covariates = np.column_stack([rng.integers(2, size=subjects), rng.normal(size=subjects)])
    seen = [(subject, time, state, covariates)]
    for _ in range(visits - 1):
        followed = ~graph.absorbing[state]
        subject, time, state, covariates = (column[followed] for column in seen[-1])
        gaps = spacing * rng.uniform(1 - jitter, 1 + jitter, len(state))
        state = _evolve(rng, graph, state, base * np.exp(covariates @ np.log(ratios)), gaps)
        shocks = rng.normal(0, np.sqrt(1 - _PERSISTENCE**2), len(state))
        covariates[:, 1] = _PERSISTENCE * covariates[:, 1] + shocks
        seen.append((subject, time + gaps, state, covariates))

    subject, time, state, covariates = map(np.concatenate, zip(*seen, strict=True))
    columns = {"subject": subject, "time": time, "state": _names(graph)[state]}
    columns |= dict(zip(_COVARIATES, covariates.T, strict=True))
    order = np.argsort(subject, kind="stable")
    return Dataset(
        {name: column[order] for name, column in columns.items()}, "simulated data", truth=truth
    )


def _evolve(
    rng: np.random.Generator, graph: Graph, states: Indices, rates: Matrix, gaps: Vector
) -> Indices:
    """Each subject's state at its next visit. The transition with the earliest time is made."""
    states, left, moving = states.copy(), gaps.copy(), np.arange(len(states))
    for _ in range(_MOST_MOVES):
        waits = rng.exponential(1 / rates[moving])
        waits[states[moving, None] != graph.sources] = np.inf
        left[moving] -= waits.min(axis=1)
        in_time = left[moving] > 0
        moving = moving[in_time]
        if not len(moving):
            return states
        states[moving] = graph.targets[waits.argmin(axis=1)[in_time]]
    raise InputError(f"rates: a subject moves over {_MOST_MOVES} times between two visits")


def _names(graph: Graph) -> Vector:
    """The states as a file would give them: numbers if they all are, or else text."""
    try:
        return np.array(graph.states, dtype=float)
    except ValueError:
        return np.array(graph.states, dtype=object)
