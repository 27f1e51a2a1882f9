import copy

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emcompare import InputError
from emcompare.config.plan import load_plan
from emcompare.foundation.named_files import bundled_configs
from tests.problems import LONDON

SIMULATED = {"simulate": {"name": "poisson_mixture", "rows": 50, "weights": [1], "means": [2]}}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"algoritms": ["em"]}, "unknown key 'algoritms'; did you mean 'algorithms'"),
        (
            {"algorithms": ["aifz"]},
            r"algorithms\[0\]: unknown algorithm 'aifz'; did you mean 'aifs'",
        ),
        (
            {"algorithms": [{"name": "ifs", "steplenght": 2}]},
            "'steplenght'; did you mean 'steplength'",
        ),
        (
            {"algorithms": [{"name": "ifs", "steplength": "2"}]},
            "steplength: should be a valid number",
        ),
        (
            {"algorithms": [{"name": "ifs", "steplength": -1}]},
            "steplength: should be greater than 0",
        ),
        ({"algorithms": [{"name": "ifs", "line_search": "no"}]}, "should be true or false"),
        ({"algorithms": [{"steplength": 2}]}, "needs a `name`"),
        ({"algorithms": []}, "algorithms: should not be empty"),
        ({"algorithms": ["pxem"]}, "pxem needs the PX-EM map .* poisson_mixture model lacks"),
        ({"algorithms": [{"name": "squarem", "base": "ecm"}]}, "conditional maximisation"),
        ({"standard_errors": ["luis"]}, "did you mean 'louis'"),
        ({"model": {"name": "poisson_mixture", "components": True}}, "model: components: should"),
        ({"model": "t"}, "model: df is required"),
        ({"model": None}, "model is required"),
        ({"dataset": "london_death"}, "did you mean 'london_deaths'"),
        ({"dataset": {"name": "london_deaths", "path": "a.csv"}}, "exactly one of"),
        ({"dataset": {"name": "london_deaths", "columns": ["death"]}}, "did you mean 'deaths'"),
        ({"stop": {"rule": "scor"}}, "stop.rule: unknown value 'scor'; did you mean 'score'"),
        ({"stop": {"tolerence": 1}}, "stop: unknown key 'tolerence'; did you mean 'tolerance'"),
        ({"start": {"weights": [0.5, 0.6]}}, "start: weights should sum to 1, not 1.1"),
        ({"start": {"means": [1, -2]}}, r"start: means\[1\]: should be greater than 0"),
        ({"start": [1.5, 1, 2]}, "start: it is infeasible"),
        ({"start": "uniform"}, "no start called 'uniform'"),
        ({"starts": {"random": 3}}, "`start` or `starts`, not both"),
        ({"start": None, "starts": {"randm": 3}}, "did you mean 'random'"),
        ({"replicates": 2}, "needs simulated data"),
        ({"prior": {"shap": 2}}, "did you mean 'shape'"),
        ({"dataset": "ducklings", "model": "dirichlet", "prior": {}}, "takes no prior"),
        ({"cases": [{"name": "a"}, {"name": "b", "model.components": 0}]}, "case 'b': model: comp"),
        ({"cases": [{"name": "a"}, {"name": "a"}]}, "both named 'a'"),
        ({"cases": {"grid": {key: list(range(30)) for key in "abc"}}}, "27,000 cases"),
        (
            {"dataset": SIMULATED, "start": None, "starts": {"random": 9999}, "replicates": 999},
            "runs",
        ),
        ({"dataset": {"simulate": SIMULATED["simulate"] | {"rows": 10**12}}}, "the limit is"),
        (
            {"dataset": {"simulate": {"name": "admixture", "rows": 10**5, "markers": 10**5}}},
            "10,000,000,000 values",
        ),
        ({"model": "absent.py:Model"}, "cannot read"),
        ({"extends": "arenna"}, "did you mean 'arena'"),
    ],
)
def test_a_fault_is_named_with_its_key(changes, words):
    with pytest.raises(InputError, match=words):
        load_plan(LONDON | changes)


@pytest.mark.parametrize("name", bundled_configs())
def test_every_bundled_config_is_valid(name):
    assert load_plan(name).heading.title


def test_cases_override_by_key_by_path_and_by_grid():
    cases = [{"model": {"components": 3}}, {"model.components": 1, "stop": {"rule": "step"}}]
    base = LONDON | {"start": None, "stop": {"tolerance": 1e-3}}
    three, one = load_plan(base | {"cases": cases}).cases
    assert [len(each.instances[0].starts[0]) for each in (three, one)] == [5, 1]
    assert (one.config.stop.rule, one.config.stop.tolerance) == ("step", 1e-3)
    grid = load_plan(base | {"cases": {"grid": {"model.components": [1, 2], "seed": [7, 8]}}})
    assert grid.cases[1].variant.name == "components = 1, seed = 8"


def test_labels_are_distinct():
    algorithms = ["em", "em", {"name": "em", "label": "EM #2"}, {"name": "ifs", "steplength": 2}]
    labels = [
        each.label for each in load_plan(LONDON | {"algorithms": algorithms}).cases[0].algorithms
    ]
    assert len(set(labels)) == 4
    assert labels[-1] == "IFS (steplength 2)"


FULL = LONDON | {
    "title": "t",
    "dataset": SIMULATED,
    "model": {"name": "poisson_mixture", "components": 2},
    "prior": {"shape": 2},
    "algorithms": [{"name": "ifs", "steplength": 2, "label": "x"}],
    "standard_errors": [{"name": "sem", "epsilon": 1e-8}],
    "stop": {"rule": "score", "tolerance": 1e-4},
    "timing": {"repeats": 2},
    "cases": [{"name": "a", "seed": 2}],
}
WORDS = st.sampled_from(
    ["name", "em", "all", "random", "grid", "path", "values", "a.b", "", "x.py:y"]
)
JUNK = st.recursive(
    st.none() | st.booleans() | st.integers(-3, 40) | st.floats() | WORDS,
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(WORDS | st.integers(0, 2), inner, max_size=3)
    ),
    max_leaves=6,
)


def places(node):
    for key in node if isinstance(node, dict) else range(len(node)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from places(node[key])


@settings(max_examples=500)
@given(st.integers(0, len(list(places(FULL))) - 1), JUNK)
def test_any_value_anywhere_gives_a_plan_or_an_input_error(place, junk):
    config = copy.deepcopy(FULL)
    node, key = list(places(config))[place]
    node[key] = junk
    try:
        outcome = load_plan(config).cases[0].algorithms
    except InputError as error:
        outcome = str(error)
    assert outcome
