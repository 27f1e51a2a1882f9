"""A claim is one printed result beside ours. The functions here compute its verdict.

The verdict always comes from the run. The cause of a difference is our own diagnosis, which each
paper's module attaches together with its evidence.
"""

from collections.abc import Mapping, Sequence
from enum import StrEnum
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from emcompare.config.data_source import open_source
from emcompare.config.schema import DatasetSpec
from emcompare.datasets.dataset import Dataset
from emcompare.foundation.settings import parse
from emcompare.results.results import Experiment
from emcompare.results.schema import Case

Experiments: TypeAlias = Mapping[str, Experiment]
Printed: TypeAlias = Mapping[str, Any]
Values: TypeAlias = float | Sequence[float]

ABOUT = 0.2
"""How far, relatively, a ratio may be from one that a paper gives as "about". It is a judgement."""

_MOST_SHOWN = 5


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


class Check(NamedTuple):
    """A test of our own, of something that no paper prints. It is not counted in the tally."""

    experiment: str
    result: str
    expected: str
    ours: str
    passed: bool

    @property
    def outcome(self) -> str:
        return "passed" if self.passed else "failed"


def _written(values: Values, form: str) -> list[str]:
    return [f"{value:z{form}}" for value in np.atleast_1d(values).astype(float).tolist()]


def listed(values: Values, form: str = "g") -> str:
    shown = _written(values, form)
    if len(shown) > _MOST_SHOWN:
        return f"{', '.join(shown[:3])}, ... ({len(shown)} values)"
    return ", ".join(shown)


def within(printed: Values, ours: Values, band: Values) -> bool:
    """Whether each of ours is within `band` of the printed value, and within half of that value."""
    theirs = np.asarray(printed, float)
    reach = np.where(theirs == 0, band, np.minimum(band, np.abs(theirs) / 2))
    return bool(np.all(np.abs(theirs - ours) <= reach))


def numbers(
    experiment: str,
    result: str,
    printed: Values,
    ours: Values,
    form: str,
    band: float = 0.0,
    reason: str = "",
) -> Claim:
    """Exact if the values are equal when written in this `form`. Otherwise `near` judges them."""
    if _written(printed, form) == _written(ours, form):
        return Claim(experiment, result, listed(printed, form), listed(ours, form), Verdict.EXACT)
    return near(experiment, result, printed, ours, form, band, reason)


def near(
    experiment: str, result: str, printed: Values, ours: Values, form: str, band: float, reason: str
) -> Claim:
    """Close if all lie within `band`. It is never exact, so it suits digits that match by luck."""
    theirs, mine = np.atleast_1d(printed).astype(float), np.atleast_1d(ours).astype(float)
    shown = experiment, result, listed(printed, form), listed(ours, form)
    if len(theirs) != len(mine):
        return Claim(*shown, Verdict.DIFFERS, f"The lengths differ. {reason}", Cause.UNEXPLAINED)
    apart = np.array(_written(printed, form)) != _written(ours, form)
    tally = (
        f"{np.sum(~apart)} of the {len(theirs)} match. " if 0 < apart.sum() < len(theirs) else ""
    )
    gap = float(np.abs(theirs - mine).max())
    size = f"{'The largest gap is' if len(theirs) > 1 else 'The gap is'} {gap:.3g}"
    size += f", and we allow {band:.3g}." if band else "."
    close = within(theirs[apart].tolist(), mine[apart].tolist(), band)
    verdict = Verdict.CLOSE if close else Verdict.DIFFERS
    return Claim(*shown, verdict, f"{tally}{size} {reason}".strip()).explained_by(Cause.UNEXPLAINED)


def pattern(
    experiment: str, result: str, printed: str, ours: str, holds: bool | np.bool_, test: str
) -> Claim:
    """For a claim made in words, in a figure, or on unavailable data. `test` says what `holds`."""
    verdict = Verdict.PATTERN if holds else Verdict.DIFFERS
    claim = Claim(experiment, result, printed, ours, verdict, f"We test that {test}")
    return claim.explained_by(Cause.UNEXPLAINED)


def recovery(experiment: str, result: str, case: Case) -> Check:
    """Whether the estimates from simulated data lie near the values that generated them."""
    errors, estimate = case.standard_errors[0].values, case.best.estimate
    worst = max(abs(value - case.truth[name]) / errors[name] for name, value in estimate.items())
    return Check(experiment, result, "within 3 standard errors", f"within {worst:.1f}", worst < 3)


def data_of(case: Case) -> Dataset:
    """The bundled or simulated data of a case, rebuilt from its saved settings."""
    spec = parse(DatasetSpec, case.settings["dataset"])
    return open_source(spec, Path(), case.settings["seed"]).samples[0]
