"""Jamshidian and Jennrich (2000), on standard errors."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from emcompare.reports.inference import digits_lost
from emcompare.results.results import Experiment
from emcompare.results.schema import Case
from emcompare.scoreboard.claims import (
    Cause,
    Claim,
    Experiments,
    Printed,
    listed,
    near,
    numbers,
    pattern,
    within,
)

TITLE = "Jamshidian and Jennrich (2000): standard errors"
EXPERIMENTS = ("errors_simple", "errors_poisson", "errors_covariance")

_METHODS = ("RES", "REM", "FDM", "SEM8", "SEM12")
_FDM_INCREMENT = 1e-7
_STAND_IN = "The paper's data are unavailable, and these figures vary with the sample."
_ROUNDING_BAND = 1.5
"""The digits allowed to a precision that rounding error limits, as for RES and REM: a judgement."""
_SAMPLE_BAND = 1.0
"""The digits allowed to any other precision on a stand-in sample. It too is a judgement."""


def claims(found: Experiments, printed: Printed) -> Iterator[Claim]:
    yield from _simple_example(found["errors_simple"], printed["simple"])
    for name, table, section in (("errors_poisson", 1, "§5.3"), ("errors_covariance", 3, "§5.4")):
        for example, row in printed[name].items():
            case = found[name].case(example)
            judge = _on_a_stand_in if case.stand_in else _on_the_same_data
            yield from judge(name, case, row, table, section)
        yield _growth(name, found[name].cases, printed[name], table + 1)
        claim = _worst_estimate(name, found[name].cases, printed[name], section)
        # In §5.3 the worst error is that of RES or REM, whose digits rounding error sets.
        if name == "errors_poisson":
            yield claim.subject_to_rounding()
        else:
            yield claim.explained_by(Cause.DATA, _STAND_IN)


def _worst_estimate(name: str, cases: list[Case], rows: Printed, section: str) -> Claim:
    """The largest gap between PRE and its estimate, over the examples and methods of a section."""
    ours = np.abs([np.subtract(_read(e, "pre"), _read(e, "pre_estimate")) for e in cases]).max()
    theirs = np.abs([np.subtract(row["pre"], row["estimate"]) for row in rows.values()]).max()
    return pattern(
        name,
        f"{section}, the worst error of PRE's estimate",
        f"{theirs:.1f}",
        f"{ours:.1f}",
        round(ours, 1) <= round(theirs, 1),
        "ours is no larger than the printed one.",
    )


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
        result = f"{lead}: {words} of RES, REM"
        yield near(
            name, result, theirs[:2], ours[:2], ".1f", _ROUNDING_BAND, ""
        ).subject_to_rounding()
        result = f"{lead}: {words} of FDM, SEM8, SEM12"
        yield numbers(name, result, theirs[2:], ours[2:], ".1f", 0.2).subject_to_rounding()
    increments = _read(case, "median_increment", _METHODS[3:])
    yield numbers(
        name, f"Table {table + 1}, {case.name.lower()}", row["increments"], increments, ".1g"
    )
    theirs, ours = row["lost"], _lost(case)
    result = f"{section}, digits lost by REM"
    yield near(name, result, theirs[0], ours[0], ".1f", 0.2, "").subject_to_rounding()
    result = f"{section}, digits lost by FDM, SEM8, SEM12"
    reason = "The paper does not say which matrix norm it uses."
    yield numbers(name, result, theirs[1:], ours[1:], ".1f", 0.2, reason).subject_to_rounding()


def _on_a_stand_in(
    name: str, case: Case, row: Printed, table: int, section: str
) -> Iterator[Claim]:
    example, ours = f"{case.name.lower()} (stand-in)", _read(case, "pre")
    res, rem, fdm, sem8, sem12 = ours
    bands = [_ROUNDING_BAND] * 2 + [_SAMPLE_BAND] * 3
    yield pattern(
        name,
        f"Table {table}, {example}: λmax; PRE of {', '.join(_METHODS)}",
        f"{row['rate']:.4f}; {listed(row['pre'], '.1f')}",
        f"{case.em_rate:.4f}; {listed(ours, '.1f')}",
        min(res, rem) > fdm > sem12 >= sem8 and within(row["pre"], ours, bands),
        f"the methods rank as printed, with RES and REM within {_ROUNDING_BAND:g} digits of the "
        f"printed PRE and the others within {_SAMPLE_BAND:g}. We do not test λmax.",
    ).explained_by(Cause.DATA, _STAND_IN)
    if "lost" in row:
        result, lost = f"{section}, digits lost by REM, FDM, SEM8, SEM12 (stand-in)", _lost(case)
        shown = listed(row["lost"], ".1f"), listed(lost, ".1f")
        holds = within(row["lost"], lost, _SAMPLE_BAND)
        claim = pattern(name, result, *shown, holds, f"each is within {_SAMPLE_BAND:g} digit.")
        yield claim.explained_by(Cause.DATA, _STAND_IN)


def _growth(name: str, cases: list[Case], rows: Printed, table: int) -> Claim:
    """The examples come in order of λmax, and SEM's increments are said to grow with it."""
    theirs = [row["increments"] for row in rows.values()]
    ours = [_read(case, "median_increment", _METHODS[3:]) for case in cases]
    printed, mine = (
        "; ".join(listed(column, ".1g") for column in zip(*each, strict=True))
        for each in (theirs, ours)
    )
    return pattern(
        name,
        f"Table {table}, increments of SEM8; of SEM12, from fast EM to slow (with stand-ins)",
        printed,
        mine,
        np.all(np.diff(ours, axis=0) > 0) and np.min(ours) > _FDM_INCREMENT,
        f"both grow as EM slows, and that all exceed FDM's increment of {_FDM_INCREMENT:g}.",
    ).explained_by(Cause.DATA, _STAND_IN)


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
    pre = [_read(case, "pre", ("SEM12",))[0] for case in ends]
    about = "The paper gives these values as approximate."
    yield numbers(name, "Figure 2, PRE of SEM12", printed["sem12_pre"], pre, ".1f", 0.25, about)
    plotted = [case for variance, case in by_variance.items() if low <= variance <= high]
    yield from _levels(name, plotted, printed)
    yield from _magnification(name, by_variance, printed["digits_lost"])
    digits = [_read(case, "jacobian_digits", ("FDM",))[0] for case in by_variance.values()]
    half = len(digits) // 2
    yield pattern(
        name,
        "Figure 4, FDM's Jacobian from slow EM to fast",
        "loses precision",
        f"{digits[0]:.1f} to {digits[-1]:.1f} digits",
        min(digits[:half]) > max(digits[half:]),
        "its precision in the slower half of the cases always exceeds that in the faster half.",
    ).subject_to_rounding()
    bends = [_bend(case) for case in by_variance.values()]
    yield pattern(
        name,
        "Figure 1, the bend of EM's map from slow EM to fast",
        "grows",
        f"{bends[0]:.1e} to {bends[-1]:.1e}",
        all(a < b for a, b in itertools.pairwise(bends)),
        "the largest second difference of the map grows with σ².",
    )


def _levels(name: str, cases: list[Case], printed: Printed) -> Iterator[Claim]:
    """Figure 2: two curves are said to keep to a level, and the third to vary around one."""
    for label, level in (printed["always_about"] | printed["varies_around"]).items():
        pre = [_read(case, "pre", (label,))[0] for case in cases]
        words, subject, tested = "always about", "every value", pre
        if label in printed["varies_around"]:
            words, subject, tested = "varies around", "the median", [float(np.median(pre))]
        yield pattern(
            name,
            f"Figure 2, PRE of {label}",
            f"{words} {level:g}",
            f"{np.median(pre):.1f} ({min(pre):.1f} to {max(pre):.1f})",
            within(level, tested, _ROUNDING_BAND),
            f"{subject} is within {_ROUNDING_BAND:g} digits of the printed level.",
        ).subject_to_rounding()


def _magnification(name: str, by_variance: dict[float, Case], ends: Printed) -> Iterator[Claim]:
    """Figure 3: the digits lost, against −log₁₀(1/Ṁ − 1) of eq. 9."""
    labels, (low, high) = ("REM", "FDM", "SEM12"), map(float, ends)
    lost = {
        variance: np.array([digits_lost(case.errors(label)) for label in labels], float)
        for variance, case in by_variance.items()
        if low <= variance <= high
    }
    ours = [float(lost[variance].mean()) for variance in (low, high)]
    result = f"Figure 3, digits lost at σ² = {low:g}, {high:g}"
    yield numbers(name, result, list(ends.values()), ours, ".0f")
    rates = {variance: by_variance[variance].em_rate or math.nan for variance in lost}
    miss = np.abs([lost[each] + np.log10(1 / rate - 1) for each, rate in rates.items()]).max()
    yield pattern(
        name,
        f"Figure 3, digits lost by {', '.join(labels)} against eq. 9",
        "all on the curve",
        f"within {miss:.3f} digits",
        miss < 0.05,
        "each is within 0.05 digits of the curve.",
    ).subject_to_rounding()


def _bend(case: Case) -> float:
    assert case.diagnosis is not None
    return float(np.abs(np.diff(np.array(case.diagnosis.map_curve)[:, 1], 2)).max())
