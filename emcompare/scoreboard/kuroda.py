"""Kuroda, Sakakihara and Geng (2008), on Aitken's δ² for log-linear models."""

from collections.abc import Iterator

import numpy as np

from emcompare.foundation.arrays import Vector
from emcompare.reports.document import Cell, Table, number
from emcompare.results.schema import Case
from emcompare.scoreboard.claims import (
    ABOUT,
    Cause,
    Claim,
    Experiments,
    Printed,
    data_of,
    listed,
    near,
    numbers,
    pattern,
    within,
)

TITLE = "Kuroda, Sakakihara and Geng (2008): Aitken's δ² for log-linear models"
EXPERIMENTS = ("infant_survival", "two_by_two")

_AITKEN = "Aitken δ²"
_OTHER_DATA = "The printed fits do not come from the printed data, so neither do the counts."


def claims(found: Experiments, printed: Printed) -> Iterator[Claim]:
    name, cases = "infant_survival", found["infant_survival"].cases
    for case, block in zip(cases, printed["table_2"], strict=True):
        assert case.fitted is not None
        ours = [cell for row in case.fitted.rows for cell in row if isinstance(cell, float)]
        cells = np.array(block["cells"])
        evidence = (
            "The printed probabilities are not the fit of the paper's Table 1. They sum to "
            f"{cells.sum():.4f}, and when rescaled to 1 they give ℓ = "
            f"{_loglik(case, cells / cells.sum()):.2f}, whereas the maximum is "
            f"{case.best.loglik:.2f}."
        )
        claim = numbers(name, f"Table 2 {case.name}", block["cells"], ours, ".4f")
        yield claim.explained_by(Cause.SLIP, evidence)
    counts = {}
    for key, label in (("em", "EM or ECM"), ("aitken", _AITKEN)):
        theirs = [block[key] for block in printed["table_2"]]
        counts[key] = [case.run(label).iterations for case in cases]
        claim = numbers(name, f"Table 2, iterations of {label}", theirs, counts[key], "g")
        yield claim.explained_by(Cause.SLIP, _OTHER_DATA)
    gains, about = np.divide(counts["em"], counts["aitken"]).tolist(), printed["gains"]["example_1"]
    yield pattern(
        name,
        "Example 1, Aitken's gain",
        f"about {about:g} for all five models",
        listed(gains, ".1f"),
        within(about, gains, ABOUT * about),
        f"each ratio of iterations is within {ABOUT:.0%} of {about:g}.",
    ).explained_by(Cause.SLIP, _OTHER_DATA)
    yield from _example_2(found, printed["table_3"], *printed["gains"]["example_2"])


def _example_2(found: Experiments, table: Printed, least: float, most: float) -> Iterator[Claim]:
    name, (em, aitken) = "two_by_two", _table_3(found)
    yield numbers(name, "Table 3, iterates of EM", table["em"], em, "g")
    reason = "Aitken's δ² magnifies rounding error in its last iterations."
    claim = near(name, "Table 3, extrapolates of Aitken", table["aitken"], aitken, "g", 3, reason)
    yield claim.subject_to_rounding()
    ours, theirs = np.divide(em, aitken), np.divide(table["em"], table["aitken"])
    yield pattern(
        name,
        "Example 2, Aitken's gain",
        f"between {least:g} and {most:g}",
        f"{ours.min():.1f} to {ours.max():.1f}",
        least <= ours.min() and ours.max() <= most,
        "each ratio of iterations is in that range.",
    ).explained_by(
        Cause.SLIP, f"The paper's own Table 3 gives {theirs.min():.1f} to {theirs.max():.1f}."
    )


def exhibits(found: Experiments, printed: Printed) -> Iterator[Table]:
    em, aitken = _table_3(found)
    columns = printed["table_3"]["em"], em, printed["table_3"]["aitken"], aitken
    rows: list[list[Cell]] = [
        [case.name, *(number(count, "d") for count in counts)]
        for case, *counts in zip(found["two_by_two"].cases, *columns, strict=True)
    ]
    yield Table(
        "kuroda-table-3",
        "The paper's Table 3, with our iterations counted in the paper's way.",
        [
            "Total (split)",
            *((name, each) for name in ("EM", _AITKEN) for each in ("printed", "ours")),
        ],
        rows,
        "EM's count includes the start. Aitken's count is of extrapolated points, the first of "
        "which needs two EM steps.",
    )


def _table_3(found: Experiments) -> tuple[list[int], list[int]]:
    cases = found["two_by_two"].cases
    em = [case.run("EM").iterations + 1 for case in cases]
    return em, [case.run(_AITKEN).iterations - 1 for case in cases]


def _loglik(case: Case, cells: Vector) -> float:
    """Σ n log p for any table of probabilities, whether or not it lies in a model."""
    data, table = data_of(case), cells.reshape(2, 2, 2)
    codes = np.column_stack([data.factor(name)[0] for name in data.names])
    margins = [table[tuple(slice(None) if code < 0 else code for code in row)] for row in codes]
    return float(data.weights @ np.log([margin.sum() for margin in margins]))
