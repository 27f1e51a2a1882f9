"""Errors that nobody asked for are skipped only if they are dear, and dearer than the fit."""

import numpy as np
import pytest

from emcompare.datasets.dataset import Dataset
from emcompare.models.admixture import Admixture
from emcompare.models.gaussian_mixture import GaussianMixture
from emcompare.models.normal import Normal
from emcompare.simulators.continuous import simulated
from emcompare.uncertainty.examination.cost import seconds_for_errors, why_skip_errors


def skipped(individuals, markers, fit_passes):
    genotypes = np.random.default_rng(0).integers(3, size=(markers, individuals))
    model = Admixture(Dataset({f"m{j}": each * 1.0 for j, each in enumerate(genotypes)}), 3)
    return why_skip_errors(model, len(model.parameters), fit_passes)


def test_errors_that_would_dwarf_the_fit_are_skipped_with_a_way_to_ask():
    assert "`errors=True`" in skipped(100, 1000, fit_passes=3000)


@pytest.mark.parametrize(
    ("markers", "fit_passes"),
    [(1000, None), (1000, 100_000), (100, 1)],
    ids=["asked for", "a long fit", "a small problem"],
)
def test_other_errors_are_kept(markers, fit_passes):
    assert skipped(100, markers, fit_passes) is None


def test_a_limit_holds_even_for_errors_that_were_asked_for():
    assert "22,800 passes" in skipped(1000, 900, None)


def mixture(rows, columns, components):
    values = np.random.default_rng(0).normal(size=(columns, rows))
    return GaussianMixture(Dataset({f"x{j}": each for j, each in enumerate(values)}), components)


def test_the_estimate_grows_with_the_pairs_of_components_and_not_only_with_the_pass():
    few, many = (mixture(20_000, 8, count) for count in (3, 12))
    seconds = [seconds_for_errors(each, len(each.parameters)) for each in (few, many)]
    assert many.work().of_pass / few.work().of_pass == pytest.approx(4, rel=0.01)
    assert seconds[1] / seconds[0] > 10


@pytest.mark.parametrize(("columns", "kept"), [(14, True), (30, False)])
def test_a_quick_fit_keeps_errors_that_cost_a_few_seconds(columns, kept):
    model = mixture(60_000, columns, 8)
    assert seconds_for_errors(model, len(model.parameters)) > 1
    assert (why_skip_errors(model, len(model.parameters), fit_passes=20) is None) is kept


def test_a_normal_model_of_eighty_columns_keeps_its_errors():
    values = np.random.default_rng(0).normal(size=(300, 80))
    model = Normal(simulated(values, {}))
    assert why_skip_errors(model, len(model.parameters), fit_passes=10) is None
