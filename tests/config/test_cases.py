"""A config runs what it says, however its cases, grids and parents are written."""

import copy

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

import emcompare
from emcompare import InputError
from emcompare.config.cases import Variant, expand, override
from emcompare.config.plan import load_plan
from tests.problems import APPLE, LONDON

MODELS = ["normal", "t", "factor"]
CHOICES = {
    "model": [*MODELS, {"name": "t", "df": 4}, {"df": 5}, {"prior": {"shape": 9}}],
    "model.name": MODELS,
    "model.df": [3, 7, None],
    "model.prior": [{"rate": 1}, None],
    "model.prior.shape": [1, 2, None],
    "dataset": ["apple_crop", {"path": "b.csv"}, {"values": {"u": [1]}}, {"seed": 3}],
    "dataset.path": ["a.csv", "c.csv"],
    "dataset.frequency": ["n", None],
    "dataset.values.name": [["a"], ["b"]],
    "dataset.simulate.name": ["normal", "t"],
    "dataset.simulate.rows": [10, 20],
    "stop": [{"rule": "step"}, {"tolerance": None}, None],
    "stop.tolerance": [0.1, 0.01],
}


def drawn(values_of):
    keys = st.lists(st.sampled_from(list(CHOICES)), min_size=1, max_size=4, unique=True)
    values = {key: values_of(st.sampled_from(each)) for key, each in CHOICES.items()}
    return keys.flatmap(lambda keys: st.fixed_dictionaries({key: values[key] for key in keys}))


CHANGES = drawn(lambda values: values)
BASES = CHANGES.map(lambda changes: override({}, changes))
GRIDS = drawn(lambda values: st.lists(values, min_size=1, max_size=2, unique_by=repr))


@given(BASES, CHANGES, st.randoms())
def test_the_order_of_keys_never_matters_and_nothing_given_is_altered(base, changes, random):
    before = copy.deepcopy((base, changes))
    shuffled = dict(random.sample(list(changes.items()), len(changes)))
    assert override(base, shuffled) == override(base, changes)
    assert (base, changes) == before


def says(config, wanted):
    """Whether part of a config has every wanted value. A bare name is short for `{name: ...}`."""
    if not (isinstance(config, dict) or isinstance(wanted, dict)):
        return config == wanted
    config, wanted = ({"name": e} if isinstance(e, str) else e for e in (config or {}, wanted))
    return wanted is not None and all(says(config.get(key), wanted[key]) for key in wanted)


@given(BASES, GRIDS)
def test_the_label_of_each_case_is_true_or_the_grid_is_refused(base, grid):
    try:
        variants = expand(Variant("default", {}, base), {"grid": grid})
    except InputError as error:
        if "disagree" not in str(error):
            raise
        assert any(longer.startswith(f"{key}.") for key in grid for longer in grid)
        return
    for variant in variants:
        for key, value in variant.varied.items():
            for part in reversed(key.split(".")):
                value = {part: value}
            assert says(variant.config, value)


@pytest.mark.parametrize(
    ("base", "changes", "merged"),
    [
        ({"name": "t", "df": 3}, {"model": {"prior": 1}}, {"name": "t", "df": 3, "prior": 1}),
        ({"name": "t", "df": 3}, {"model": "t"}, "t"),
        ({"name": "t", "df": 3}, {"model.name": "f", "model.a": 1}, {"name": "f", "a": 1}),
        ({"name": "t", "df": 3}, {"model.df": None}, {"name": "t"}),
        ({"name": "t", "df": 3}, {"model": {"df": None}}, {"name": "t"}),
        ("t", {"model": {"name": "own", "limit": None}}, {"name": "own", "limit": None}),
        ({"components": 3}, {"model": "mixture"}, {"name": "mixture", "components": 3}),
        ({"factors": {1: "all"}}, {"model.factors.1": ["x"]}, {"factors": {1: ["x"]}}),
    ],
)
def test_what_merges_and_what_replaces(base, changes, merged):
    assert override({"model": base}, changes) == {"model": merged}


def test_a_table_replaces_the_old_one_and_a_dotted_key_sets_one_column():
    base = {"dataset": {"values": {"name": ["a"], "n": [1]}}}
    assert override(base, {"dataset": {"values": {"u": [2]}}})["dataset"]["values"] == {"u": [2]}
    changed = override(base, {"dataset.values.name": ["b"]})
    assert changed["dataset"]["values"] == {"name": ["b"], "n": [1]}


def test_the_report_says_what_a_new_file_inherits(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in "ab":
        (tmp_path / f"{name}.csv").write_text("y,n\n0,3\n1,2\n4,2\n5,1\n", encoding="utf-8")
    own = {"path": "b.csv", "frequency": None, "last_row": 5, "columns": ["y"]}
    config = {
        "dataset": {"path": "a.csv", "frequency": "n", "last_row": 4},
        "model": {"name": "poisson_mixture", "components": 1},
        "algorithms": ["em"],
        "cases": [{"seed": 2}, {"dataset.path": "b.csv"}, {"dataset": own}],
    }
    same, heir, apart = emcompare.run(config).cases
    assert [each.observations for each in (same, heir, apart)] == [7, 7, 4]
    notes = [" ".join(each.notes) for each in (same, heir, apart)]
    assert ["inherit" in each for each in notes] == [False, True, False]
    assert "`frequency: n`, `last_row: 4`" in notes[1]


def test_a_grid_of_options_makes_an_entrant_and_a_column_for_each():
    sweep = {"name": "anderson", "grid": {"memory": [1, 3]}}
    cases = {"grid": {"stop.tolerance": [1e-6, 1e-9]}}
    config = APPLE | {"algorithms": [sweep, sweep | {"label": "Mine"}], "cases": cases}
    results = emcompare.run(config)
    entrants = results.cases[0].algorithms
    assert [each.label for each in entrants][1:3] == ["Anderson (memory 3)", "Mine (memory 1)"]
    assert [each.settings["memory"] for each in entrants] == [1, 3, 1, 3]
    runs = results.runs()
    assert list(runs["memory"]) == [1, 3] * 4
    assert list(runs["stop.tolerance"]) == [1e-6] * 4 + [1e-9] * 4


def test_listed_cases_get_a_column_for_each_key_that_differs():
    cases = [{"seed": 1, "start": [0.3, 1, 3]}, {"seed": 2, "start": [0.4, 1, 3]}]
    runs = emcompare.run(LONDON | {"cases": cases}).runs()
    assert (list(runs["seed"]), list(runs["start"])) == ([1, 2], [0, 0])
    assert "model.name" not in runs
    assert runs["case.start"][1] == [0.4, 1, 3]


def test_an_option_that_is_called_grid_stays_an_option():
    class Gridded(emcompare.Algorithm):
        grid: int = 1

        def steps(self, point):
            yield emcompare.Step(point.mapped())

    plan = load_plan(APPLE | {"algorithms": [{"name": Gridded, "grid": 7}]})
    assert [each.method.grid for each in plan.cases[0].algorithms] == [7]


def test_only_the_chosen_cases_are_built():
    config = APPLE | {"cases": [{"name": "good"}, {"name": "bad", "dataset": "absent"}]}
    assert [each.variant.name for each in load_plan(config | {"only": ["good"]}).cases] == ["good"]
    with pytest.raises(InputError, match="only: unknown case 'god'; did you mean 'good'"):
        load_plan(config | {"only": ["god"]})


OWN = """
import emcompare

class Own(emcompare.Algorithm):
    def steps(self, point):
        yield emcompare.Step(point.mapped())
"""


def saved(path, config):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(yaml.safe_dump(config), encoding="utf-8")
    return path


def test_each_path_starts_from_the_folder_of_the_config_that_holds_it(tmp_path):
    first = {"title": "First", "dataset": {"path": "x.csv"}, "algorithms": ["own.py:Own"]}
    saved(tmp_path / "a/deep/first.yaml", first | {"cases": [{}, {"dataset.path": "y.csv"}]})
    for name, text in {"x.csv": "x\n1\n2\n", "y.csv": "y\n1\n2\n4\n", "own.py": OWN}.items():
        (tmp_path / "a/deep" / name).write_text(text, encoding="utf-8")
    saved(tmp_path / "a/second.yaml", {"extends": "deep/first.yaml", "model": "normal"})
    plan = load_plan(saved(tmp_path / "b/third.yaml", {"extends": "../a/second.yaml"}))
    assert [len(case.instances[0].data) for case in plan.cases] == [2, 3]
    assert (plan.cases[0].algorithms[0].label, plan.heading.title) == ("Own", None)


def test_a_cycle_of_configs_is_refused(tmp_path):
    saved(tmp_path / "sub/b.yaml", {"extends": "../a.yaml"})
    with pytest.raises(InputError, match="extends itself"):
        load_plan(saved(tmp_path / "a.yaml", {"extends": "sub/b.yaml"}))
