"""Zhang's (2025) lecture on advanced EM."""

from collections.abc import Iterator

import numpy as np

from emcompare.results.results import Experiment
from emcompare.results.schema import Case
from emcompare.scoreboard.claims import (
    Cause,
    Claim,
    Exhibit,
    Experiments,
    OwnCheck,
    Printed,
    data_of,
    formatted,
    pattern,
    recovery,
)

TITLE = "Zhang (2025): advanced EM"
EXPERIMENTS = ("censored", "regression_ecm", "posterior_mode")
NOTATION = "The lecture's slides have no tables or numbered figures. R is the log-prior."

_LEVEL = 0.05


def exhibits(found: Experiments, printed: Printed) -> Iterator[Exhibit]:
    results = found["regression_ecm"]
    claims = [
        _another_sample(results, printed["regression"]),
        _monotone(results, results.cases[0], "ECM", "ECM never lowers ℓ"),
    ]
    says = "ECM fits a multivariate regression with missing responses, here on a simulated sample."
    yield Exhibit("ECM", "a multivariate regression", says, claims)
    results = found["posterior_mode"]
    claim = _monotone(results, results.case("prior"), "EM", "With a prior, EM never lowers ℓ + R")
    says = "With the log-prior added to Q, each step of EM raises the posterior density."
    yield Exhibit("EM with a prior", "a posterior mode", says, [claim])


def checks(found: Experiments) -> Iterator[OwnCheck]:
    """The lecture gives formulas for censored times, but neither its sample nor any number."""
    name, case = "censored", found["censored"].cases[0]
    data = data_of(case)
    events, total = data.numbers("event"), data.numbers("time").sum()
    observed = (case.algorithms[0].observed_rate or np.nan) ** 0.5  # Δℓ is a squared distance.
    for result, expected, ours in (
        ("EM's limit is Σt / r", total / events.sum(), case.run("EM").estimate["mean"]),
        ("EM's observed rate is (n − r) / n", 1 - events.mean(), observed),
    ):
        yield OwnCheck(name, result, f"{expected:.3f}", f"{ours:.3f}", abs(ours - expected) < 5e-4)
    gap = case.run("MCEM").delta_loglik
    yield OwnCheck(name, "MCEM reaches EM's limit", "Δℓ < 0.01", f"{gap:.0e}", gap < 0.01)
    yield recovery("regression_ecm", "The true β and Σ", found["regression_ecm"].cases[0])


def _another_sample(results: Experiment, printed: list[float]) -> Claim:
    """Wald's test that two estimates, from samples of one size, are of the same β and Σ."""
    from scipy.special import chdtrc

    case = results.cases[0]
    ours = list(case.run("ECM").estimate.values())
    apart, covariance = np.subtract(ours, printed), np.array(case.errors("Louis").covariance)
    p_value = chdtrc(len(ours), apart @ np.linalg.solve(2 * covariance, apart))
    return pattern(
        results.summary.name,
        "ECM's estimates of β and Σ (stand-in)",
        formatted(printed, ".3f"),
        formatted(ours, ".3f"),
        p_value > _LEVEL,
        f"the two samples could share their parameters, by Wald's test at the {_LEVEL:.0%} level "
        f"(p = {p_value:.2f}).",
    ).explained_by(Cause.DATA)


def _monotone(results: Experiment, case: Case, label: str, result: str) -> Claim:
    heights = sum(results.column(case, case.run(label), name) for name in ("loglik", "log_prior"))
    least = float(np.diff(heights).min())
    holds, test = least > -1e-13 * abs(case.best.objective), "it never falls beyond rounding."
    ours = "monotone" if holds else f"falls by {-least:.0e}"
    return pattern(results.summary.name, result, "monotone", ours, holds, test)
