import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from emcompare import InputError
from emcompare.config.yaml_file import Dumper, parse_yaml, read_yaml
from tests.problems import APPLE, run


def test_scalars_mean_what_users_mean():
    text = "[1e-4, 1E5, 010, 10_000, no, on, true, ~, 1-2, 12:30, 2024-01-02, '1e3']"
    wanted = [1e-4, 1e5, 10, 10_000, "no", "on", True, None, "1-2", "12:30", "2024-01-02", "1e3"]
    assert parse_yaml(text) == wanted


def test_anchors_and_merges_work():
    assert parse_yaml("a: &a {x: 1, y: 2}\nb: {<<: *a, y: 3}")["b"] == {"x": 1, "y": 3}


LAUGHS = "a0: &a0 [1]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i},' * 9}]\n" for i in range(9))
TOWER = "a0: &a0 [1]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}]\n" for i in range(40))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a: 1\nb: {c: 1, c: 2}", "line 2: repeated key 'c'"),
        ("a: [1,\nb: 2", "not valid YAML"),
        ("a:\n\tb: 1", "line 2: .*tabs"),
        ("a: !!python/object/apply:os.getcwd []", "not valid YAML"),
        ("a: &a [*a]", "alias"),
        ("[" * 40 + "]" * 40, "nested at most"),
        ("[" * 100_000, "nest"),
        (TOWER, "nested at most"),
        ("```yaml\na: 1\n```", "line 1: ``` is a Markdown code fence"),
        ("a: 1\n~~~\n", "line 2: ~~~ is a Markdown code fence"),
        ("title: a\xa0b\nc:\xa01\nd: 2", "line 2, column 3: .*no-break space"),
        ("a:\n\xa0\xa0b: 1", "line 2, column 1: .*no-break space"),
        ("a: [em,\xa0zal]", "column 8: .*no-break space"),
        ("a: 1\u202f# one", "narrow no-break space"),
        ("a: 1\u200b", "zero width space .*delete it"),
        (LAUGHS, "aliases expanded"),
        ("#" * 2_000_000, "at most 1,000,000 bytes"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(tmp_path, text, words):
    (tmp_path / "c.yaml").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=words):
        read_yaml(tmp_path / "c.yaml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_encodings(tmp_path, encoding):
    (tmp_path / "c.yaml").write_bytes("title: δ²\r\n".encode(encoding))
    assert read_yaml(tmp_path / "c.yaml") == {"title": "δ²"}


def test_a_no_break_space_or_a_fence_is_kept_where_it_is_text(tmp_path):
    text = "title: Note:\xa0a\xa0\nb: [x\xa0y] #\xa0z\ndescription: |\n  ```\n"
    (tmp_path / "c.yaml").write_text(text, encoding="utf-8")
    wanted = {"title": "Note:\xa0a\xa0", "b": ["x\xa0y"], "description": "```\n"}
    assert read_yaml(tmp_path / "c.yaml") == wanted


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("starts: 2.5", "starts: should be a whole number, not 2.5"),
        ("seed: '2'", "seed: .* remove the quotes"),
        ("stop: 1e4", "stop: should be a mapping"),
    ],
)
def test_a_number_in_the_wrong_form_is_told_the_right_one(text, words):
    with pytest.raises(InputError, match=words):
        run(APPLE | parse_yaml(text))


TRICKY = st.sampled_from(["1e3", "no", "null", "010", "true", "<<x", "1_0", ".5"]) | st.text()
SCALARS = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | TRICKY


@given(
    st.recursive(
        SCALARS, lambda inner: st.lists(inner) | st.dictionaries(TRICKY, inner), max_leaves=8
    )
)
def test_what_is_written_is_read_back(value):
    assert parse_yaml(yaml.dump(value, Dumper=Dumper)) == value


@given(st.text("ab1e.:-[]{},&*!<?|>'\"#\n\t %", max_size=30))
def test_any_text_is_read_or_refused(text):
    try:
        outcome = repr(parse_yaml(text))
    except InputError as error:
        outcome = str(error)
    assert outcome
