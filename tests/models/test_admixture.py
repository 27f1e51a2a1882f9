import math

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import binom

from emcompare.errors import InputError
from emcompare.models.admixture import Admixture
from emcompare.simulators.mixtures import admixture as simulate
from emcompare.solving.problem import Problem
from tests.models.discrete import (
    assert_em_is_scoring,
    assert_matches_naive,
    errors_of_recovery,
    table,
)

DATA = table([1, 2, 1], a=[0, 1, 2], b=[2, None, 1], none=[0, 0, 0], all=[2, 2, None])


@pytest.mark.parametrize(
    ("ancestry", "frequencies"),
    [
        ([[0.3, 0.8], [0.5, 0.5], [0.9, 0.1]], [[0.2, 0.7, 0.1, 0.6], [0.6, 0.4, 0.3, 0.9]]),
        ([[1, 0], [0.5, 0.5], [1e-300, 1]], [[0, 1, 0, 1], [1e-200, 0.4, 0, 1]]),
    ],
)
def test_the_pass_matches_arbitrary_precision(ancestry, frequencies):
    def naive(q, p):
        return sum(
            DATA.weights[i] * mpmath.log(math.comb(2, int(g)) * h ** int(g) * (1 - h) ** int(2 - g))
            for (i, j), g in np.ndenumerate(DATA.matrix(missing=True))
            if not np.isnan(g)
            for h in [q[i] @ p[:, j]]
        )

    model = Admixture(DATA)
    assert_matches_naive(model, model.structure.pack(ancestry, frequencies), naive)


def test_the_map_is_the_textbook_one():
    data = simulate(np.random.default_rng(0), 9, 70, 3, missing=0.1)
    model, genotypes = Admixture(data, 3), data.matrix(missing=True)
    assert_em_is_scoring(model, slice(27))
    point = Problem(model).at(model.start())
    q, p = model.structure.unpack(point.theta)
    counted = np.nan_to_num(genotypes / (q @ p))[:, None] * q[..., None] * p
    others = np.nan_to_num((2 - genotypes) / (1 - q @ p))[:, None] * q[..., None] * (1 - p)
    both = counted + others
    wanted = both.sum(2) / both.sum((1, 2))[:, None], counted.sum(0) / both.sum(0)
    assert_allclose(point.update, model.structure.pack(*wanted))
    assert_allclose(point.loglik, np.nansum(binom.logpmf(genotypes, 2, q @ p)))


def test_em_from_the_default_start_recovers_the_ancestries():
    model = Admixture(simulate(np.random.default_rng(0), 80, 400, divergence=0.4, missing=0.05))
    point = Problem(model).at(model.start())
    for _ in range(60):
        point = point.mapped()
    assert errors_of_recovery(model, point.theta)[:160].mean() < 0.05


def test_monomorphic_markers_reach_their_bounds_and_the_other_bound_is_impossible():
    model = Admixture(DATA)
    point = Problem(model).at(model.start()).mapped()
    ancestry, frequencies = model.structure.unpack(point.theta)
    assert frequencies[:, 2:].tolist() == [[0, 1], [0, 1]]
    assert np.isfinite([point.loglik, *point.metric().solve(point.score)]).all()
    assert Problem(model).at(model.structure.pack(ancestry, 1 - frequencies)).loglik == -np.inf


def test_what_was_never_typed_is_left_out():
    model = Admixture(table(a=[0, None, 2], gone=[None] * 3, b=[1, None, 2]))
    assert ["1 row" in model.notes[0], "'gone'" in model.notes[1]] == [True, True]
    assert model.reported[2] == "ancestry[3,1]"
    assert np.isnan(model.latent_columns(model.start())["ancestry[1]"]).tolist() == [0, 1, 0]


def test_refusals():
    with pytest.raises(InputError, match=r"row 2, column 'b': found '3'.*0, 1 or 2"):
        Admixture(table(a=[0, 1], b=[2, 3]))
    with pytest.raises(InputError, match="cannot identify 4 populations"):
        Admixture(DATA, 4)
    with pytest.raises(InputError, match="resampled"):
        Admixture(DATA).resample(np.random.default_rng(0))
