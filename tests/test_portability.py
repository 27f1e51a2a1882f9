"""What keeps the code and its tests from depending on one machine's locale or arithmetic."""

import ast
import re
from pathlib import Path

import numpy as np
import pytest

import emcompare
from benchmarks.noise import disturbed, last_bit_noise

ROOT = Path(__file__).parents[1]


def uses_the_locale(call):
    """Whether a call reads or writes text in whatever encoding the machine prefers."""
    name = getattr(call.func, "attr", None)
    keywords = {each.arg for each in call.keywords}
    if "encoding" in keywords:
        return False
    if name == "open":
        modes = [each.value for each in call.args if isinstance(each, ast.Constant)]
        return not call.args or any(set(str(mode)) <= set("rwxat+") for mode in modes)
    if name in ("run", "Popen", "check_output"):
        return "text" in keywords
    return (name, len(call.args)) in (("read_text", 0), ("write_text", 1))


def test_all_text_is_read_and_written_in_a_stated_encoding():
    """ruff checks this too, but only where it can infer that the receiver is a path."""
    faults = [
        f"{path.relative_to(ROOT)}:{node.lineno}"
        for folder in ("emcompare", "benchmarks", "tests")
        for path in (ROOT / folder).rglob("*.py")
        if re.search(rb"_text\(|\.open\(|text=", path.read_bytes())
        for node in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(node, ast.Call) and uses_the_locale(node)
    ]
    assert not faults


def test_noise_is_one_bit_and_spares_exact_numbers_and_symmetry():
    theta = np.r_[0, 1, 0.75, np.tile(np.random.default_rng(0).normal(size=50), 2)]
    moved = disturbed(theta, 1)
    assert set(moved.view(np.int64) - theta.view(np.int64)) == {-1, 0, 1}
    assert moved[:53].tolist() == [0, 1, 0.75, *moved[53:]]
    assert moved.tolist() == disturbed(theta, 1).tolist() != disturbed(theta, 2).tolist()


@pytest.mark.bitwise
def test_noise_reaches_a_users_map_and_ends_with_its_block():
    def fixed_point():
        return emcompare.accelerate(np.cos, np.linspace(0.1, 0.9, 20), method="em").theta

    before = fixed_point()
    with last_bit_noise(1):
        assert 0 < np.abs(fixed_point() - before).max() < 1e-14
    assert fixed_point().tolist() == before.tolist()
