"""The regression check: have counts, estimates or verdicts drifted between two sets of results?"""

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from emcompare.errors import InputError
from emcompare.results.results import experiments_in, read_summary
from emcompare.results.schema import Best, Case, Kind, Run, Summary

VERDICTS = "verdicts.json"
"""The scoreboard's verdict on each claim, in the folder that holds the papers' experiments."""
SET_BY_ROUNDING = "verdicts-set-by-rounding.json"
"""Beside it, the claims whose verdict rounding error can change. They are not compared."""

STORED_PRECISION = 1e-8
"""How far the ℓ of a stored maximum may be from its true value, apart from rounding error."""

_RATE_TOLERANCE = 1e-5
"""Reports give EM's rate of convergence to four decimals."""
_LOGLIK_TOLERANCE = 1e-6
_ESTIMATE_TOLERANCE = 1e-6
_BANDED_ESTIMATE_TOLERANCE = 1e-3
"""If rounding error can change a run's count, it can also change where the run stops."""


@dataclass(frozen=True)
class Comparison:
    """What `diff` found."""

    drifts: list[str]
    """A sentence for each difference. It is empty if nothing drifted."""
    runs: int
    """How many runs were compared."""
    not_rerun: list[str]
    """Experiments that only the old results have."""
    verdicts: int = 0
    """How many of the scoreboard's verdicts were compared. It is 0 unless both have verdicts."""


def diff(old: str | Path, new: str | Path) -> Comparison:
    """Check that a rerun gave the same results as before.

    Statuses, iterations, passes and costs must be equal, unless the config gives an algorithm a
    `band`. Log-likelihoods and estimates must agree to 1e-6, or with a band to 1e-3. The
    scoreboard's verdicts must be equal, except those that rounding error can change. Times are
    never compared.

    Parameters
    ----------
    old, new : str or path
        Folders of saved results. Each holds one experiment, or a subfolder for each of several.

    Returns
    -------
    Comparison
        `drifts` has a sentence for each difference, and is empty if there is none. `runs` and
        `verdicts` count what was compared. `not_rerun` names the experiments that only `old` has.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import emcompare
    >>> config = {"dataset": "apple_crop", "model": "normal", "algorithms": ["em"]}
    >>> with tempfile.TemporaryDirectory() as old, tempfile.TemporaryDirectory() as new:
    ...     emcompare.run(config).write(pathlib.Path(old))
    ...     emcompare.run(config | {"stop": {"max_iterations": 5}}).write(pathlib.Path(new))
    ...     print(emcompare.diff(old, new).drifts[-1])
    experiment: EM: the status was 'converged' and is 'budget'
    """
    before, after = ([read_summary(f) for f in experiments_in(Path(each))] for each in (old, new))
    baseline = {summary.name: summary for summary in before}
    if len(before) == len(after) == 1:
        baseline = {after[0].name: before[0]}
    if not any(summary.name in baseline for summary in after):
        raise InputError(f"{old} and {new} have no experiment in common")
    drifts: list[str] = []
    for summary in after:
        drifts += [
            f"{summary.name}: {each}" for each in _drifts(baseline.get(summary.name), summary)
        ]
    runs = sum(len(case.runs) for summary in after for case in summary.cases)
    not_rerun = sorted(baseline.keys() - {summary.name for summary in after})
    was, now = (_read(Path(each, VERDICTS), dict) for each in (old, new))
    unstable = [name for each in (old, new) for name in _read(Path(each, SET_BY_ROUNDING), list)]
    claims = [name for name in was | now if name not in unstable] if was and now else []
    drifts += [
        f"{claim}: the verdict was {was.get(claim, 'absent')} and is {now.get(claim, 'absent')}"
        for claim in claims
        if was.get(claim) != now.get(claim)
    ]
    return Comparison(drifts, runs, not_rerun, len(claims))


def _read(path: Path, kind: type) -> Any:
    """One of the scoreboard's JSON files, as a dict or a list. It is empty if there is no file."""
    try:
        return kind(json.loads(path.read_text(encoding="utf-8")))
    except FileNotFoundError:
        return kind()
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"{path} cannot be read as verdicts: {error}") from None


def _drifts(old: Summary | None, new: Summary) -> Iterator[str]:
    if old is None:
        yield "the old results do not have this experiment"
        return
    before, after = ({case.name: case for case in each.cases} for each in (old, new))
    for name in {**before, **after}:
        if name not in before or name not in after:
            yield f"case {name!r} is {'new' if name in after else 'gone'}"
            continue
        prefix = f"{name}: " if len(after) > 1 else ""
        yield from (prefix + each for each in _case_drifts(before[name], after[name]))


def _case_drifts(old: Case, new: Case) -> Iterator[str]:
    for was, now in zip(old.maxima, new.maxima, strict=False):
        if was.kind != now.kind:
            yield f"the best point was {was.kind.value!r} and is {now.kind.value!r}"
        elif drift := moved(was, now, _tolerance_at(now)):
            yield f"the maximum: {drift}"
    bands = {each.label: each.band for each in new.algorithms}
    before, after, counts = _runs_by_place(old), _runs_by_place(new), _comparable_counts(old, new)
    for key in {**before, **after}:
        label, start, replicate = key
        where = f"{label}, start {start}, replicate {replicate}" if new.repeated else label
        if key not in before or key not in after:
            yield f"{where} is {'new' if key in after else 'gone'}"
        elif drift := _run_drift(before[key], after[key], bands[label], counts):
            yield f"{where}: {drift}"


def _runs_by_place(case: Case) -> dict[tuple[str, int, int], Run]:
    return {(run.label, run.start, run.replicate): run for run in case.runs}


def _tolerance_at(best: Best) -> float | None:
    """Only at an interior maximum is every estimate well determined."""
    return _ESTIMATE_TOLERANCE if best.kind is Kind.INTERIOR else None


def _comparable_counts(old: Case, new: Case) -> list[str]:
    """The counts that mean the same in both cases.

    Results from before fallbacks were counted made other passes to test convergence, and the oldest
    have no cost. A cost is compared only if both were measured to the same level.
    """
    runs, counts = [*old.runs, *new.runs], ["iterations"]
    if all(run.fallbacks is not None for run in runs):
        counts.append("passes")
    if not ("cost_level" in old.settings and all("cost" in run.model_fields_set for run in runs)):
        return counts
    if old.settings.get("cost_level") == new.settings.get("cost_level"):
        counts += ["cost", "cost_in_calls"] if old.ranked_by == new.ranked_by else ["cost"]
    if old.settings.get("coarse_cost_level") == new.settings.get("coarse_cost_level"):
        counts.append("coarse_cost")
    return counts


def _run_drift(old: Run, new: Run, band: float, counts: list[str]) -> str | None:
    if old.status != new.status:
        return f"the status was {old.status!r} and is {new.status!r}"
    for name in counts:
        was, now = (
            run.evaluations[name] if name == "passes" else getattr(run, name) for run in (old, new)
        )
        allowed = math.ceil(band * (was or 0))
        if was == now or (None not in (was, now) and abs(now - was) <= allowed):
            continue
        limit = f" (the band allows ±{allowed})" if allowed else ""
        if name in ("iterations", "passes"):
            return f"{was} {name} became {now}{limit}"
        was, now = ("a miss" if each is None else each for each in (was, now))
        return f"the {name.replace('_', ' ')} was {was} and is {now}{limit}"
    return moved(old, new, _BANDED_ESTIMATE_TOLERANCE if band else _ESTIMATE_TOLERANCE)


def steadied(new: Summary, old: Summary) -> Summary:
    """A copy of `new`, with the numbers of `old` wherever they differ by too little to be drift.

    Stored runs are saved in this form, so that a rerun on another processor leaves their file as it
    was. Every count is always the new one.
    """
    steady, earlier = new.model_copy(deep=True), {case.name: case for case in old.cases}
    for case in steady.cases:
        if (before := earlier.get(case.name)) is None:
            continue
        for was, now in zip(before.maxima, case.maxima, strict=False):
            if abs(was.objective - now.objective) <= max(STORED_PRECISION, _rounding(was)):
                _keep_numbers(was, now, _tolerance_at(now))
        for first, second in zip(before.starts, case.starts, strict=False):
            if first.same_as(second):
                second.loglik = first.loglik
        runs, bands = _runs_by_place(before), {each.label: each.band for each in case.algorithms}
        for place, run in _runs_by_place(case).items():
            if place in runs:
                tolerance = _BANDED_ESTIMATE_TOLERANCE if bands[run.label] else _ESTIMATE_TOLERANCE
                _keep_numbers(runs[place], run, tolerance)
        if before.em_rate and case.em_rate and abs(before.em_rate - case.em_rate) < _RATE_TOLERANCE:
            case.em_rate = before.em_rate
    return steady


def _keep_numbers(old: Run | Best, new: Run | Best, tolerance: float | None) -> None:
    same_prior = abs(old.log_prior - new.log_prior) <= _LOGLIK_TOLERANCE
    if same_prior and not moved(old, new, tolerance):
        new.loglik, new.log_prior = old.loglik, old.log_prior
        if old.estimate.keys() == new.estimate.keys():
            new.estimate = old.estimate


def _rounding(point: Run | Best) -> float:
    return 1e-12 * abs(point.loglik)


def moved(old: Run | Best, new: Run | Best, tolerance: float | None) -> str | None:
    """A sentence on how ℓ changed, or if `tolerance` is given, on how an estimate changed."""
    allowed = max(_LOGLIK_TOLERANCE, tolerance or 0, _rounding(old))
    if abs(new.loglik - old.loglik) > allowed or math.isnan(old.loglik) != math.isnan(new.loglik):
        return f"ℓ was {old.loglik:.8f} and is {new.loglik:.8f}"
    if tolerance is None or not (old.estimate and new.estimate):
        return None
    if old.estimate.keys() != new.estimate.keys():
        return "the parameters are not the same"
    sizes = [abs(each) for each in old.estimate.values() if math.isfinite(each)]
    floor = 1e-3 * max(sizes, default=0)  # So that a zero may move by rounding.
    for name, was in old.estimate.items():
        now = new.estimate[name]
        finite = math.isfinite(was), math.isfinite(now)
        if any(finite) and not (all(finite) and abs(now - was) <= tolerance * max(abs(was), floor)):
            return f"{name} was {was:.9g} and is {now:.9g}"
    return None
