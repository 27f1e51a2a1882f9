import itertools
import math
from dataclasses import replace

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp, softmax

from emcompare.errors import InputError
from emcompare.foundation import kernels
from emcompare.models.latent_class import LatentClass
from emcompare.simulators.mixtures import latent_class as simulate
from emcompare.solving.problem import Problem
from tests.contract import assert_matches_reference, em_maximum
from tests.models.discrete import (
    assert_em_is_scoring,
    assert_matches_naive,
    assert_same_pass,
    errors_of_recovery,
    repeated,
    table,
)

DATA = table(
    [3, 1, 2, 1, 1, 0, 2],
    a=["yes", "no", "yes", None, "no", "no", None],
    b=[1, 2, 3, 3, None, 1, None],
    c=[0, 1, 1, 0, 0, 1, None],
)
B, C = [[0.2, 0.3, 0.6], [0.5, 0.4, 0.1]], [[0.3, 0.7], [0.9, 0.1]]


def naive(weights, *tables):
    codes, total = np.array([DATA.factor(name)[0] for name in DATA.names]).T, 0
    for cases, row in zip(DATA.weights, codes, strict=True):
        given = [p[:, code] for p, code in zip(tables, row, strict=True) if code >= 0]
        total += cases * mpmath.log(sum(math.prod(given, start=weights)))
    return total


def full_table(*sizes):
    cells = np.array(list(itertools.product(*map(range, sizes))))
    return table([5] * len(cells), **{f"x{j}": column for j, column in enumerate(cells.T)})


@pytest.mark.parametrize(
    "arrays",
    [
        ([0.3, 0.8], [[0.6, 0.4], [0.1, 0.9]], B, C),
        ([0.3, 0.7], [[1, 0], [0.1, 0.9]], [[1e-300, 1e-12, 1], B[1]], C),
        ([0, 1], [[1, 0], [0.1, 0.9]], B, C),
    ],
    ids=["inside", "probabilities at zero", "a weight at zero"],
)
def test_the_pass_matches_arbitrary_precision(arrays):
    model = LatentClass(DATA)
    assert_matches_naive(model, model.structure.pack(*arrays), naive)


@pytest.mark.parametrize("first", [B[0], [0.4, 0, 0.6]])
def test_the_observed_information_matches_arbitrary_precision(first):
    model = LatentClass(DATA)
    theta = model.structure.pack([0.3, 0.8], C, [first, B[1]], C)
    assert_matches_reference(model, theta, lambda *at: naive(*model.structure.unpack(np.array(at))))


@pytest.mark.parametrize("items", [9, 2500], ids=["a few bundles", "products that underflow"])
def test_the_map_and_the_posterior_are_the_textbook_ones(items):
    rng = np.random.default_rng(0)
    data = simulate(rng, 60, [0.5, 0.5], items, levels=3, concentration=20, missing=0.1)
    model = LatentClass(data, 3)
    point = Problem(model).at(model.random_start(rng))
    weights, *tables = model.structure.unpack(point.theta)
    marks = data.matrix(missing=True).T[..., None] == [1, 2, 3]
    joint = np.log(weights) + np.einsum("jil,jkl->ik", marks, np.log(tables))
    posterior = softmax(joint, axis=1)
    counts = np.einsum("jil,ik->jkl", marks, posterior)
    assert_allclose(point.loglik, logsumexp(joint, axis=1).sum())
    wanted = np.append(posterior.mean(axis=0), counts / counts.sum(axis=2, keepdims=True))
    assert_allclose(point.update, wanted, atol=1e-10)
    latent = model.latent_columns(point.theta)
    assert_allclose(latent["probability[2]"], posterior[:, 1], atol=1e-10)
    assert_allclose(latent["class"], posterior.argmax(axis=1) + 1)


def test_em_from_the_default_start_recovers_the_truth():
    data = simulate(np.random.default_rng(0), 20_000, [0.15, 0.55, 0.3], 10, levels=3, missing=0.2)
    model = LatentClass(data, 3)
    assert_em_is_scoring(model, slice(3))
    assert errors_of_recovery(model, em_maximum(model)).max() < 0.05


def test_the_pass_is_the_same_when_compiled_for_its_sizes(monkeypatch):
    model = LatentClass(simulate(np.random.default_rng(0), 200, [0.6, 0.4], 9, missing=0.1))
    general = model.e_step(model.start())
    monkeypatch.setattr(kernels, "_FEWEST_ROWS_TO_UNROLL", 0)
    for actual, wanted in zip(model.e_step(model.start()), general, strict=True):
        assert_allclose(actual, wanted, rtol=1e-13)


def test_frequencies_count_rows_and_a_bootstrap_sample_keeps_every_level():
    model = LatentClass(DATA)
    assert_same_pass(model, LatentClass(repeated(DATA)), model.start())
    assert (model.observations, model.notes) == (8, ["Left out 1 row with no answer."])
    assert np.isnan(model.latent_columns(model.start())["class"]).tolist() == [0] * 5 + [1, 1]
    sample = LatentClass(replace(DATA, frequencies=np.array([4.0, 0, 4, 0, 0, 0, 0])))
    assert sample.reported == model.reported
    assert np.isfinite(Problem(sample).at(model.start()).mapped().loglik)


def test_a_start_is_given_by_column_and_one_that_rules_out_an_answer_is_impossible():
    model = LatentClass(DATA)
    theta = model.start(probabilities={"a": [[1, 0], [1, 0]]})
    assert theta[model.parameters.index("probability[2,a=no]")] == 0
    assert Problem(model).at(theta).loglik == -np.inf
    with pytest.raises(InputError, match="unknown column 'd'"):
        model.start(probabilities={"d": C})


@pytest.mark.parametrize(
    ("sizes", "classes", "words"),
    [
        ((2, 2, 2), 2, ""),
        ((2, 2, 2, 2, 2), 5, ""),
        ((2, 2, 2, 2), 3, "only 13 of the 14"),  # Goodman (1974).
        ((4, 4), 2, "only 11 of the 13"),
    ],
)
def test_a_shortfall_of_rank_is_noted(sizes, classes, words):
    notes = LatentClass(full_table(*sizes), classes).notes
    assert [words in note for note in notes] == [True] * bool(words)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (full_table(2, 2), "5 parameters.*only 3"),
        (table(a=[0, 1], b=[None, None]), "'b' is never observed"),
        (table(a=[0, 1] * 20, id=range(40)), "'id' has 40 levels"),
    ],
)
def test_refusals(data, words):
    with pytest.raises(InputError, match=words):
        LatentClass(data)
