from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import emcompare
from emcompare.datasets.dataset import Dataset
from emcompare.errors import InputError
from emcompare.models.linear_mixed import LinearMixed
from emcompare.simulators.continuous import linear_mixed as simulate
from tests.contract import (
    assert_contract,
    assert_matches_reference,
    em_maximum,
    log_normal,
    symmetric,
)

DATA = simulate(np.random.default_rng(0), 30, 5, covariance=[[1, 0.3], [0.3, 0.5]])
RAGGED = Dataset(  # One group has a single row, and one has a constant slope variable.
    {
        "subject": np.array([3, 1, 2, 1, 3, 4, 1, 3, 4, 1, 4.0]),
        "x1": np.array([0.5, 1, 2, 3, -1, 2, 0, 4, 2, -2, 2]),
        "y": DATA.columns["y"][:11],
    }
)


def build(data=DATA, columns=None, **options):
    data = replace(data, columns={**data.columns, **(columns or {})})
    return LinearMixed(data, **{"response": "y", "group": "subject", "slopes": ["x1"]} | options)


def groups(data):
    """Each group's design, which serves as both X and Z, and its response."""
    subject, x, y = data.matrix().T
    design = np.column_stack([np.ones(len(x)), x])
    return [(design[subject == each], y[subject == each]) for each in np.unique(subject)]


def parts(values):
    return values[:2], symmetric(values[2:5]), values[5]


def posteriors(data, fixed, covariance, variance):
    """Each group's data, with the mean and the covariance of its random effects."""
    for z, y in groups(data):
        gain = covariance @ z.T @ np.linalg.inv(z @ covariance @ z.T + variance * np.eye(len(y)))
        yield z, y, gain @ (y - z @ fixed), covariance - gain @ z @ covariance


@pytest.mark.parametrize("slopes", [[], ["x1"]])
def test_contract(slopes):
    counts = np.random.default_rng(0).integers(0, 3, 150).astype(float)
    assert_contract(build(replace(DATA, frequencies=counts), slopes=slopes))


@pytest.mark.parametrize("covariance", [[1, 0.3, 0.5], [1, -2, 4], [1, 0, 1e-300], [0, 0, 0]])
def test_derivatives_match_arbitrary_precision_even_at_a_singular_covariance(covariance):
    model = build(RAGGED)
    origin = model.report(np.zeros(6))
    slopes = np.column_stack([model.report(each) - origin for each in np.eye(6)])

    def reference(*theta):
        fixed, spread, variance = parts(origin + slopes @ np.array(theta))
        return sum(
            log_normal(y - z @ fixed, z @ spread @ z.T + variance * np.eye(len(y)))
            for z, y in groups(RAGGED)
        )

    theta = np.array([0.2, -0.4, *covariance, 0.7])
    assert_matches_reference(model, theta, reference)
    stats = model.e_step(theta)
    for step in (model.m_step, model.px_step):
        assert model.feasible(step(theta, stats))
        assert model.e_step(step(theta, stats)).loglik > stats.loglik


def test_the_map_and_the_effects_are_those_of_the_textbook():
    model = build(RAGGED)
    theta = model.random_start(np.random.default_rng(0))
    known = list(posteriors(RAGGED, *parts(model.report(theta))))
    x, left = np.vstack([z for z, *_ in known]), np.hstack([y - z @ b for z, y, b, _ in known])
    fixed, squares, *_ = np.linalg.lstsq(x, left, rcond=None)
    variance = (squares[0] + sum(np.trace(z @ doubt @ z.T) for z, _, _, doubt in known)) / 11
    covariance = np.mean([np.outer(b, b) + doubt for _, _, b, doubt in known], axis=0)
    wanted = [*fixed, *covariance[np.tril_indices(2)], variance]
    assert_allclose(model.report(model.m_step(theta, model.e_step(theta))), wanted)

    latent = model.latent_columns(theta)
    assert latent["subject"] == ["1", "2", "3", "4"]
    effects = np.column_stack([latent["effect[intercept]"], latent["effect[x1]"]])
    assert_allclose(effects, [b for _, _, b, _ in known])


def test_px_em_regresses_on_the_random_effects_too():
    model = build(RAGGED)
    theta = model.random_start(np.random.default_rng(0))
    products, seconds = np.zeros((7, 7)), []
    for z, y, b, doubt in posteriors(RAGGED, *parts(model.report(theta))):
        rows = np.column_stack([z, np.kron(z, b), y])
        products += rows.T @ rows
        products[2:6, 2:6] += np.kron(z.T @ z, doubt)
        seconds.append(np.outer(b, b) + doubt)
    line = np.linalg.solve(products[:6, :6], products[:6, 6])
    covariance = line[2:].reshape(2, 2) @ np.mean(seconds, axis=0) @ line[2:].reshape(2, 2).T
    variance = (products[6, 6] - line @ products[:6, 6]) / 11
    wanted = [*line[:2], *covariance[np.tril_indices(2)], variance]
    assert_allclose(model.report(model.px_step(theta, model.e_step(theta))), wanted)


def test_a_balanced_one_way_layout_has_its_closed_form():
    model = build(predictors=[], slopes=[])
    table = DATA.columns["y"].reshape(30, 5)
    within = table.var(axis=1, ddof=1).mean()
    wanted = [table.mean(), table.mean(axis=1).var() - within / 5, within]
    assert_allclose(model.report(em_maximum(model)), wanted, rtol=1e-7)


def test_offsets_and_units_change_nothing():
    x, y = np.round(DATA.columns["x1"] * 64), DATA.columns["y"]
    plain, odd = build(columns={"x1": x}), build(columns={"x1": x + 1e12, "y": 1e-9 * (y + 1e4)})
    first, second = (em_maximum(model) for model in (plain, odd))
    ratios = odd.report(second) / plain.report(first)
    assert_allclose(ratios[[1, 4, 5]], [1e-9, 1e-18, 1e-18], rtol=1e-7)
    gain = odd.loglik(second, odd.e_step(second)) - plain.loglik(first, plain.e_step(first))
    assert_allclose(gain, 150 * np.log(1e9), rtol=1e-11)


def test_a_start_is_given_in_the_terms_of_the_report():
    model = build()
    assert_allclose(model.report(model.start([1, 2], [[4, 2], [2, 1]], 3)), [1, 2, 4, 2, 1, 3])


def test_frequencies_repeat_rows_within_their_group():
    counts = np.random.default_rng(0).integers(0, 3, 150)
    counted = build(replace(DATA, frequencies=counts.astype(float)))
    repeated = build(Dataset({name: each.repeat(counts) for name, each in DATA.columns.items()}))
    assert_allclose(*(each.report(em_maximum(each)) for each in (counted, repeated)), rtol=1e-6)


def test_a_bootstrap_sample_repeats_whole_groups_and_keeps_the_meaning_of_theta():
    model = build()
    sample, theta = model.resample(np.random.default_rng(0)), model.start()
    rows = np.arange(150).reshape(30, 5).repeat(sample.copies, axis=0).ravel()
    columns = {name: each[rows] for name, each in DATA.columns.items()}
    drawn, spelt = build(sample), build(Dataset(columns | {"subject": DATA.columns["subject"]}))
    assert sample.copies.max() > 1
    assert_allclose(drawn.report(theta), model.report(theta))
    assert_allclose(*(each.report(em_maximum(each)) for each in (drawn, spelt)), rtol=1e-6)


def test_text_predictors_are_expanded_and_incomplete_rows_left_out():
    arm = np.array(["b", "a", "c"] * 50, dtype=object)
    arm[0] = None
    model = build(columns={"arm": arm})
    assert model.reported[2:4] == ["coefficient[arm=b]", "coefficient[arm=c]"]
    assert model.observations == 149
    assert "Left out 1 row" in model.notes[0]


def test_a_large_sample_recovers_the_truth():
    covariance = [[1, 0.3, 0], [0.3, 0.5, -0.1], [0, -0.1, 0.4]]
    data = simulate(np.random.default_rng(0), 2000, 6, [1, 2, -1, 0], covariance, 0.5)
    fit = emcompare.fit(
        dict(data.columns), "linear_mixed", response="y", group="subject", slopes=["x1", "x2"]
    )
    assert fit.parameters.keys() == data.truth.keys()
    for name, found in fit.parameters.items():
        assert abs(found.estimate - data.truth[name]) < 4 * found.standard_error


@pytest.mark.parametrize(
    ("columns", "options", "words"),
    [
        ({"subject": np.ones(150)}, {}, "a single group, '1'"),
        ({"subject": np.arange(150.0)}, {"slopes": []}, "more rows than random effects"),
        ({"subject": np.arange(150.0) // 2, "x1": np.arange(150.0) % 2}, {}, "use fewer `slopes`"),
        ({"x1": DATA.columns["subject"] % 2}, {}, "'x1' does not vary within any group"),
        ({"x2": 2 * DATA.columns["x1"]}, {}, "'x2' is collinear with 'x1'"),
        ({"y": DATA.columns["subject"] * DATA.columns["x1"]}, {}, "'y' is fitted exactly"),
        ({"y": np.full(150, np.nan)}, {}, "no complete row"),
        ({}, {"predictors": ["subject"]}, "cannot also be"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_its_cause(columns, options, words):
    with pytest.raises(InputError, match=words):
        build(columns=columns, **options)
