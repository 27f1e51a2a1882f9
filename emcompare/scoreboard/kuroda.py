"""Kuroda, Sakakihara and Geng (2008), on Aitken's δ² for log-linear models."""

from collections.abc import Iterator

import numpy as np

from emcompare.foundation.arrays import Vector
from emcompare.reports.document import Cell
from emcompare.results.schema import Case
from emcompare.scoreboard.claims import (
    ABOUT,
    Cause,
    Exhibit,
    Experiments,
    Pair,
    Printed,
    as_arrays,
    data_of,
    formatted,
    near,
    numbers,
    paired,
    pattern,
    side_by_side,
    within,
)

TITLE = "Kuroda, Sakakihara and Geng (2008): Aitken's δ² for log-linear models"
EXPERIMENTS = ("infant_survival", "two_by_two")
NOTATION = "Aitken's gain is the number of EM iterations divided by that of Aitken's δ²."

_AITKEN = "Aitken δ²"
_OTHER_DATA = "The printed fits do not come from the printed data, so neither do the counts."


def exhibits(found: Experiments, printed: Printed) -> Iterator[Exhibit]:
    cases, gains = found["infant_survival"].cases, printed["gains"]
    yield _table_1(cases[0], printed["table_1"])
    yield _table_2(cases, printed["table_2"], gains["example_1"])
    yield _table_3(found["two_by_two"].cases, printed["table_3"], *gains["example_2"])


def _table_1(case: Case, printed: list[list[int]]) -> Exhibit:
    data = data_of(case)
    factors = [data.factor(name) for name in ("clinic", "care")]
    labels = [
        [levels[code] if code >= 0 else "missing" for code in codes[::2]]
        for codes, levels in factors
    ]
    rows: list[list[Cell | Pair]] = [
        [str(clinic), str(care), *paired(theirs, ours)]
        for clinic, care, theirs, ours in zip(
            *labels, printed, data.weights.reshape(-1, 2), strict=True
        )
    ]
    header = ["Clinic", "Prenatal care", "Died", "Survived"]
    table = side_by_side("kuroda-table-1", "The counts that we fit.", header, rows)
    says = "Infants are classified three ways, and some lack their clinic or their prenatal care."
    return Exhibit("Table 1", "the data on infant survival", says, [], [table])


def _table_2(cases: list[Case], printed: list[Printed], about: float) -> Exhibit:
    name, claims = "infant_survival", []
    counts = {
        label: paired([block[key] for block in printed], [e.run(label).iterations for e in cases])
        for key, label in (("em", "EM or ECM"), ("aitken", _AITKEN))
    }
    rows: list[list[Cell | Pair]] = []
    for case, block, *iterations in zip(cases, printed, *counts.values(), strict=True):
        assert case.fitted is not None
        fit = paired(block["cells"], np.array([row[2:] for row in case.fitted.rows]).ravel(), ".4f")
        for i, (clinic, care, *_) in enumerate(case.fitted.rows):
            model, ends = (case.name, iterations) if i == 0 else ("", [Pair(), Pair()])
            rows.append([model, str(clinic), str(care), *fit[2 * i : 2 * i + 2], *ends])
        cells = np.array(block["cells"])
        evidence = (
            "The printed probabilities are not the fit of the paper's Table 1. They sum to "
            f"{cells.sum():.4f}, and when rescaled to 1 they give ℓ = "
            f"{_loglik(case, cells / cells.sum()):.2f}, whereas the maximum is "
            f"{case.best.loglik:.2f}."
        )
        claims.append(numbers(name, f"Table 2 {case.name}", fit).explained_by(Cause.SLIP, evidence))
    for label, pairs in counts.items():
        claim = numbers(name, f"Table 2, iterations of {label}", pairs)
        claims.append(claim.explained_by(Cause.SLIP, _OTHER_DATA))
    _, gains = np.divide(*map(as_arrays, counts.values()))
    claim = pattern(
        name,
        "Example 1, Aitken's gain",
        f"about {about:g} for all five models",
        formatted(gains, ".1f"),
        within(about, gains, ABOUT * about),
        f"each ratio of iterations is within {ABOUT:.0%} of {about:g}.",
    )
    claims.append(claim.explained_by(Cause.SLIP, _OTHER_DATA))
    table = side_by_side(
        "kuroda-table-2",
        "Each model's fitted probabilities, and the iterations that the two methods took.",
        ["Model", "Clinic", "Prenatal care", "Died", "Survived", *counts],
        rows,
        "Models (c) to (e) make two factors independent, given the third. Our fits are those of "
        "Table 1, and the printed ones are not, as their likelihoods below show.",
    )
    says = "On five log-linear models of Table 1, Aitken's δ² takes about half of EM's iterations."
    return Exhibit("Table 2", "five log-linear models", says, claims, [table])


def _table_3(cases: list[Case], printed: Printed, least: float, most: float) -> Exhibit:
    name = "two_by_two"
    em = paired(printed["em"], [case.run("EM").iterations + 1 for case in cases])
    aitken = paired(printed["aitken"], [case.run(_AITKEN).iterations - 1 for case in cases])
    reason = "Aitken's δ² magnifies rounding error in its last iterations."
    theirs, ours = as_arrays(em) / as_arrays(aitken)
    claims = [
        numbers(name, "Table 3, iterates of EM", em),
        near(name, "Table 3, extrapolates of Aitken", aitken, 3, reason).subject_to_rounding(),
        pattern(
            name,
            "Example 2, Aitken's gain",
            f"between {least:g} and {most:g}",
            f"{ours.min():.1f} to {ours.max():.1f}",
            least <= ours.min() and ours.max() <= most,
            "each ratio of iterations is in that range.",
        ).explained_by(
            Cause.SLIP, f"The paper's own Table 3 gives {theirs.min():.1f} to {theirs.max():.1f}."
        ),
    ]
    table = side_by_side(
        "kuroda-table-3",
        "Iterations, counted in the paper's way.",
        ["Total (n₂)", "EM", _AITKEN],
        zip((case.name for case in cases), em, aitken, strict=True),
        "EM's count includes the start. Aitken's count is of extrapolated points, the first of "
        "which needs two EM steps.",
    )
    says = (
        "EM slows down as more cases are classified by the second factor alone, and Aitken's δ² is "
        f"{least:g} to {most:g} times as fast."
    )
    return Exhibit("Table 3", "a 2 × 2 table", says, claims, [table])


def _loglik(case: Case, cells: Vector) -> float:
    """Σ n log p for any table of probabilities, whether or not it lies in a model."""
    data, table = data_of(case), cells.reshape(2, 2, 2)
    codes = np.column_stack([data.factor(name)[0] for name in data.names])
    margins = [table[tuple(slice(None) if code < 0 else code for code in row)] for row in codes]
    return float(data.weights @ np.log([margin.sum() for margin in margins]))
