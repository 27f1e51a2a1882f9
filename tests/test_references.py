"""Every work that the source credits is in the list of references."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]

NAME = r"\b(?:O')?[A-Z][a-zà-ÿ][\w-]*"
OTHERS = rf"(?:, {NAME})* and {NAME}| et al\.| and others"
CREDIT = re.compile(rf"({NAME})(?:{OTHERS})?(?:'s)? \(?((?:19|20)\d\d[a-z]?)[),;]")


def works(text):
    """The first author and year of each credit, which may run over lines of a comment."""
    return set(CREDIT.findall(re.sub(r"[\s#]+", " ", text)))


@pytest.mark.parametrize(
    ("text", "work"),
    [
        ("EM (Dempster, Laird and Rubin 1977)", ("Dempster", "1977")),
        ("Dolan and Moré's (2002) ratio", ("Dolan", "2002")),
        ("(Kuroda et al.\n    # 2008, eq. 2)", ("Kuroda", "2008")),
        ("as in Lepage-Saucier (2024b), on 31 Jan 2024", ("Lepage-Saucier", "2024b")),
    ],
)
def test_a_credit_is_known_by_its_first_author_and_year(text, work):
    assert works(text) == {work}


def test_every_credit_in_the_package_is_listed():
    listed = works((ROOT / "docs/references.md").read_text(encoding="utf-8"))
    credited = {
        work: path.relative_to(ROOT).as_posix()
        for path in ROOT.glob("emcompare/**/*.py")
        for work in works(path.read_text(encoding="utf-8"))
    }
    assert ("Dempster", "1977") in credited
    assert {work: path for work, path in credited.items() if work not in listed} == {}
