"""Jamshidian and Jennrich (2000), on standard errors."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from emcompare.reports.inference_tables import digits_lost
from emcompare.results.results import Experiment
from emcompare.results.schema import Case
from emcompare.scoreboard.claims import Claim, Experiments, Printed, listed, numbers, pattern

TITLE = "Jamshidian and Jennrich (2000): standard errors"
EXPERIMENTS = ("errors_simple", "errors_poisson", "errors_covariance")

_METHODS = ("RES", "REM", "FDM", "SEM8", "SEM12")
_ROUNDING = "Rounding error sets these digits."


def claims(found: Experiments, printed: Printed) -> Iterator[Claim]:
    yield from _simple_example(found["errors_simple"], printed["simple"])
    for name, table, section in (("errors_poisson", 1, "§5.3"), ("errors_covariance", 3, "§5.4")):
        for example, row in printed[name].items():
            case = found[name].case(example)
            judge = _on_a_stand_in if case.stand_in else _on_the_same_data
            yield from judge(name, case, row, table, section)
        misses = [
            np.abs(np.subtract(_read(case, "pre"), _read(case, "pre_estimate"))).max()
            for case in found[name].cases
        ]
        worst = max(
            np.abs(np.subtract(r["pre"], r["estimate"])).max() for r in printed[name].values()
        )
        result, shown = f"{section}, the worst error of PRE's estimate", f"{max(misses):.1f}"
        yield pattern(name, result, f"{worst:.1f}", shown, max(misses) < 1.5, "under 1.5 digits.")


def _read(case: Case, field: str, labels: tuple[str, ...] = _METHODS) -> list[float]:
    """A field for each method. As in the paper, a precision that is negative or undefined is 0."""
    return [max(getattr(case.errors(label), field) or 0.0, 0.0) for label in labels]


def _lost(case: Case) -> list[float]:
    return np.array([digits_lost(case.errors(label)) for label in _METHODS[1:]], float).tolist()


def _on_the_same_data(
    name: str, case: Case, row: Printed, table: int, section: str
) -> Iterator[Claim]:
    lead = f"Table {table}, {case.name.lower()}"
    yield numbers(name, f"{lead}: λmax", row["rate"], case.em_rate or math.nan, ".4f")
    for key, field, words in (("pre", "pre", "PRE"), ("estimate", "pre_estimate", "estimated PRE")):
        theirs, ours = row[key], _read(case, field)
        yield numbers(
            name, f"{lead}: {words} of RES, REM", theirs[:2], ours[:2], ".1f", 1.5, _ROUNDING
        )
        result = f"{lead}: {words} of FDM, SEM8, SEM12"
        yield numbers(name, result, theirs[2:], ours[2:], ".1f", 0.2, _ROUNDING)
    increments = _read(case, "median_increment", _METHODS[3:])
    yield numbers(
        name, f"Table {table + 1}, {case.name.lower()}", row["increments"], increments, ".1g"
    )
    theirs, ours = row["lost"], _lost(case)
    yield numbers(name, f"{section}, digits lost by REM", theirs[0], ours[0], ".1f", 1.5, _ROUNDING)
    result = f"{section}, digits lost by FDM, SEM8, SEM12"
    yield numbers(name, result, theirs[1:], ours[1:], ".1f", 0.2, "The paper's norm is unstated.")


def _on_a_stand_in(
    name: str, case: Case, row: Printed, table: int, section: str
) -> Iterator[Claim]:
    example, ours = f"{case.name.lower()} (stand-in)", _read(case, "pre")
    res, rem, fdm, sem8, sem12 = ours
    yield pattern(
        name,
        f"Table {table}, {example}: λmax; PRE of {', '.join(_METHODS)}",
        f"{row['rate']:.4f}; {listed(row['pre'], '.1f')}",
        f"{case.em_rate:.4f}; {listed(ours, '.1f')}",
        min(res, rem) > fdm > sem12 >= sem8 and np.abs(np.subtract(ours, row["pre"])).max() <= 2,
        "the methods rank as printed, and each PRE is within 2 digits.",
    )
    increments = _read(case, "median_increment", _METHODS[3:])
    yield pattern(
        name,
        f"Table {table + 1}, {example}",
        listed(row["increments"]),
        listed(increments, ".1g"),
        all(0.1 <= a / b <= 10 for a, b in zip(increments, row["increments"], strict=True)),
        "each is within a factor of 10. They move in jumps of λmax, and so vary with the sample.",
    )
    if "lost" in row:
        result, lost = f"{section}, digits lost by REM, FDM, SEM8, SEM12 (stand-in)", _lost(case)
        shown = listed(row["lost"], ".1f"), listed(lost, ".1f")
        yield pattern(name, result, *shown, min(lost) > 0.5, "each loses over half a digit.")


def _simple_example(results: Experiment, printed: Printed) -> Iterator[Claim]:
    name, by_variance = "errors_simple", {c.varied["model.variance"]: c for c in results.cases}
    low, high = printed["variances"]
    ends = [by_variance[low], by_variance[high]]
    rates = [case.em_rate or math.nan for case in ends]
    for variance, theirs, ours in zip((low, high), printed["rates"], rates, strict=True):
        form = f".{len(str(theirs)) - 2}f"
        yield numbers(name, f"§5.2, EM's rate at σ² = {variance}", theirs, ours, form)
    increments = [_read(case, "median_increment", ("SEM8",))[0] for case in ends]
    yield numbers(name, "§5.2, increments of SEM8", printed["sem8_increments"], increments, ".3f")
    about = "The paper reads these off its figure."
    pre = [_read(case, "pre", ("SEM12",))[0] for case in ends]
    yield numbers(name, "Figure 2, PRE of SEM12", printed["sem12_pre"], pre, ".1f", 0.5, about)
    within = [case for variance, case in by_variance.items() if low <= variance <= high]
    for label, typical in printed["typical_pre"].items():
        median = float(np.median([_read(case, "pre", (label,)) for case in within]))
        yield numbers(name, f"Figure 2, median PRE of {label}", typical, median, ".1f", 0.5, about)
    lost = [digits_lost(by_variance[v].errors("FDM")) or 0.0 for v in printed["digits_lost"]]
    theirs = list(printed["digits_lost"].values())
    yield numbers(
        name, "Figure 3, digits lost at σ² = 0.01, 1", theirs, np.abs(lost).tolist(), ".0f"
    )
    digits = [_read(case, "jacobian_digits", ("FDM",))[0] for case in by_variance.values()]
    yield pattern(
        name,
        "Figure 4, FDM's Jacobian from slow EM to fast",
        "loses precision",
        f"{digits[0]:.1f} to {digits[-1]:.1f} digits",
        digits[0] > digits[-1] + 1,
        "it loses over a digit.",
    )
    bends = [_bend(case) for case in by_variance.values()]
    yield pattern(
        name,
        "Figure 1, the bend of EM's map from slow EM to fast",
        "grows",
        f"{bends[0]:.1e} to {bends[-1]:.1e}",
        all(a < b for a, b in itertools.pairwise(bends)),
        "the largest second difference of the map grows with σ².",
    )


def _bend(case: Case) -> float:
    assert case.diagnosis is not None
    return float(np.abs(np.diff(np.array(case.diagnosis.map_curve)[:, 1], 2)).max())
