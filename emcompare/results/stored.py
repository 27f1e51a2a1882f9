"""runs.json: the part of a summary that a regression check or a baseline needs.

It is made to be kept under version control. So it has no times, no versions and no last digits, and
it is small: one line holds all the runs of an algorithm on a case, with a list for each field, or a
single value where the runs agree.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from emcompare.foundation.arrays import Matrix
from emcompare.results.schema import TRACE_COLUMNS, Case, Run, Summary, TraceKey

_RUN_DECIMALS, _BEST_DECIMALS, _DIGITS = 7, 9, 9
"""ℓ and the estimates keep at least one more digit than `diff` or a baseline compares."""
_RATE_DECIMALS = 6
_SMALLEST_GAP = 1e-8
"""A stored curve of Δℓ ends here, above where rounding error takes over."""

_OF_SUMMARY = {"format", "name", "title", "description", "challengers", "notes"}
_NOT_OF_CASE = {"algorithms", "runs", "maxima", "starts", "diagnosis", "standard_errors", "fitted"}
_NOT_OF_RUN = {
    *("algorithm", "label", "start", "replicate", "delta_loglik", "estimate", "evaluations"),
    *("seconds", "seconds_sd", "repeats", "timed_here"),
}
_CURVE = ("iteration", "asked", "delta_loglik")


def packed(summary: Summary, traces: Mapping[TraceKey, Matrix]) -> dict[str, Any]:
    """The contents of runs.json."""
    cases = [_packed_case(case, traces) for case in summary.cases]
    return summary.model_dump(include=_OF_SUMMARY) | {"cases": cases}


def unpacked(plain: dict[str, Any]) -> tuple[dict[str, Any], dict[TraceKey, Matrix]]:
    """The contents of runs.json in the layout of summary.json, and its curves as traces."""
    cases, traces = [], {}
    for case in plain["cases"]:
        runs = []
        for entry in case["algorithms"]:
            runs += (own := _unpacked_runs(entry, case["maxima"]))
            if "curve" in entry:
                key = TraceKey(case["name"], entry["label"], own[0]["start"], own[0]["replicate"])
                traces[key] = _unpacked_curve(entry["curve"])
        algorithms = [entry | {"settings": {}} for entry in case["algorithms"]]
        starts = _rows(case["starts"])
        cases.append(case | {"algorithms": algorithms, "starts": starts, "runs": runs})
    return plain | {"versions": {}, "machine": "", "cases": cases}, traces


def _packed_case(case: Case, traces: Mapping[TraceKey, Matrix]) -> dict[str, Any]:
    """With `save: full` it keeps the estimates, and with `compact` a curve for each algorithm."""
    full = case.settings.get("save", "full") == "full"
    plain = case.model_dump(mode="json", exclude=_NOT_OF_CASE, exclude_defaults=True)
    plain |= {"truth": _shortened(case.truth) if full else {}}
    plain |= {"em_rate": _rounded(case.em_rate, _RATE_DECIMALS)}
    if case.deviance:
        plain["deviance"] |= {
            name: _rounded(getattr(case.deviance, name), _RATE_DECIMALS)
            for name in ("g_squared", "p_value")
        }
    plain["starts"] = _columns(
        [each.model_dump() | {"loglik": _digits(each.loglik, _DIGITS + 2)} for each in case.starts]
    )
    plain["maxima"] = [
        best.model_dump(mode="json", exclude_defaults=True)
        | {name: _rounded(getattr(best, name), _BEST_DECIMALS) for name in ("loglik", "log_prior")}
        | {"estimate": _shortened(best.estimate) if full else {}}
        | ({} if full else {"infinite": {}})
        for best in case.maxima
    ]
    plain["algorithms"] = []
    for contender in case.algorithms:
        runs = case.runs_of(contender.label)
        named = {"algorithm", "label", "identity", "band", "varied"}
        entry = contender.model_dump(mode="json", include=named, exclude_defaults=True)
        if runs:
            entry |= _packed_runs(runs, full)
            if not full and (trace := traces.get(TraceKey.of(case, runs[0]))) is not None:
                entry["curve"] = _packed_curve(trace)
        plain["algorithms"].append(entry)
    return plain


def _packed_runs(runs: list[Run], with_estimates: bool) -> dict[str, Any]:
    rows = [
        run.model_dump(mode="json", exclude=_NOT_OF_RUN)
        | {name: _rounded(getattr(run, name), _RUN_DECIMALS) for name in ("loglik", "log_prior")}
        for run in runs
    ]
    fields = {
        name: column
        for name, column in _columns(rows).items()
        if name == "cost" or column != Run.model_fields[name].default
    }
    counts = [len({getattr(run, name) for run in runs}) for name in ("replicate", "start")]
    if [(run.replicate, run.start) for run in runs] != list(np.ndindex(*counts)):
        fields |= {name: [getattr(run, name) for run in runs] for name in ("replicate", "start")}
    entry = {"runs": len(runs), **fields, "evaluations": _columns([r.evaluations for r in runs])}
    if with_estimates:
        entry["estimate"] = _columns([_shortened(run.estimate) for run in runs])
    return entry


def _unpacked_runs(entry: dict[str, Any], maxima: list[dict[str, Any]]) -> list[dict[str, Any]]:
    count = entry.get("runs", 0)
    fields = {name: entry[name] for name in Run.model_fields if name in entry}
    nested = {name: _rows(fields.pop(name, {}), count) for name in ("evaluations", "estimate")}
    runs = []
    for index, row in enumerate(_rows(fields, count)):
        replicate, start = divmod(index, max(count // len(maxima), 1))
        run: dict[str, Any] = {"replicate": replicate, "start": start, **row}
        run |= {"seconds": None, "timed_here": False}
        run |= {name: rows[index] for name, rows in nested.items()}
        if all(value is None for value in run["estimate"].values()):
            run["estimate"] = {}
        runs.append(run | {"delta_loglik": abs(_height(maxima[run["replicate"]]) - _height(run))})
    return runs


def _packed_curve(trace: Matrix) -> dict[str, list[float]]:
    """The iterates at which Δℓ first falls below each power of ten, and the last."""
    rows = trace[:, [TRACE_COLUMNS.index(name) for name in _CURVE]]
    rows = rows[np.isfinite(rows).all(axis=1)]
    rows[:, -1] = np.maximum(rows[:, -1], _SMALLEST_GAP)
    decades = np.minimum.accumulate(np.ceil(np.log10(rows[:, -1] / _SMALLEST_GAP)))
    keep = np.diff(decades, prepend=math.inf) < 0
    keep[-1:] |= decades[-1:] > 0
    iterations, passes, gaps = rows[keep].T.tolist()
    return {
        "iteration": [int(each) for each in iterations],
        "asked": [int(each) if each.is_integer() else round(each, 2) for each in passes],
        "log_gap": [round(math.log10(each), 1) + 0.0 for each in gaps],
    }


def _unpacked_curve(curve: dict[str, list[float]]) -> Matrix:
    columns = curve | {"delta_loglik": 10.0 ** np.array(curve["log_gap"])}
    blank = np.full(len(curve["iteration"]), math.nan)
    return np.column_stack([columns.get(name, blank) for name in TRACE_COLUMNS])


def _columns(rows: list[dict[str, Any]]) -> dict[str, Any]:
    """A list for each key, or a single value if all the rows have the same."""
    names = dict.fromkeys(name for row in rows for name in row)
    columns = {name: [row.get(name) for row in rows] for name in names}
    return {name: each if len(set(each)) > 1 else each[0] for name, each in columns.items()}


def _rows(columns: dict[str, Any], count: int | None = None) -> list[dict[str, Any]]:
    if count is None:
        lengths = (len(each) if isinstance(each, list) else 1 for each in columns.values())
        count = max(lengths, default=0)
    return [
        {name: each[index] if isinstance(each, list) else each for name, each in columns.items()}
        for index in range(count)
    ]


def _height(point: dict[str, Any]) -> float:
    parts = point["loglik"], point.get("log_prior", 0.0)
    return math.nan if None in parts else sum(parts)


def _rounded(value: float | None, decimals: int) -> float | None:
    return round(value, decimals) + 0.0 if value is not None and math.isfinite(value) else None


def _digits(value: float, digits: int) -> float | None:
    return float(f"{value:.{digits}g}") if math.isfinite(value) else None


def _shortened(values: Mapping[str, float]) -> dict[str, float | None]:
    return {name: _digits(value, _DIGITS) for name, value in values.items()}
