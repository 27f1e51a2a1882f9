"""A printed result beside ours, and the two ways of reaching a verdict on it."""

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

_MOST_SHOWN = 5


class Verdict(StrEnum):
    EXACT = "exact"
    CLOSE = "close"
    PATTERN = "pattern"
    DIFFERS = "differs"


class Claim(NamedTuple):
    experiment: str
    result: str
    printed: str
    ours: str
    verdict: Verdict
    reason: str = ""


def listed(values: float | Sequence[float], form: str = "g") -> str:
    shown = [f"{value:{form}}" for value in np.atleast_1d(values).tolist()]
    if len(shown) > _MOST_SHOWN:
        return f"{', '.join(shown[:3])}, ... ({len(shown)} values)"
    return ", ".join(shown)


def numbers(
    experiment: str,
    result: str,
    printed: float | Sequence[float],
    ours: float | Sequence[float],
    form: str,
    band: float = 0.0,
    reason: str = "",
) -> Claim:
    """Exact if ours print as theirs do in this `form`, close if all lie within `band`."""
    theirs, mine = np.atleast_1d(printed).astype(float), np.atleast_1d(ours).astype(float)
    shown = experiment, result, listed(printed, form), listed(ours, form)
    if len(theirs) != len(mine):
        return Claim(*shown, Verdict.DIFFERS, f"The lengths differ. {reason}")
    matches = sum(f"{a:{form}}" == f"{b:{form}}" for a, b in zip(theirs, mine, strict=True))
    if matches == len(theirs):
        return Claim(*shown, Verdict.EXACT)
    gap = float(np.abs(theirs - mine).max())
    tally = f"{matches} of {len(theirs)} match. " if matches else ""
    size = f"{'The largest gap is' if len(theirs) > 1 else 'The gap is'} {gap:.3g}"
    size += f", against a band of {band:.3g}." if band else "."
    verdict = Verdict.CLOSE if gap <= band else Verdict.DIFFERS
    return Claim(*shown, verdict, f"{tally}{size} {reason}".strip())


def pattern(
    experiment: str, result: str, printed: str, ours: str, holds: bool | np.bool_, test: str
) -> Claim:
    """For a claim that can be tested only on other data, or on another machine."""
    verdict = Verdict.PATTERN if holds else Verdict.DIFFERS
    return Claim(experiment, result, printed, ours, verdict, f"Test: {test}")


def recovery(experiment: str, result: str, case: Case) -> Claim:
    """Whether the estimates from simulated data lie near the values that generated them."""
    errors, estimate = case.standard_errors[0].values, case.best.estimate
    worst = max(abs(value - case.truth[name]) / errors[name] for name, value in estimate.items())
    ours, test = f"within {worst:.1f} standard errors", "each is within 3 standard errors."
    return pattern(experiment, result, "recovered", ours, worst < 3, test)


def data_of(case: Case) -> Dataset:
    """The bundled or simulated data of a case, made again from its saved settings."""
    spec = parse(DatasetSpec, case.settings["dataset"])
    return open_source(spec, Path(), case.settings["seed"]).samples[0]
