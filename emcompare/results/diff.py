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

    Statuses and iteration counts must be equal, unless the config gives an algorithm a `band`.
    Log-likelihoods and estimates must agree to 1e-6, or with a band to 1e-3. The scoreboard's
    verdicts must be equal, except those that rounding error can change. Times are never compared.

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
        elif moved := _moved(was, now, _ESTIMATE_TOLERANCE if now.kind is Kind.INTERIOR else None):
            yield f"the maximum: {moved}"
    bands = {each.label: each.band for each in new.algorithms}
    before, after = (
        {(run.label, run.start, run.replicate): run for run in case.runs} for case in (old, new)
    )
    for key in {**before, **after}:
        label, start, replicate = key
        where = f"{label}, start {start}, replicate {replicate}" if new.repeated else label
        if key not in before or key not in after:
            yield f"{where} is {'new' if key in after else 'gone'}"
        elif drift := _run_drift(before[key], after[key], bands[label]):
            yield f"{where}: {drift}"


def _run_drift(old: Run, new: Run, band: float) -> str | None:
    if old.status != new.status:
        return f"the status was {old.status!r} and is {new.status!r}"
    allowed = math.ceil(band * old.iterations)
    if abs(new.iterations - old.iterations) > allowed:
        limit = f" (the band allows ±{allowed})" if band else ""
        return f"{old.iterations} iterations became {new.iterations}{limit}"
    return _moved(old, new, _BANDED_ESTIMATE_TOLERANCE if band else _ESTIMATE_TOLERANCE)


def _moved(old: Run | Best, new: Run | Best, tolerance: float | None) -> str | None:
    """A sentence on how ℓ changed, or if `tolerance` is given, on how an estimate changed."""
    allowed = max(_LOGLIK_TOLERANCE, tolerance or 0, 1e-12 * abs(old.loglik))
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
