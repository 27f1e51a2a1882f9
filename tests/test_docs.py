"""The tutorials are run as they are written."""

import doctest
import inspect
import json
import re
import runpy
import shlex
from collections import Counter
from pathlib import Path

import pytest
import yaml

import emcompare
from emcompare.reports.ranking import rank
from tests.problems import LONDON_MAXIMUM

ROOT = Path(__file__).parents[1]


def blocks(page, language):
    text = (ROOT / page).read_text(encoding="utf-8")
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def follow(page, cli):
    """Save each block that begins with a file name, then run the page's commands."""
    for block in blocks(page, "(?:python|yaml)"):
        assert len(block.splitlines()) < 40
        Path(block.split()[1]).write_text(block, encoding="utf-8")
    for line in "".join(blocks(page, "sh")).splitlines():
        result = cli(*shlex.split(line)[1:])
        assert result.exit_code == 0, result.output


def test_the_model_tutorial(cli):
    follow("docs/own-model.md", cli)
    case = emcompare.load("results/zip").cases[0]
    assert all(run.succeeded for run in case.runs)
    # At the maximum, the fitted mean is the sample's.
    pi, mean = case.best.estimate.values()
    assert (1 - pi) * mean == pytest.approx(2364 / 1096)
    assert (case.errors("RES").pre, case.errors("RES").pre_estimate > 8) == (None, True)


def test_the_algorithm_tutorial(cli, monkeypatch):
    monkeypatch.setattr("emcompare.api.experiments.write_document", lambda *_: None)  # It is slow.
    follow("docs/own-algorithm.md", cli)
    results = emcompare.load("results/challenge-Overrelaxed")
    (label,) = results.summary.challengers
    assert all(run.succeeded for case in results.cases for run in case.runs_of(label))
    assert results.summary.reused_runs == (results.runs().label != label).sum()


def test_the_readme_is_a_whole_program(capsys):
    (program,) = blocks("README.md", "python")
    exec(program, {})
    printed = capsys.readouterr().out
    assert f"# {printed.splitlines()[0]}" in program
    assert "SQUAREM" in printed


def test_the_python_page(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(blocks("docs/python.md", "python")), names)
    assert names["fit"].converged
    text = "".join((ROOT / "docs" / page).read_text("utf-8") for page in ("python.md", "own-em.md"))
    assert [name for name in emcompare.__all__ if f"`{name}" not in text] == []


def test_the_tutorial_for_an_em_of_ones_own(cli, monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())
    follow("docs/own-em.md", cli)
    names = runpy.run_path("analysis.py")
    assert names["solution"].loglik == pytest.approx(LONDON_MAXIMUM, abs=1e-6)
    assert names["errors"].values["means"] == pytest.approx([0.3500297, 0.2504783], rel=1e-5)
    assert runpy.run_path("shared.py")["solution"].loglik == pytest.approx(LONDON_MAXIMUM, abs=1e-6)
    assert Path("results/update/report.html").exists()
    assert all(run.succeeded for run in emcompare.load("results/deaths").cases[0].runs)


def test_links_lead_somewhere():
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), ROOT / "results/README.md"]:
        for target in re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), (page.name, target)
        for target, anchor in re.findall(r"\]\(([^)#]*)#([^)]+)", page.read_text(encoding="utf-8")):
            text = (page.parent / (target or page.name)).read_text(encoding="utf-8")
            headings = re.findall(r"^#+ (.*)", text.lower(), re.MULTILINE)
            anchors = [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]
            assert anchor in anchors, (page.name, target, anchor)


@pytest.mark.parametrize("name", emcompare.__all__)
def test_each_public_name_has_an_example_that_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest(getattr(emcompare, name).__doc__, {}, name, None, 0)
    assert test.examples
    assert doctest.DocTestRunner().run(test).failed == 0


def test_the_counts_in_the_readme_are_those_of_the_tracked_results():
    readme = " ".join((ROOT / "README.md").read_text(encoding="utf-8").split())
    for run in emcompare.load(ROOT / "results/poisson").cases[0].runs:
        counts = f"{run.cost} {run.iterations} {run.evaluations['passes']} {run.loglik:.6f}"
        assert f"{run.label} {run.status} {counts}" in readme
    hard = emcompare.load(ROOT / "results/arena_hard")
    standings = rank(hard.cases)
    assert f"On [{len(hard.cases)} hard problems]" in readme
    for label in standings.contenders[:3]:
        assert f"{label} ({len(standings.tally(label).costs)})" in readme
    catalogue = emcompare.catalogue()
    assert f"fits {len(catalogue.models)} models" in readme
    assert f"of {len(catalogue.algorithms)} built-in" in readme


def test_the_readmes_tally_of_the_papers_is_the_scoreboards_up_to_rounding():
    """After `make reproduce` on another processor, the verdicts that rounding sets may differ."""
    readme = " ".join((ROOT / "README.md").read_text(encoding="utf-8").split())
    told = re.search(r"Of \d+ printed results.*?known reason", readme)[0]
    total, *tally, slips, data, rounding, unexplained = map(int, re.findall(r"\d+", told))
    assert (sum(tally), slips + data + rounding + unexplained) == (total, tally[-1])
    verdicts, unstable = (
        json.loads((ROOT / "results" / name).read_bytes())
        for name in ("verdicts.json", "verdicts-set-by-rounding.json")
    )
    stable = Counter(verdict for claim, verdict in verdicts.items() if claim not in unstable)
    rest = [
        n - stable[e] for e, n in zip(("exact", "close", "pattern", "differs"), tally, strict=True)
    ]
    assert (min(rest) >= 0, sum(rest)) == (True, len(unstable))
    board = (ROOT / "results/README.md").read_text(encoding="utf-8")
    causes = re.findall(r"\d+", re.findall(r"^\| All .*", board, re.M)[1])
    assert [slips, data, unexplained] == [int(causes[each]) for each in (0, 1, 3)]


def documented_parameters(docstring):
    """The names that head an entry of the Parameters section. Their descriptions are indented."""
    section = re.search(r"^Parameters\n-+\n(.*?)(?=^\w[\w ]*\n-+$|\Z)", docstring, re.M | re.S)
    heads = re.findall(r"^\S.*", section[1] if section else "", re.M)
    names = [name.strip("*\\ ") for head in heads for name in head.split(" : ")[0].split(",")]
    return [name for name in names if name.isidentifier()]


def test_a_parameter_that_is_run_into_anothers_paragraph_is_not_documented():
    text = "Parameters\n----------\na, b : int\n    One.\n    c : int\n**d\n\nReturns\n-------\ne\n"
    assert documented_parameters(text) == ["a", "b", "d"]


@pytest.mark.parametrize("name", emcompare.__all__)
def test_each_public_docstring_describes_the_parameters_of_its_signature(name):
    public = getattr(emcompare, name)
    if inspect.isfunction(public):
        wanted = inspect.signature(public).parameters
        assert sorted(documented_parameters(inspect.getdoc(public))) == sorted(wanted)
        return
    # A class or a method may leave its arguments to a sentence, or leave out internal ones that
    # have a default. It may not describe one that does not exist.
    methods = [
        each for key, each in vars(public).items() if inspect.isfunction(each) and key[0] != "_"
    ]
    for each in (public, *methods):
        if told := set(documented_parameters(inspect.getdoc(each) or "")):
            known = inspect.signature(each).parameters
            if hasattr(each, "model_fields"):
                assert told == each.model_fields.keys()
            else:
                required = {key for key, value in known.items() if value.default is value.empty}
                assert required - {"self"} <= told <= known.keys(), each


def test_the_citation_is_of_this_version():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_bytes())
    assert citation["version"] == emcompare.__version__
