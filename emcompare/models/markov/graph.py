"""The states of a chain, and the transitions allowed between them."""

import re
from collections.abc import Sequence

import numpy as np

from emcompare.datasets.cells import as_number, fold
from emcompare.errors import InputError, unknown
from emcompare.foundation.arrays import Indices, Mask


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
