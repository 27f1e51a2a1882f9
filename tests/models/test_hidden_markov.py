import itertools
import math
from dataclasses import replace

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp
from scipy.stats import norm

from emcompare.algorithms.em import Em
from emcompare.errors import InputError
from emcompare.foundation import kernels
from emcompare.models.hidden_markov import HiddenMarkov
from emcompare.simulators.mixtures import hidden_markov as simulate
from emcompare.solving.driver import drive
from emcompare.solving.problem import Problem
from emcompare.solving.solution import Status
from emcompare.solving.stopping import Stop
from tests.contract import assert_matches_reference, assert_same_matrix, em_maximum
from tests.models.discrete import (
    assert_em_is_scoring,
    assert_matches_naive,
    assert_same_pass,
    errors_of_recovery,
    table,
)

PANEL = table([2, 1, 2, 1, 2, 2, 1, 2], id=list("ababaaba"), y=[0, 4, 1, 2, None, 5, 0, 3])
SERIES = [(2, [0, 1, None, 5, 3]), (1, [4, 2, 0])]
CHAIN = [[0.9, 0.1], [0.3, 0.7]]


def density(y, mean, variance=None):
    if y is None:
        return 1
    if variance is None:
        return mean**y * mpmath.exp(-mean) / math.factorial(y)
    return mpmath.npdf(y, mean, mpmath.sqrt(variance))


def paths(responses, transitions, initial, *emitted):
    """The joint probability of the responses with every path of states."""
    return {
        path: initial[path[0]]
        * math.prod(transitions[move] for move in itertools.pairwise(path))
        * math.prod(
            density(y, *(each[state] for each in emitted))
            for y, state in zip(responses, path, strict=True)
        )
        for path in itertools.product(range(2), repeat=len(responses))
    }


@pytest.mark.parametrize(
    ("emission", "arrays"),
    [
        ("poisson", ([[0.8, 0.3], [0.4, 0.6]], [0.3, 0.7], [1, 4])),
        ("poisson", ([[0, 1], [0.4, 0.6]], [1e-300, 1], [0, 4])),
        ("normal", (CHAIN, [0.3, 0.7], [1, 4], [1, 2])),
        ("normal", ([[1, 0], [1e-12, 1]], [0, 1], [1, 4], [1, 2])),
        ("normal", (CHAIN, [0.3, 0.7], [1, 4.5], [1e-4, 1e-3])),
    ],
)
def test_the_pass_matches_a_sum_over_all_paths(emission, arrays):
    def naive(*arrays):
        return sum(cases * mpmath.log(sum(paths(y, *arrays).values())) for cases, y in SERIES)

    model = HiddenMarkov(PANEL, emission=emission, subject="id")
    assert_matches_naive(model, model.structure.pack(*arrays), naive)


@pytest.mark.parametrize(
    ("emission", "arrays"),
    [
        ("poisson", ([[0.8, 0.3], [0.4, 0.6]], [0.3, 0.9], [1, 4])),
        ("poisson", (CHAIN, [0.3, 0.7], [0, 4])),
        ("normal", (CHAIN, [0.3, 0.7], [1, 4], [1, 2])),
    ],
)
def test_the_information_matches_a_sum_over_all_paths(emission, arrays):
    def naive(*theta):
        arrays = model.structure.unpack(np.array(theta))
        return sum(cases * mpmath.log(sum(paths(y, *arrays).values())) for cases, y in SERIES)

    model = HiddenMarkov(PANEL, emission=emission, subject="id")
    assert_matches_reference(model, model.structure.pack(*arrays), naive)


def test_the_information_holds_where_moves_are_forbidden():
    model = HiddenMarkov(PANEL, subject="id")
    point = Problem(model).at(model.structure.pack([[1, 0], [0.1, 1]], [0, 1], [1, 4], [1, 2]))
    slopes = [(point.score - point.moved(h).score) / 1e-9 for h in 1e-9 * np.eye(10)]
    assert_allclose(point.observed_information(), slopes, rtol=1e-4, atol=1e-4)


def test_the_information_of_a_long_series_is_the_slope_of_its_score(monkeypatch):
    data = simulate(np.random.default_rng(0), 30_000, CHAIN, [0, 2], [1, 2], missing=0.1)
    model = HiddenMarkov(data, "response")
    point = Problem(model).at(model.structure.pack(CHAIN, [0.5, 0.5], [0, 2], [1, 2]))
    slopes = [(point.moved(-h).score - point.moved(h).score) / 2e-6 for h in 1e-6 * np.eye(10)]
    assert_same_matrix(np.array(slopes), point.observed_information(), 1e-6)
    monkeypatch.setattr(kernels, "_LONGEST_LOOP_TO_UNROLL", 0)
    assert_same_pass(model, HiddenMarkov(data, "response"), point.theta)


def test_state_probabilities_return_to_their_own_rows():
    model = HiddenMarkov(PANEL, emission="poisson", subject="id")
    joint = paths(SERIES[0][1], *model.structure.unpack(model.start()))
    wanted = np.average(list(joint), axis=0, weights=list(map(float, joint.values())))
    assert_allclose(model.latent_columns(model.start())["probability[2]"][[0, 2, 4, 5, 7]], wanted)


def test_a_long_series_with_an_outlier_matches_the_recursion_in_logs():
    responses = simulate(np.random.default_rng(0), 1000, CHAIN, [0, 3], [1, 1]).numbers("response")
    responses[500] = 1e4
    model = HiddenMarkov(table(y=responses))
    theta = model.structure.pack(CHAIN, [0.5, 0.5], [0, 3], [1, 1])
    forward = np.log([0.5, 0.5])
    for y in responses:
        forward = logsumexp((forward + norm.logpdf(y, [0, 3]))[:, None] + np.log(CHAIN), axis=0)
    point = Problem(model).at(theta)
    assert_allclose(point.loglik, logsumexp(forward), rtol=1e-13)
    assert_allclose(point.stats.sums[0].sum(), 1000)


@pytest.mark.parametrize("variances", [None, [2, 1]])
def test_em_from_the_default_start_recovers_the_truth(variances):
    rng = np.random.default_rng(0)
    data = simulate(rng, 400, CHAIN, [6, 1], variances, subjects=50, missing=0.1)
    model = HiddenMarkov(data, emission="normal" if variances else "poisson", subject="subject")
    assert_em_is_scoring(model, slice(8))
    theta = em_maximum(model)
    assert errors_of_recovery(model, theta).max() < 0.1
    assert_allclose(Problem(model).at(theta).score, 0, atol=1e-5)
    assert (model.why_spurious(theta), model.boundary_reached(theta)) == (None, None)


def test_a_nearby_start_begins_the_series_in_the_other_state():
    model = HiddenMarkov(simulate(np.random.default_rng(0), 100, CHAIN, [1, 6]), "response")
    theta = em_maximum(model)
    (nearby,) = model.nearby_starts(theta, np.random.default_rng(0))
    assert_allclose(theta[4:6] + nearby[4:6], 1, atol=1e-3)


def test_a_state_on_one_value_is_degenerate_and_on_a_few_is_spurious():
    noise = np.random.default_rng(0).standard_normal(60)
    tied, close = (HiddenMarkov(table(y=[*noise, 9, 9, 9 + gap])) for gap in (0, 0.01))
    solution = drive(tied, Em(), tied.start(means=[0, 9]), Stop())
    assert solution.status is Status.DEGENERATE
    assert "onto the value 9," in solution.message
    assert "about 3 rows" in close.why_spurious(em_maximum(close, close.start(means=[0, 9])))


def test_data_that_need_a_forbidden_move_are_impossible():
    model = HiddenMarkov(table(y=[0, 0, 0, 900, 900, 0]), emission="poisson")
    theta = model.start(transitions=[[1, 0], [0, 1]], means=[0.1, 900])
    assert Problem(model).at(theta).loglik == -np.inf


def test_the_bootstrap_draws_whole_subjects_and_refuses_one_series():
    rng = np.random.default_rng(0)
    data = simulate(rng, 5, CHAIN, [1, 6], subjects=20)
    drawn = HiddenMarkov(data, subject="subject").resample(rng)
    assert drawn.weights.min() == 0
    assert HiddenMarkov(drawn, subject="subject").observations == 100
    with pytest.raises(InputError, match="cannot be resampled"):
        HiddenMarkov(data, "response").resample(rng)


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (table(y=[1, 2.5]), {"emission": "poisson"}, "row 2, column 'y'.*whole number"),
        (table(y=[1, 2], id=[1, None]), {"subject": "id"}, "row 2, column 'id'.*needs a subject"),
        (table(y=[1, 2], id=[1, 2]), {"subject": "id"}, "no subject has two rows"),
        (table(y=[1, 2, 3]), {}, "too few rows"),
        (table(y=[2] * 9), {}, "constant"),
        (table(y=[None] * 9), {}, "never observed"),
        (PANEL, {"response": "y"}, "row 2: the frequency changes"),
        (replace(PANEL, frequencies=None), {}, "set `response`"),
    ],
)
def test_refusals(data, options, words):
    with pytest.raises(InputError, match=words):
        HiddenMarkov(data, **options)
