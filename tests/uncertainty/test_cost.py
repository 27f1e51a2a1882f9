"""Errors that nobody asked for are skipped only if they are dear, and dearer than the fit."""

import numpy as np
import pytest

from emcompare.datasets.dataset import Dataset
from emcompare.models.admixture import Admixture
from emcompare.uncertainty.examination.cost import why_skip_errors
from emcompare.uncertainty.examination.findings import Code
from emcompare.uncertainty.examination.wording import describe_findings


def skipped(individuals, markers, fit_passes):
    genotypes = np.random.default_rng(0).integers(3, size=(markers, individuals))
    model = Admixture(Dataset({f"m{j}": each * 1.0 for j, each in enumerate(genotypes)}), 3)
    return why_skip_errors(model, len(model.parameters), fit_passes)


def test_errors_that_would_dwarf_the_fit_are_skipped_with_a_way_to_ask():
    finding = skipped(100, 1000, fit_passes=3000)
    assert finding.code is Code.COSTLIER_THAN_FIT
    assert "`errors=True`" in describe_findings([finding], errors_wanted=True)[0]


@pytest.mark.parametrize(
    ("markers", "fit_passes"),
    [(1000, None), (1000, 100_000), (100, 1)],
    ids=["asked for", "a long fit", "a small problem"],
)
def test_other_errors_are_kept(markers, fit_passes):
    assert skipped(100, markers, fit_passes) is None


def test_a_limit_holds_even_for_errors_that_were_asked_for():
    assert skipped(1000, 900, None).code is Code.TOO_MANY_PASSES
