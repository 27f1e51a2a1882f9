"""What the Markov model makes of untidy panels: a note, or an error that says where."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

from emcompare.datasets.dataset import Dataset
from emcompare.errors import InputError
from emcompare.models.markov import Markov

TRANSITIONS = [["1", "2"], ["2", "3"]]
ROWS = [
    ("ann", 0, 1, 0),
    ("ann", 1, 1, 0),
    ("ann", 2.5, 2, 1),
    ("ann", 3, 3, 1),
    ("bob", 0, 1, 1),
    ("bob", 2, 2, 0),
    ("bob", 3, 2, 0),
]


def build(rows=ROWS, transitions=TRANSITIONS, covariates=("x",), frequencies=None, **options):
    columns = {}
    for name, cells in zip(["id", "t", "state", "x", "y"], zip(*rows, strict=True), strict=False):
        text = any(isinstance(cell, str) for cell in cells)
        columns[name] = np.array(cells, dtype=object if text else float)
    data = Dataset(columns, "visits.csv", frequencies)
    return Markov(data, "id", "t", "state", transitions, covariates, **options)


def loglik(model):
    return model.e_step(model.start() + 0.3).loglik


@pytest.mark.parametrize(
    ("row", "note"),
    [
        (("bob", 1, None, 0), "Left out 1 row with no state."),
        (("bob", None, 1, 0), "Left out 1 row with no time."),
        ((None, 1, 1, 0), "Left out 1 row with no subject."),
        (("cy", 1, 1, 0), "Left out 1 row of subjects who were seen only once."),
        (("bob", 2, 2, 0), "Left out 1 row with the same subject, time and state as another."),
        (("ann", 9, 3, None), "Left out 1 row of subjects already seen in an absorbing state."),
        (("bob", -1, 1, None), "Left out 1 interval with no value of 'x' yet recorded."),
    ],
)
def test_a_row_that_cannot_be_used_is_noted(row, note):
    model = build([*ROWS, row])
    assert model.notes[0] == note
    assert model.observations == 2
    assert_allclose(loglik(model), loglik(build()))


def test_a_missing_covariate_keeps_its_last_value():
    model = build([ROWS[0], ("ann", 1, 1, None), *ROWS[2:]])
    assert "last recorded value" in model.notes[0]
    assert_allclose(loglik(model), loglik(build()))


def test_dates_give_rates_per_year():
    model = build([(who, f"2020-01-{1 + 2 * when:02.0f}", *rest) for who, when, *rest in ROWS])
    assert model.notes[-1] == "The times are dates, so rates are per year."
    assert_allclose(loglik(model), loglik(build()))


def test_a_text_covariate_becomes_indicators():
    model = build([(*row[:3], ["placebo", "treated"][row[3]]) for row in ROWS[::-1]])
    assert model.reported[2] == "hazard_ratio[1-2,x=treated]"
    assert model.notes == ["Rates are reported at x = placebo."]
    assert_allclose(loglik(model), loglik(build()))


@pytest.mark.parametrize("key", ["disease-free-ill", "Disease-free -> ill"])
def test_states_may_be_words_with_hyphens(key):
    names = {1: "disease-free", 2: "Ill ", 3: "dead"}
    rows = [(who, when, names[state], x) for who, when, state, x in ROWS]
    model = build(rows, [["disease-free", "ill"], ["ill", "dead"]], {key: ["x"]})
    assert model.reported[1:] == ["rate[ill->dead]", "hazard_ratio[disease-free->ill,x]"]
    assert_allclose(loglik(model), loglik(build(covariates={"1-2": ["x"]})))


def test_a_transition_that_cannot_have_happened_is_noted():
    assert "the transition 1-4" in build(transitions=[*TRANSITIONS, ["1.0", "4"]]).notes[0]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (("bob", 4, 1, 0), "visits.csv, row 8: subject bob moves from state '2' to state '1'"),
        (("bob", 4, 99, 0), "visits.csv, row 8: subject bob is in state '99', which is in none"),
        (("bob", 3, 3, 0), "row 8: subject bob is in state '3', but also in state '2' at the same"),
        (("bob", "soon", 3, 0), "row 8, column 't': found 'soon'"),
        (("bob", 1, 1, "n/k"), "row 8, column 'x': found 'n/k'"),
    ],
)
def test_a_bad_row_is_named(row, message):
    with pytest.raises(InputError, match=re.escape(message)):
        build([*ROWS, row])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"transitions": []}, "at least one pair"),
        ({"transitions": [["1", "2", "3"]]}, "[1, 2, 3] should be a pair"),
        ({"transitions": [["1", "1"]]}, "[1, 1] is no move"),
        ({"transitions": TRANSITIONS * 2}, "[1, 2] is listed twice"),
        ({"transitions": [*TRANSITIONS, ["0", "1"]]}, "can have spent time in state '0'"),
        ({"covariates": {"1-3": ["x"]}}, "covariates: unknown transition '1-3'"),
        ({"covariates": ["x", "X"]}, "'x' is listed twice"),
        ({"covariates": ["z"]}, "unknown column 'z'"),
        ({"baseline": {"t": 1}}, "baseline: unknown numeric covariate 't'"),
        ({"rows": ROWS[:1]}, "no subject in column 'id' is seen at two times"),
        ({"rows": [(*row[:3], 5) for row in ROWS]}, "'x' is constant (it is 5 in"),
        ({"rows": [(*row[:3], "a") for row in ROWS]}, "column 'x' is always 'a'"),
        ({"rows": [(*row[:3], None) for row in ROWS]}, "'x' is missing at every interval"),
        (
            {"rows": [(*row[:3], row[2] > 1) for row in ROWS]},
            "wherever the transition 1-2 can happen: visits.csv: predictor 'x' is constant",
        ),
        (
            {"rows": [(*row, 3 - row[3]) for row in ROWS], "covariates": ["x", "y"]},
            "'y' is collinear with 'x'",
        ),
        ({"frequencies": np.array([1, 1, 1, 1, 2, 2, 3.0])}, "row 7: subject bob has a frequency"),
    ],
)
def test_a_model_that_cannot_be_fitted_is_refused(options, message):
    with pytest.raises(InputError, match=re.escape(message)):
        build(**options)


@pytest.mark.parametrize(("rates", "message"), [([1], "2 values"), ([1, 1e9], "far too fast")])
def test_a_bad_start_is_refused(rates, message):
    with pytest.raises(InputError, match=message):
        build().start(rates)


def test_each_row_gets_what_is_expected_since_the_last_visit():
    model = build(ROWS[::-1])
    latent = {name: each[::-1] for name, each in model.latent_columns(model.start()).items()}
    assert_allclose(latent["moves[1-2]"], [np.nan, 0, 1, 0, np.nan, 1, 0], atol=1e-12)
    alive = latent["time[1]"] + latent["time[2]"]
    assert_allclose(np.delete(alive, 3), [np.nan, 1, 1.5, np.nan, 2, 1])
    assert 0 < alive[3] < 0.5
