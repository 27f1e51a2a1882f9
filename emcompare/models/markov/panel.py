"""The states and transitions of a chain, and the intervals between visits at which it is seen."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from emcompare.datasets.cells import as_number, fold, spell
from emcompare.datasets.dataset import Dataset
from emcompare.errors import InputError, unknown
from emcompare.foundation.arrays import Indices, Mask, Vector
from emcompare.models.shared.grouping import Grouping
from emcompare.models.shared.screening import left_out


class Graph:
    """Transition e leads from state `sources[e]` to state `targets[e]`, in the order given."""

    def __init__(self, transitions: Sequence[Sequence[str]]) -> None:
        self.states: list[str] = []
        self._numbers: dict[str, int] = {}
        pairs: list[tuple[int, int]] = []
        for given in transitions:
            shown = f"transitions: [{', '.join(map(str, given))}]"
            if len(given) != 2:
                raise InputError(f"{shown} should be a pair of states, [from, to]")
            pair = self._add_state(str(given[0])), self._add_state(str(given[1]))
            if pair[0] == pair[1]:
                raise InputError(f"{shown} is no move; staying is always allowed, so leave it out")
            if pair in pairs:
                raise InputError(f"{shown} is listed twice")
            pairs.append(pair)
        if not pairs:
            raise InputError("transitions: should list at least one pair of states, [from, to]")
        self.sources: Indices = np.array([source for source, _ in pairs])
        self.targets: Indices = np.array([target for _, target in pairs])

        joint = "->" if any("-" in state for state in self.states) else "-"
        self.labels = [
            self.states[source] + joint + self.states[target] for source, target in pairs
        ]

        self.distance = np.where(np.eye(len(self.states)), 0, np.inf)
        """The fewest transitions that lead from one state to another."""
        self.distance[self.sources, self.targets] = 1
        for via in range(len(self.states)):
            detour = self.distance[:, via, None] + self.distance[via]
            self.distance = np.minimum(self.distance, detour)
        self.reachable: Mask = np.isfinite(self.distance)
        self.absorbing: Mask = self.reachable.sum(axis=1) == 1

    def state(self, name: str) -> int:
        """The number of the state with this name, or -1.

        Failing a match of the text, 0.50 matches 0.5, because YAML drops such a zero.
        """
        if (key := _key(name)) in self._numbers:
            return self._numbers[key]
        if (value := as_number(key)) is None:
            return -1
        equal = [number for other, number in self._numbers.items() if as_number(other) == value]
        return equal[0] if len(equal) == 1 else -1

    def transition(self, key: str) -> int:
        """The number of the transition written as "1-2" or "1->2"."""
        readings = {
            (self.state(key[:at]), self.state(key[at + len(joint) :]))
            for joint in ("-", "->")
            for at in range(len(key))
            if key.startswith(joint, at)
        }
        pairs = zip(self.sources.tolist(), self.targets.tolist(), strict=True)
        found = [number for number, pair in enumerate(pairs) if pair in readings]
        if not found:
            raise InputError(unknown("transition", key, self.labels))
        if len(found) > 1:
            meanings = " or ".join(repr(self.labels[number]) for number in found)
            raise InputError(f"{key!r} is ambiguous; write {meanings}")
        return found[0]

    def _add_state(self, name: str) -> int:
        number = self._numbers.setdefault(_key(name), len(self.states))
        if number == len(self.states):
            self.states.append(name)
        return number


def _key(name: str) -> str:
    """A name without its letter case and stray spaces, in which 2.0 is 2 but 1.10 is not 1.1."""
    return re.sub(r"^(-?\d+)\.0+$", r"\1", fold(name))


@dataclass(frozen=True)
class PanelData:
    """Each array has an element for each interval between two successive visits of a subject."""

    subjects: Indices
    """The subject, as its level in `Dataset.factor`."""
    origins: Indices
    destinations: Indices
    lengths: Vector
    weights: Vector
    rows: Indices
    """The row of the data at which the interval ends."""
    covariate_rows: dict[str, Indices]
    """For each covariate, the row whose value holds through the interval."""
    grouping: Grouping
    """The subjects that contribute an interval, for the bootstrap."""
    unit: str | None
    """The unit of the lengths, if the times were dates."""
    notes: list[str]


def read_panel(
    data: Dataset, subject: str, time: str, state: str, covariates: Sequence[str], graph: Graph
) -> PanelData:
    """Sort the visits and pair them. Whatever cannot be used is refused, or noted."""
    if len({subject, time, state}) < 3:
        raise InputError("subject, time and state should be three different columns")
    visits = _Visits(data, subject, time, state, graph)
    follows = visits.subjects[1:] == visits.subjects[:-1]
    starts = np.flatnonzero(follows)
    visits.check_moves(starts)

    alone = ~(np.append(follows, False) | np.append(False, follows))
    notes = visits.notes + left_out(alone.sum(), "of subjects who were seen only once")
    repeated = visits.times[starts] == visits.times[starts + 1]
    notes += left_out(repeated.sum(), "with the same subject, time and state as another")
    starts = starts[~repeated]
    absorbed = graph.absorbing[visits.states[starts]]
    notes += left_out(absorbed.sum(), "of subjects already seen in an absorbing state")
    starts = starts[~absorbed]
    if not len(starts):
        raise InputError(
            f"{data.source}: no subject in column {subject!r} is seen at two times, the first "
            "in a state that can be left, so there is nothing to estimate the rates from"
        )

    latest = {name: visits.latest_record(name) for name in covariates}
    for name, record in latest.items():
        known = record[starts] >= 0
        if not known.any():
            raise InputError(f"{data.source}: covariate {name!r} is missing at every interval")
        if not known.all():
            notes.append(f"Left out {_intervals(~known)} with no value of {name!r} yet recorded.")
        starts = starts[known]
    for name, record in latest.items():
        if (carried := record[starts] < starts).any():
            notes.append(
                f"{name!r} is missing at the start of {_intervals(carried)}; "
                "the subject's last recorded value was used."
            )
    return PanelData(
        subjects=visits.subjects[starts],
        origins=visits.states[starts],
        destinations=visits.states[starts + 1],
        lengths=visits.times[starts + 1] - visits.times[starts],
        weights=visits.weights[starts],
        rows=visits.rows[starts + 1],
        covariate_rows={name: visits.rows[record[starts]] for name, record in latest.items()},
        grouping=visits.grouping(starts),
        unit=visits.unit,
        notes=notes,
    )


def review_graph(data: Dataset, panel: PanelData, graph: Graph) -> list[str]:
    """Note the rates that the data say little about, and refuse those they say nothing about."""
    seen = np.zeros_like(graph.reachable)
    seen[panel.origins, panel.destinations] = True
    # Whether some subject can have been in state r, and later in state s, within one interval.
    passable = graph.reachable.T @ seen @ graph.reachable.T
    notes = []
    for number, name in enumerate(graph.states):
        if graph.absorbing[number]:
            continue
        if not passable[number, number]:
            raise InputError(
                f"{data.source}: no subject can have spent time in state {name!r}, so the rates "
                "out of it cannot be estimated; remove its transitions"
            )
        if not seen[:, number].any():
            notes.append(
                f"No interval ends in state {name!r}, so the rates out of it may have no finite "
                "maximum."
            )
    return notes + [
        f"No subject can have made the transition {label}, so its rate has its maximum at zero."
        for label, possible in zip(
            graph.labels, passable[graph.sources, graph.targets], strict=True
        )
        if not possible
    ]


class _Visits:
    """The usable rows, in order of subject and then of time."""

    def __init__(self, data: Dataset, subject: str, time: str, state: str, graph: Graph) -> None:
        self._data, self._graph = data, graph
        usable = data.weights > 0
        self.notes = left_out((~usable).sum(), "with a frequency of zero")
        for role, name in (("subject", subject), ("time", time), ("state", state)):
            blank = usable & ~data.filled([name])
            self.notes += left_out(blank.sum(), f"with no {role}")
            usable &= ~blank
        rows = np.flatnonzero(usable)
        if not len(rows):
            raise InputError(f"{data.source}: no row has a subject, a time and a state")
        subjects, self._names = data.factor(subject)
        times, self.unit = data.take(time, rows).times(time)
        order = np.lexsort((times, subjects[rows]))
        self.rows, self.times = rows[order], times[order]
        self.subjects, self.weights = subjects[self.rows], data.weights[self.rows]

        codes, levels = data.labels(state)
        self.states = np.array([graph.state(level) for level in levels])[codes[self.rows]]
        for visit in np.flatnonzero(self.states < 0)[:1]:
            raise self._fault(
                visit,
                f"is in state {levels[codes[self.rows[visit]]]!r}, which is in none of the "
                f"transitions; their states are {', '.join(graph.states)}",
            )
        self._check_spellings([levels[code] for code in np.unique(codes[self.rows])], state)

    def check_moves(self, starts: Indices) -> None:
        """Refuse a pair of successive visits that no path of the chain could give."""
        states, names, ends = self.states, self._graph.states, starts + 1
        for end in ends[self.weights[starts] != self.weights[ends]][:1]:
            raise self._fault(
                end,
                f"has a frequency of {spell(self.weights[end])} here and of "
                f"{spell(self.weights[end - 1])} at the visit before; a frequency counts whole "
                "histories, so it must be the same in all the rows of a subject",
            )
        at_once = (self.times[starts] == self.times[ends]) & (states[starts] != states[ends])
        for end in ends[at_once][:1]:
            raise self._fault(
                end,
                f"is in state {names[states[end]]!r}, but also in state "
                f"{names[states[end - 1]]!r} at the same time",
            )
        for end in ends[~self._graph.reachable[states[starts], states[ends]]][:1]:
            raise self._fault(
                end,
                f"moves from state {names[states[end - 1]]!r} to state {names[states[end]]!r}, "
                "but no sequence of the transitions leads there; correct the data, or add the "
                "transition",
            )

    def grouping(self, starts: Indices) -> Grouping:
        """The subjects of the intervals that begin at these visits, with all their usable rows."""
        codes, frequencies = np.full(len(self._data), -1), np.zeros(len(self._names))
        codes[self.rows] = self.subjects
        frequencies[self.subjects[starts]] = self.weights[starts]
        return Grouping(codes, frequencies)

    def latest_record(self, name: str) -> Indices:
        """For each visit, the subject's latest visit so far with a value in a column, or -1."""
        blank = ~self._data.filled([name])[self.rows]
        latest = np.maximum.accumulate(np.where(blank, -1, np.arange(len(blank))))
        return np.where(self.subjects[latest] == self.subjects, latest, -1)

    def _check_spellings(self, levels: list[str], column: str) -> None:
        """Note spellings such as 1 and 1.0 that match one state, and refuse 1.1 and 1.10."""
        first: dict[int, str] = {}
        for level in levels:
            other, value = first.setdefault(self._graph.state(level), level), as_number(level)
            if other == level or value is None:
                continue
            if not value.is_integer():
                raise InputError(
                    f"{self._data.source}: column {column!r} has both {other!r} and {level!r}, but "
                    "the transitions have only one such state. If they are two, put them in "
                    "quotation marks in `transitions`; if they are one, write them in one way"
                )
            self.notes.append(f"Took {other!r} and {level!r} in column {column!r} as one state.")

    def _fault(self, visit: int, what: str) -> InputError:
        subject = self._names[self.subjects[visit]]
        return InputError(f"{self._data.where(self.rows[visit])}: subject {subject} {what}")


def _intervals(chosen: Mask) -> str:
    return f"{chosen.sum()} interval{'' if chosen.sum() == 1 else 's'}"
