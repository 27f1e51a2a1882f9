"""A panel of subjects whose Markov chains are seen at irregular visits."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from emcompare.datasets.dataset import Dataset
from emcompare.errors import InputError, located
from emcompare.foundation.arrays import Indices, Matrix, Vector
from emcompare.foundation.settings import Count, Name, Positive, Share
from emcompare.models.markov.graph import Graph
from emcompare.parameters.blocks import read_vector

Covariate = Literal["treated", "marker"]
_COVARIATES: tuple[Covariate, ...] = ("treated", "marker")
_PERSISTENCE = 0.7
"""The correlation of the marker at successive visits."""
_MOST_MOVES = 10_000


def simulate(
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
