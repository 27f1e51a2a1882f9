from pathlib import Path

import pytest

import emcompare
from emcompare.scoreboard.board import EXPERIMENTS, write_scoreboard
from emcompare.scoreboard.claims import Verdict, numbers

COMMITTED = Path(__file__).parents[2] / "results"


@pytest.mark.parametrize(
    ("ours", "verdict"),
    [
        ([1.234, 2.0], Verdict.EXACT),
        ([1.236, 2.0], Verdict.CLOSE),
        ([1.234, 2.2], Verdict.DIFFERS),
        ([1.234, float("nan")], Verdict.DIFFERS),
        ([1.234], Verdict.DIFFERS),
    ],
)
def test_a_verdict_is_computed(ours, verdict):
    assert numbers("e", "r", [1.23, 2], ours, ".2f", band=0.1).verdict is verdict


def test_the_scoreboard_follows_the_results(tmp_path):
    found = {name: emcompare.load(COMMITTED / name) for name in EXPERIMENTS}

    def claim(words):
        claims = write_scoreboard(found, tmp_path).claims.values()
        return next(each for paper in claims for each in paper if words in each.result)

    assert claim("§5.2, iterates of EM").verdict is Verdict.EXACT
    assert (tmp_path / "README.md").read_text() == (COMMITTED / "README.md").read_text()
    assert "ℓ = -2892.10" in claim("Table 2 (a)").reason
    found["poisson"].cases[0].run("EM").iterations += 1
    assert claim("§5.2, iterates of EM").verdict is Verdict.DIFFERS
