"""Jamshidian and Jennrich (2000), on standard errors."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from emcompare.foundation.arrays import Vector
from emcompare.reports.document import Cell, Figure, Panel, Series
from emcompare.reports.inference import digits_lost
from emcompare.results.schema import Case, StandardErrors
from emcompare.scoreboard.claims import (
    Cause,
    Claim,
    Exhibit,
    Experiments,
    Pair,
    Printed,
    as_arrays,
    near,
    numbers,
    paired,
    pattern,
    side_by_side,
    sides,
    within,
)

TITLE = "Jamshidian and Jennrich (2000): standard errors"
EXPERIMENTS = ("errors_simple", "errors_poisson", "errors_covariance")
NOTATION = (
    "RES and REM apply Richardson extrapolation to the score and to the EM map. FDM takes forward "
    "differences of the map. SEM8 and SEM12 are supplemented EM with tolerances 1e-8 and 1e-12. "
    "PRE is the number of correct digits in a covariance matrix, and λmax is EM's rate of "
    "convergence. Figures 1 to 4 concern an example with one parameter, in which EM slows down as "
    "σ² falls."
)

_SIMPLE = "errors_simple"
_METHODS = ("RES", "REM", "FDM", "SEM8", "SEM12")
_FDM_INCREMENT = 1e-7
_STAND_IN = "The paper's data are unavailable, and these figures vary with the sample."
_ROUNDING_BAND = 1.5
"""The digits allowed to a precision that rounding error limits, as for RES and REM: a judgement."""
_SAMPLE_BAND = 1.0
"""The digits allowed to any other precision on a stand-in sample. It too is a judgement."""


Sweep: TypeAlias = dict[float, Case]
"""The cases of §5.2, by σ²."""


def exhibits(found: Experiments, printed: Printed) -> Iterator[Exhibit]:
    sweep = {case.varied["model.variance"]: case for case in found["errors_simple"].cases}
    yield _figure_1(sweep)
    yield _figure_2(sweep, printed["simple"])
    yield _figure_3(sweep, printed["simple"]["digits_lost"])
    yield _figure_4(sweep)
    for name, table, section, subject in (
        ("errors_poisson", 1, "§5.3", "Poisson mixtures"),
        ("errors_covariance", 3, "§5.4", "covariances"),
    ):
        examples = [(found[name].case(example), row) for example, row in printed[name].items()]
        yield _precisions(name, examples, table, section, subject)
        yield _increments(name, examples, table + 1, subject)


def _read(case: Case, field: str, labels: tuple[str, ...] = _METHODS) -> list[float]:
    """A field for each method. As in the paper, a precision that is negative or undefined is 0."""
    return [max(getattr(case.errors(label), field) or 0.0, 0.0) for label in labels]


def _example(case: Case) -> str:
    return case.name.removeprefix("Example ") + " (stand-in)" * bool(case.stand_in)


def _precisions(
    name: str, examples: list[tuple[Case, Printed]], table: int, section: str, subject: str
) -> Exhibit:
    """Table 1 or 3, and what the text beside it says of the digits lost."""
    claims, errors, rows = list[Claim](), [], list[list[Cell | Pair]]()
    for case, row in examples:
        rate = Pair(row["rate"], case.em_rate or math.nan, ".4f")
        pre = paired(row["pre"], _read(case, "pre"), ".1f")
        estimate = paired(row["estimate"], _read(case, "pre_estimate"), ".1f")
        rows.append([_example(case), rate, *pre])
        rows.append(["", Pair(), *(each._replace(frames=("({})", "({})")) for each in estimate)])
        errors.append(as_arrays(pre) - as_arrays(estimate))
        lead = f"Table {table}, {case.name.lower()}"
        if case.stand_in:
            claims.append(_on_a_stand_in(name, lead, rate, pre))
        else:
            claims += _on_the_same_data(name, lead, rate, pre, estimate)
        if "lost" in row:
            claims += _losses(name, section, case, row["lost"])
    theirs, ours = np.abs(errors).max(axis=(0, 2)).round(1)
    result = f"{section}, the worst error of PRE's estimate"
    test = "ours is no larger than the printed one."
    worst = pattern(name, result, f"{theirs:.1f}", f"{ours:.1f}", ours <= theirs, test)
    # In §5.3 the worst error is that of RES or REM, whose digits rounding error sets.
    in_5_3 = name == "errors_poisson"
    claims.append(
        worst.subject_to_rounding() if in_5_3 else worst.explained_by(Cause.DATA, _STAND_IN)
    )
    shown = side_by_side(
        f"jamshidian-jennrich-table-{table}",
        "PRE of each method, and below it in parentheses the estimate of PRE.",
        ["Example", "λmax", *_METHODS],
        rows,
        "As in the paper, a negative precision is shown as 0.0. On a stand-in the digits differ, "
        "and rounding error sets those of RES and REM on any data.",
    )
    says = (
        "RES and REM are the most precise, then FDM, then SEM12 and SEM8. All lose digits as EM "
        "slows down, and the asymmetry of the computed matrix estimates PRE well."
    )
    return Exhibit(f"Table {table}", f"precision on {subject}", says, claims, [shown])


def _on_the_same_data(
    name: str, lead: str, rate: Pair, pre: list[Pair], estimate: list[Pair]
) -> Iterator[Claim]:
    yield numbers(name, f"{lead}: λmax", [rate])
    for words, pairs in (("PRE", pre), ("estimated PRE", estimate)):
        result = f"{lead}: {words} of RES, REM"
        yield near(name, result, pairs[:2], _ROUNDING_BAND).subject_to_rounding()
        result = f"{lead}: {words} of FDM, SEM8, SEM12"
        yield numbers(name, result, pairs[2:], 0.2).subject_to_rounding()


def _on_a_stand_in(name: str, lead: str, rate: Pair, pre: list[Pair]) -> Claim:
    theirs, ours = as_arrays(pre)
    res, rem, fdm, sem8, sem12 = ours
    bands = [_ROUNDING_BAND] * 2 + [_SAMPLE_BAND] * 3
    printed, mine = map("; ".join, zip(rate.texts, sides(pre), strict=True))
    return pattern(
        name,
        f"{lead} (stand-in): λmax; PRE of {', '.join(_METHODS)}",
        printed,
        mine,
        min(res, rem) > fdm > sem12 >= sem8 and within(theirs, ours, bands),
        f"the methods rank as printed, with RES and REM within {_ROUNDING_BAND:g} digits of the "
        f"printed PRE and the others within {_SAMPLE_BAND:g}. We do not test λmax.",
    ).explained_by(Cause.DATA, _STAND_IN)


def _losses(name: str, section: str, case: Case, printed: list[float]) -> Iterator[Claim]:
    """The digits lost between the Jacobian of EM's map and the covariance matrix."""
    ours = np.array([digits_lost(case.errors(label)) for label in _METHODS[1:]], float)
    lost, lead = paired(printed, ours, ".1f"), f"{section}, digits lost by"
    if case.stand_in:
        result = f"{lead} REM, FDM, SEM8, SEM12 (stand-in)"
        test = f"each is within {_SAMPLE_BAND:g} digit."
        claim = pattern(name, result, *sides(lost), within(printed, ours, _SAMPLE_BAND), test)
        yield claim.explained_by(Cause.DATA, _STAND_IN)
    else:
        reason = "The paper does not say which matrix norm it uses."
        yield near(name, f"{lead} REM", lost[:1], 0.2).subject_to_rounding()
        yield numbers(name, f"{lead} FDM, SEM8, SEM12", lost[1:], 0.2, reason).subject_to_rounding()


def _increments(
    name: str, examples: list[tuple[Case, Printed]], table: int, subject: str
) -> Exhibit:
    """Table 2 or 4. The examples come in order of λmax, and the increments are said to grow."""
    cases = [case for case, _ in examples]
    ours = [_read(case, "median_increment", _METHODS[3:]) for case in cases]
    rows = [
        paired(row["increments"], mine, ".1g")
        for (_, row), mine in zip(examples, ours, strict=True)
    ]
    claims = [
        numbers(name, f"Table {table}, {case.name.lower()}", pairs)
        for case, pairs in zip(cases, rows, strict=True)
        if not case.stand_in
    ]
    printed, mine = map("; ".join, zip(*map(sides, zip(*rows, strict=True)), strict=True))
    growth = pattern(
        name,
        f"Table {table}, increments of SEM8; of SEM12, from fast EM to slow (with stand-ins)",
        printed,
        mine,
        np.all(np.diff(ours, axis=0) > 0) and np.min(ours) > _FDM_INCREMENT,
        f"both grow as EM slows, and that all exceed FDM's increment of {_FDM_INCREMENT:g}.",
    )
    claims.append(growth.explained_by(Cause.DATA, _STAND_IN))
    shown = side_by_side(
        f"jamshidian-jennrich-table-{table}",
        "The median relative increment of SEM's finite differences.",
        ["Example", *_METHODS[3:]],
        ([_example(case), *pairs] for case, pairs in zip(cases, rows, strict=True)),
    )
    says = "SEM is imprecise because its increments are large, and they grow as EM slows down."
    return Exhibit(f"Table {table}", f"SEM's increments on {subject}", says, claims, [shown])


def _between(sweep: Sweep, low: float, high: float) -> Sweep:
    return {variance: case for variance, case in sweep.items() if low <= variance <= high}


def _curves(
    sweep: Sweep, labels: tuple[str, ...], read: Callable[[StandardErrors], float | None]
) -> list[Series]:
    """A line against σ² for each method."""
    x, found = np.array(list(sweep)), [[case.errors(e) for case in sweep.values()] for e in labels]
    return [Series(e[0].label, x, np.array(list(map(read, e)), float), e[0].method) for e in found]


def _figure(number: int, caption: str, *panels: Panel) -> list[Figure]:
    return [Figure(f"jamshidian-jennrich-figure-{number}", caption, panels, len(panels))]


def _figure_1(sweep: Sweep) -> Exhibit:
    maps = {variance: _map(case) for variance, case in sweep.items()}
    bends = [np.abs(np.diff(mapped, 2)).max() for _, mapped in maps.values()]
    claim = pattern(
        _SIMPLE,
        "Figure 1, the bend of EM's map from slow EM to fast",
        "grows",
        f"{bends[0]:.1e} to {bends[-1]:.1e}",
        all(a < b for a, b in itertools.pairwise(bends)),
        "the largest second difference of the map grows with σ².",
    )
    series = [Series(f"σ² = {each:g}", *maps[each], "em") for each in (0.05, 0.2, 1)]
    diagonal = Series("M(θ) = θ", series[0].x, series[0].x)
    caption = "Our EM map M for three values of σ². The paper does not say which it plots."
    says = (
        "Three EM maps cross the 45° line at the estimate. The slower EM is, the straighter its "
        "map, so that forward differences have less truncation error."
    )
    figure = _figure(1, caption, Panel("θ", "M(θ)", [diagonal, *series]))
    return Exhibit("Figure 1", "EM's map", says, [claim], figure)


def _figure_2(sweep: Sweep, printed: Printed) -> Exhibit:
    ends, claims = {variance: sweep[variance] for variance in printed["variances"]}, []
    for (variance, case), theirs in zip(ends.items(), printed["rates"], strict=True):
        rate = Pair(theirs, case.em_rate or math.nan, f".{len(str(theirs)) - 2}f")
        claims.append(numbers(_SIMPLE, f"§5.2, EM's rate at σ² = {variance}", [rate]))
    (sem8,) = _curves(ends, ("SEM8",), lambda each: each.median_increment)
    increments = paired(printed["sem8_increments"], sem8.y, ".3f")
    claims.append(numbers(_SIMPLE, "§5.2, increments of SEM8", increments))
    plotted = _between(sweep, *ends)
    precisions = _curves(plotted, ("RES", "REM", "FDM", "SEM12"), lambda each: each.pre)
    pre = {each.label: each.y for each in precisions}
    sem12 = paired(printed["sem12_pre"], pre["SEM12"][[0, -1]], ".1f")
    about = "The paper gives these values as approximate."
    claims.append(numbers(_SIMPLE, "Figure 2, PRE of SEM12", sem12, 0.25, about))
    for label, level in (printed["always_about"] | printed["varies_around"]).items():
        words, subject, tested = "always about", "every value", pre[label]
        if label in printed["varies_around"]:
            words, subject = "varies around", "the median"
            tested = np.median(pre[label], keepdims=True)
        claim = pattern(
            _SIMPLE,
            f"Figure 2, PRE of {label}",
            f"{words} {level:g}",
            f"{np.median(pre[label]):.1f} ({pre[label].min():.1f} to {pre[label].max():.1f})",
            within(level, tested, _ROUNDING_BAND),
            f"{subject} is within {_ROUNDING_BAND:g} digits of the printed level.",
        )
        claims.append(claim.subject_to_rounding())
    variances = _curves(plotted, _METHODS[:4], lambda each: each.values["theta"] ** 2)
    figure = _figure(
        2,
        "Our estimates of the variance V, and their precision. σ² is on a logarithmic scale.",
        Panel("σ²", "V", variances, "(a)", log_x=True),
        Panel("σ²", "PRE", precisions, "(b)", log_x=True),
    )
    says = (
        "In (a), RES, REM and FDM lie on the true V, while SEM8 falls well below it when EM is "
        "slow. In (b), from the top: RES is flat, REM is jagged, FDM is flat, and SEM12 rises "
        "with σ²."
    )
    return Exhibit("Figure 2", "precision as EM slows", says, claims, figure)


def _figure_3(sweep: Sweep, ends: Printed) -> Exhibit:
    labels, (low, high) = ("REM", "FDM", "SEM12"), map(float, ends)
    plotted = _between(sweep, low, high)
    curves = _curves(plotted, labels, digits_lost)
    rates = np.array([case.em_rate for case in plotted.values()], float)
    theory = Series("Eq. 9", curves[0].x, -np.log10(1 / rates - 1))
    lost = np.array([each.y for each in curves])
    miss = np.abs(lost - theory.y).max()
    claims = [
        numbers(
            _SIMPLE,
            f"Figure 3, digits lost at σ² = {low:g}, {high:g}",
            paired(list(ends.values()), lost.mean(axis=0)[[0, -1]], ".0f"),
        ),
        pattern(
            _SIMPLE,
            f"Figure 3, digits lost by {', '.join(labels)} against eq. 9",
            "all on the curve",
            f"within {max(miss, 0.01):.2f} digits",
            miss < 0.05,
            "each is within 0.05 digits of the curve.",
        ).subject_to_rounding(),
    ]
    caption = "The digits that our methods lose, and eq. 9. σ² is on a logarithmic scale."
    figure = _figure(3, caption, Panel("σ²", "Digits lost", [theory, *curves], log_x=True))
    says = (
        "The digits lost between the Jacobian of EM's map and V lie on the curve "
        "−log₁₀(1/λmax − 1) of eq. 9, for all three methods that use the map."
    )
    return Exhibit("Figure 3", "error magnification", says, claims, figure)


def _figure_4(sweep: Sweep) -> Exhibit:
    curves = _curves(sweep, ("FDM",), lambda each: each.jacobian_digits)
    digits, half = curves[0].y, len(sweep) // 2
    claim = pattern(
        _SIMPLE,
        "Figure 4, FDM's Jacobian from slow EM to fast",
        "loses precision",
        f"{digits[0]:.1f} to {digits[-1]:.1f} digits",
        digits[:half].min() > digits[half:].max(),
        "its precision in the slower half of the cases always exceeds that in the faster half.",
    ).subject_to_rounding()
    caption = "The correct digits in our FDM's Jacobian. σ² is on a logarithmic scale."
    figure = _figure(4, caption, Panel("σ²", "Digits", curves, log_x=True))
    says = "Forward differences find the Jacobian of EM's map more precisely when EM is slow."
    return Exhibit("Figure 4", "FDM's self-adjustment", says, [claim], figure)


def _map(case: Case) -> tuple[Vector, Vector]:
    """θ on a grid, and M(θ)."""
    assert case.diagnosis is not None
    theta, mapped = np.array(case.diagnosis.map_curve).T
    return theta, mapped
