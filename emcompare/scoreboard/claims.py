"""Printed numbers beside ours: the verdict on them, and the table that shows them.

A `Pair` is one printed number and ours. A `Claim` is the verdict on some pairs, or on a statement.
An `Exhibit` is one table, figure or passage of a paper, with its claims. The same pairs go to
`numbers` for the verdict and to `side_by_side` for the table, so the two cannot disagree.

The verdict always comes from the run. The cause of a difference is our own diagnosis, which each
paper's module attaches together with its evidence.
"""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from enum import StrEnum
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from emcompare.config.data_source import open_source
from emcompare.config.schema import DatasetSpec
from emcompare.datasets.dataset import Dataset
from emcompare.foundation.settings import parse
from emcompare.reports.document import NOTHING, Cell, Figure, Number, Table, Tone
from emcompare.results.results import Experiment
from emcompare.results.schema import Case

Experiments: TypeAlias = Mapping[str, Experiment]
Printed: TypeAlias = Mapping[str, Any]
Values: TypeAlias = float | Sequence[float] | NDArray[Any]

ABOUT = 0.2
"""How far, relatively, a ratio may be from one that a paper gives as "about". It is a judgement."""


class Verdict(StrEnum):
    EXACT = "exact"
    CLOSE = "close"
    PATTERN = "pattern"
    DIFFERS = "differs"


class Cause(StrEnum):
    """Why a printed result differs from ours."""

    SLIP = "a slip in the paper"
    DATA = "unavailable data"
    ROUNDING = "rounding error"
    UNEXPLAINED = "unexplained"


class Pair(NamedTuple):
    """A printed number and ours, each written in the paper's `form`. None is an empty cell."""

    printed: float | None = None
    ours: float | None = None
    form: str = "g"
    frames: tuple[str, str] = ("{}", "{}")
    """What surrounds each of the two, such as parentheses or the mark of a footnote."""

    @property
    def texts(self) -> list[str]:
        return [
            NOTHING if value is None else frame.format(formatted(value, self.form))
            for value, frame in zip((self.printed, self.ours), self.frames, strict=True)
        ]

    @property
    def differs(self) -> bool:
        return len(set(self.texts)) > 1


class Claim(NamedTuple):
    """One printed result, ours, and the verdict."""

    experiment: str
    result: str
    printed: str
    ours: str
    verdict: Verdict
    reason: str = ""
    cause: Cause | None = None
    """Why it differs. It is None for every other verdict."""
    set_by_rounding: bool = False
    """Whether rounding error may change the verdict. It is set where benchmarks/rounding.py sees
    that happen, and for other claims about the same digits."""

    def explained_by(self, cause: Cause, evidence: str = "") -> "Claim":
        """The claim with this cause and evidence if it differs, and otherwise as it is."""
        if self.verdict is not Verdict.DIFFERS:
            return self
        return self._replace(cause=cause, reason=f"{self.reason} {evidence}".strip())

    def subject_to_rounding(self) -> "Claim":
        """The claim, marked as one whose verdict may be different on another processor."""
        reason = f"{self.reason} Rounding error may change this verdict.".strip()
        return self.explained_by(Cause.ROUNDING)._replace(reason=reason, set_by_rounding=True)


class OwnCheck(NamedTuple):
    """A test of our own, of something that no paper prints. It is not counted in the tally."""

    experiment: str
    result: str
    expected: str
    ours: str
    passed: bool

    @property
    def outcome(self) -> str:
        return "passed" if self.passed else "failed"


class Exhibit(NamedTuple):
    """One table, figure or passage of a paper, and our version of it."""

    name: str
    """As the paper numbers it: "Table 1", or "§2.1"."""
    subject: str
    says: str
    """What the paper says or shows there, in our words."""
    claims: Sequence[Claim]
    shown: Sequence[Table | Figure] = ()


def paired(printed: Values, ours: Values, form: str = "g") -> list[Pair]:
    """The values side by side. Where one list is the shorter, its cells are empty."""
    sides = (np.atleast_1d(each).astype(float).tolist() for each in (printed, ours))
    return [Pair(theirs, mine, form) for theirs, mine in itertools.zip_longest(*sides)]


def side_by_side(
    name: str,
    caption: str,
    header: Sequence[str],
    rows: Iterable[Sequence[Cell | Pair]],
    note: str = "",
) -> Table:
    """A paper's table, in which each column of pairs becomes two, and each difference is marked."""

    def cells(cell: Cell | Pair) -> list[Cell]:
        if not isinstance(cell, Pair):
            return [cell]
        printed, ours = cell.texts
        tone: Tone = "marked" if cell.differs else ""
        return [Number(printed, cell.printed), Number(ours, cell.ours, tone)]

    rows, names = list(rows), list[str | tuple[str, str]]()
    for title, cell in zip(header, rows[0], strict=True):
        names += [(title, "printed"), (title, "ours")] if isinstance(cell, Pair) else [title]
    body = [[each for cell in row for each in cells(cell)] for row in rows]
    return Table(name, caption, names, body, note)


def formatted(values: Values, form: str = "g") -> str:
    """The numbers in one form. As in the papers, a `g` form never has an exponent."""
    texts = [f"{value:z{form}}" for value in np.atleast_1d(values).astype(float).tolist()]
    if form.endswith("g"):
        texts = [np.format_float_positional(float(text), trim="-") for text in texts]
    return ", ".join(texts)


def within(printed: Values, ours: Values, band: Values) -> bool:
    """Whether each of ours is within `band` of the printed value, and within half of that value."""
    theirs = np.asarray(printed, float)
    reach = np.where(theirs == 0, band, np.minimum(band, np.abs(theirs) / 2))
    return bool(np.all(np.abs(theirs - ours) <= reach))


def numbers(
    experiment: str, result: str, pairs: Sequence[Pair], band: float = 0.0, reason: str = ""
) -> Claim:
    """Exact if no pair differs. Otherwise `near` judges them."""
    if any(pair.differs for pair in pairs):
        return near(experiment, result, pairs, band, reason)
    return Claim(experiment, result, *sides(pairs), Verdict.EXACT)


def near(
    experiment: str, result: str, pairs: Sequence[Pair], band: float, reason: str = ""
) -> Claim:
    """Close if all lie within `band`. It is never exact, so it suits digits that match by luck."""
    shown = experiment, result, *sides(pairs)
    if any(None in (pair.printed, pair.ours) for pair in pairs):
        return Claim(*shown, Verdict.DIFFERS, f"The lengths differ. {reason}", Cause.UNEXPLAINED)
    theirs, mine = as_arrays(pairs)
    apart = np.array([pair.differs for pair in pairs])
    tally = f"{np.sum(~apart)} of the {len(pairs)} match. " if 0 < apart.sum() < len(pairs) else ""
    gap = formatted(np.abs(theirs - mine).max(), pairs[0].form)
    size = f"{'The largest gap is' if len(pairs) > 1 else 'The gap is'} {gap}"
    size += f", and we allow {formatted(band, '.3g')}." if band else "."
    verdict = Verdict.CLOSE if within(theirs[apart], mine[apart], band) else Verdict.DIFFERS
    return Claim(*shown, verdict, f"{tally}{size} {reason}".strip()).explained_by(Cause.UNEXPLAINED)


def as_arrays(pairs: Sequence[Pair]) -> NDArray[Any]:
    """The printed values in one row, and ours in another."""
    return np.array([(pair.printed, pair.ours) for pair in pairs], float).T


def sides(pairs: Sequence[Pair]) -> tuple[str, str]:
    """The printed values as one text, and ours as another."""
    printed, ours = (
        ", ".join(text for pair in pairs if (text := pair.texts[side]) != NOTHING)
        for side in (0, 1)
    )
    return printed, ours


def pattern(
    experiment: str, result: str, printed: str, ours: str, holds: bool | np.bool_, test: str
) -> Claim:
    """For a claim made in words, in a figure, or on unavailable data. `test` says what `holds`."""
    verdict = Verdict.PATTERN if holds else Verdict.DIFFERS
    claim = Claim(experiment, result, printed, ours, verdict, f"We test that {test}")
    return claim.explained_by(Cause.UNEXPLAINED)


def recovery(experiment: str, result: str, case: Case) -> OwnCheck:
    """Whether the estimates from simulated data lie near the values that generated them."""
    errors, estimate = case.standard_errors[0].values, case.best.estimate
    worst = max(abs(value - case.truth[name]) / errors[name] for name, value in estimate.items())
    return OwnCheck(
        experiment, result, "within 3 standard errors", f"within {worst:.1f}", worst < 3
    )


def data_of(case: Case) -> Dataset:
    """The bundled or simulated data of a case, rebuilt from its saved settings."""
    spec = parse(DatasetSpec, case.settings["dataset"])
    return open_source(spec, Path(), case.settings["seed"]).samples[0]
