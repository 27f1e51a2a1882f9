"""Put the findings about a maximum into words."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from emcompare.foundation.arrays import Mask
from emcompare.uncertainty.examination.findings import Code, Finding

_SMALLEST_FAMILY = 3
"""`loading[...]` stands for a whole family of this many or more. Two are as short spelt out."""

_TEMPLATES = {
    Code.SADDLE: (
        "The best point found is a saddle point, not a maximum: ℓ still rises along {}. "
        "Try another start."
    ),
    Code.UNDECLARED_JOINT_BOUND: (
        "There are no standard errors: that bound involves several parameters, so it must be "
        "declared as a constraint."
    ),
    Code.ILL_CONDITIONED: (
        "There are no standard errors: the estimates are so highly correlated that rounding hides "
        "their information. If some columns are nearly equal, replace one by their difference."
    ),
    Code.LOW_PRECISION: (
        "There are no standard errors: the functions work in {} precision, and its rounding error "
        "is too large to confirm an interior maximum and measure its curvature. Compute them in "
        "double precision (float64)."
    ),
    Code.TOO_MANY_PARAMETERS: (
        "There are no standard errors: second derivatives are taken for at most {1:,} parameters, "
        "and there are {0:,}."
    ),
    Code.TOO_MANY_PASSES: (
        "There are no standard errors: they would take {:,} passes, which is too many for data of "
        "this size."
    ),
    Code.COSTLIER_THAN_FIT: (
        "Standard errors and the test for a saddle point were skipped, because for {:,} "
        "parameters they would take longer than the fit itself. To compute them, give "
        "`errors=True` in Python, or `--errors default` on the command line."
    ),
    Code.FAILED: "There are no standard errors: second derivatives failed at the maximum with {}.",
    Code.CARRIED_ON: "No run converged.",
    Code.NO_MAXIMUM: "No run converged, and no maximum was found.",
}
_ORIGIN_OF_GAPS = {
    Code.CARRIED_ON: "Δℓ is measured from a maximum found by carrying one of them on.",
    Code.UNCONFIRMED: "Δℓ is measured from that run's end.",
    Code.NO_MAXIMUM: "So there is no Δℓ.",
}
"""What the report of an experiment adds, since it measures each run's distance from the best."""


def describe_findings(findings: Sequence[Finding], errors_wanted: bool) -> list[str]:
    """One warning for each finding. Missing standard errors are explained if they were wanted."""
    return [_describe(each, errors_wanted) for each in findings]


def note_for_report(findings: Sequence[Finding], errors_wanted: bool) -> str:
    """All the findings as one paragraph, for the report of an experiment."""
    origins = [_ORIGIN_OF_GAPS[code] for code, _ in findings if code in _ORIGIN_OF_GAPS]
    return " ".join([*describe_findings(findings, errors_wanted), *origins])


def listed(names: Sequence[str], most: int = 8) -> str:
    """The first few names, and a count of the rest."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def abbreviated_names(reported: Sequence[str], chosen: Mask) -> list[str]:
    """The chosen names, with `loading[...]` in place of all the members of a family."""
    families = [name.partition("[")[0] for name in reported]
    places = np.flatnonzero(chosen).tolist()
    sizes, counts = Counter(families), Counter(families[j] for j in places)
    whole = {each for each, count in counts.items() if count == sizes[each] >= _SMALLEST_FAMILY}
    names = (f"{families[j]}[...]" if families[j] in whole else reported[j] for j in places)
    return list(dict.fromkeys(names))


def _describe(finding: Finding, errors_wanted: bool) -> str:
    match finding:
        case Code.ON_BOUNDARY, (bounds, fixed, others_have_errors):
            sentences = [f"The maximum is on the boundary: {listed(bounds)}."]
            if errors_wanted and fixed:
                sentences.append(f"So there is no standard error for {listed(fixed)}.")
            if errors_wanted and others_have_errors:
                sentences.append(f"The {'other ' if fixed else ''}errors take that as known.")
            return " ".join(sentences)
        case Code.UNDETERMINED, (names, reason):
            if not errors_wanted:
                because = f", because {reason}" if reason else ""
                return f"The data do not determine {listed(names)}{because}."
            singular = "which the data do not determine: the information is singular"
            why = f"because {reason}" if reason else singular
            return f"There is no standard error for {listed(names)}, {why}."
        case Code.UNCONFIRMED, reasons:
            why = "".join(f" ({each})" for each in reasons)
            return f"The best run met its stopping rule, but no maximum was confirmed there{why}."
    return _TEMPLATES[finding.code].format(*finding.details)
