"""A column keeps its text, its declared type and its empty rows until a model asks for it."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import emcompare
from emcompare.datasets.memory import from_memory
from emcompare.errors import InputError
from emcompare.models.shared.regression import expand_predictors


def column(*texts):
    return "id\tx\n" + "".join(f"{row}\t{text}\n" for row, text in enumerate(texts))


def labels(data, name="x"):
    codes, levels = data.factor(name)
    return [levels[code] if code >= 0 else None for code in codes]


@pytest.mark.parametrize(
    "pair",
    [("1.1", "1.10"), ("7", "007"), ("1", "1.0"), ("1e2", "100"), ("1.5", "\uff11\uff0e\uff15")],
)
@pytest.mark.parametrize("other", ["3", "three"])
def test_labels_are_told_apart_by_their_text_with_a_note(read, pair, other):
    data = read(column(*pair, "NA", *pair, other))
    assert data.notes == []
    assert labels(data) == [*pair, None, *pair, other]
    (note,) = data.notes
    assert f"{pair[0]!r} and {pair[1]!r}. They were kept apart" in note


def test_as_numbers_two_spellings_are_one_value_and_need_no_note(read):
    data = read(column("1.1", "1.10"))
    assert (data.numbers("x").tolist(), data.notes) == ([1.1, 1.1], [])


@pytest.mark.parametrize(
    ("texts", "options", "levels"),
    [
        (["10", "9", "007"], {}, ["007", "9", "10"]),
        (["2.0", "", "1.0"], {}, ["1", "2"]),
        (["1,5", "0,5"], {}, ["0.5", "1.5"]),
        (["1.10", "1.1", "2"], {"decimal": ","}, ["1.10", "1.1", "2"]),
        (["2", "-99.0", "1"], {"missing": ["-99"]}, ["1", "2"]),
    ],
)
def test_the_names_and_the_order_of_levels(read, texts, options, levels):
    assert read(column(*texts), **options).factor("x")[1] == levels


def test_labels_survive_selection_resampling_and_pickling(read):
    data = read(column("1.1", "1.10", "2"))
    drawn = data.select(["x"]).resample(np.random.default_rng(0))
    assert labels(pickle.loads(pickle.dumps(drawn))) == ["1.1", "1.10", "2"]
    assert labels(data.take("x", np.array([2, 1]))) == ["2", "1.10"]


def test_a_column_that_is_replaced_loses_its_text(read):
    data = replace(read(column("1.1", "1.10")), columns={"x": np.array([5.0, 5.0])})
    assert labels(data) == ["5", "5"]


def test_one_models_notes_do_not_reach_the_next(read):
    data = read(column("7", "007"))
    data.select(None).factor("x")
    assert data.select(None).notes == []


def test_the_digest_sees_text_types_and_empty_rows(read):
    texts = "x\n1.1\n1.1\n2\n", "x\n1.1\n1.10\n2\n", "x\n1.1\n\n1.1\n2\n", "x\n1.1\n1.1\n\n2\n"
    versions = [*map(read, texts), read(texts[0]).select(None, categorical=["x"])]
    assert len({each.digest() for each in versions}) == 5
    assert read(texts[0]).digest() == versions[0].digest()


@pytest.mark.parametrize(
    ("content", "steps"),
    [
        ("y\n1\n\n\n2\n\n", [0, -1, -1, 1]),
        ('y\n""\n1\n2\n', [-1, 0, 1]),
        ("y,z\n1,2\n,\n3,5\n", [0, -1, 1]),
        ("y,\n1,\n\n2,\n", [0, -1, 1]),
        ("y,z\n1,2\n\n3,5\n", [0, 1]),
        ("y\n1\n# a comment\n2\n\n\n", [0, 1]),
        ("y\r\r\n1\r\r\n\r\r\n2\r\r\n", [0, -1, 1]),
    ],
)
def test_a_row_of_empty_cells_is_a_step_of_a_series(read, content, steps):
    data = read(content)
    assert data.steps().tolist() == steps
    assert any(note.startswith("Kept empty") for note in data.notes) == (-1 in steps)
    assert not (-1 in steps and any(note.startswith("Skipped empty") for note in data.notes))


@pytest.mark.parametrize(
    ("levels", "names"),
    [([10, 2, 3], ["x=3", "x=10"]), (["3+", "0", "1", "2"], ["x=1", "x=2", "x=3+"])],
)
def test_a_categorical_column_has_a_coefficient_for_each_level(read, levels, names):
    in_memory = from_memory(pd.DataFrame({"x": pd.Categorical(levels * 2)}))
    in_file = read(column(*levels * 2)).select(None, categorical=["X"])
    first, second = (expand_predictors(data, ["x"]) for data in (in_memory, in_file))
    assert first[0] == second[0] == names
    np.testing.assert_array_equal(first[1], second[1])


def test_a_categorical_column_that_is_read_as_numbers_is_noted():
    fit = emcompare.fit({"x": [1, 2, 4, 2]}, "normal", read={"categorical": ["x"]})
    assert fit.warnings == ["Column 'x' is categorical, but this model reads it as numbers."]


def grouped_table():
    """Twenty subjects, who are numbered 1.1 to 1.20, with six visits each."""
    rng, subjects = np.random.default_rng(0), np.arange(20).repeat(6)
    return pd.DataFrame(
        {
            "id": [f"1.{each + 1}" for each in subjects],
            "t": np.tile(np.arange(6), 20),
            "y": (3 * rng.integers(2, size=20)[subjects] + rng.normal(size=120)).round(3),
            "state": 1 + (rng.normal(size=(20, 6)).cumsum(axis=1).ravel() > 0),
        }
    )


MARKOV = {"subject": "id", "time": "t", "state": "state", "transitions": [[1, 2], [2, 1]]}


@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("linear_mixed", {"response": "y", "group": "id"}),
        ("hidden_markov", {"response": "y", "subject": "id", "starts": 1}),
        ("markov", MARKOV),
        ("loglinear", {"columns": ["id", "state"]}),
        ("latent_class", {"columns": ["id", "state"], "components": 1}),
        ("t_regression", {"response": "y", "df": 30, "read": {"categorical": ["id"]}, "starts": 1}),
    ],
)
def test_a_fit_is_the_same_whether_labels_look_like_numbers_or_not(tmp_path, model, options):
    table = grouped_table()
    table.to_csv(tmp_path / "visits.csv", index=False)
    worded = table.assign(id="s" + table["id"])
    fits = [
        emcompare.fit(data, model, errors=False, **options)
        for data in (tmp_path / "visits.csv", worded)
    ]
    assert fits[0].loglik == pytest.approx(fits[1].loglik, abs=1e-5)
    assert any("'1.1' and '1.10'" in note for note in fits[0].warnings)
    assert len(fits[0].latent()) == len(fits[1].latent())


def test_states_are_told_apart_by_their_text(tmp_path):
    def fit(spellings, states):
        table = grouped_table()
        table["state"] = [spellings[each - 1][row % 2] for row, each in table["state"].items()]
        table.assign(id="s" + table["id"]).to_csv(tmp_path / "visits.csv", index=False)
        options = MARKOV | {"transitions": [states, states[::-1]]}
        return emcompare.fit(tmp_path / "visits.csv", "markov", errors=False, **options)

    apart = fit([["1.1"] * 2, ["1.10"] * 2], ["1.1", "1.10"])
    merged = fit([["1", "1.0"], ["2.50"] * 2], [1, 2.5])
    assert apart.loglik == pytest.approx(merged.loglik)
    assert merged.warnings == ["Took '1' and '1.0' in column 'state' as one state."]
    with pytest.raises(InputError, match=r"both '1\.1' and '1\.10'.*quotation marks"):
        fit([["1.1", "1.10"], ["2"] * 2], [1.1, 2])


@pytest.mark.filterwarnings("error")
def test_labels_in_a_configs_values_keep_their_text(tmp_path):
    (tmp_path / "study.yaml").write_text(
        "dataset: {values: {g: [1.1, 1.10, 1.10, 2]}}\nmodel: loglinear\nalgorithms: [em]\n",
        encoding="utf-8",
    )
    (run,) = emcompare.run(tmp_path / "study.yaml", out=tmp_path).cases[0].runs
    assert run.estimate == pytest.approx({"p[1.1]": 0.25, "p[1.10]": 0.5, "p[2]": 0.25})


def test_an_empty_cell_of_a_series_fits_as_na_does(tmp_path):
    values = grouped_table()["y"].astype(str).where(np.arange(120) % 7 != 3)
    fits = []
    for gap in ("", "NA"):
        (tmp_path / "series.csv").write_text(
            "\n".join(["y", *values.fillna(gap)]), encoding="utf-8"
        )
        fits.append(emcompare.fit(tmp_path / "series.csv", "hidden_markov", starts=1, errors=False))
    pd.testing.assert_frame_equal(fits[0].latent(), fits[1].latent())
    assert fits[0].loglik == fits[1].loglik
    assert [note[:18] for note in fits[0].warnings if "empty" in note] == ["Kept empty rows 5,"]


@pytest.mark.parametrize("model", ["latent_class", "loglinear"])
def test_a_column_of_ids_is_refused_by_name(model):
    data = {"household": np.arange(20_000) // 2, "answer": np.arange(20_000) % 3}
    with pytest.raises(InputError, match="'household' has 10,000 levels"):
        emcompare.fit(data, model)
