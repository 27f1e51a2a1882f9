"""LaTeX reports stay legible, and compile whatever their text."""

import re
import shutil
import subprocess

import pytest

from emcompare.reports.document import Document, Image, Number, Section, Table, Text, number
from emcompare.reports.files import write_document
from emcompare.reports.latex import escape, latex_table


def wide(rows):
    header = ["Case", *(f"Algorithm {j}" for j in range(25))]
    cells = [[f"case {i}", *(number(1000 * i + j, "d") for j in range(25))] for i in range(rows)]
    return Table(f"wide-{rows}", "Costs.", header, cells, "A note.")


@pytest.mark.parametrize(
    ("text", "source"),
    [
        ("θ\u0302", r"\ensuremath{\hat{\ensuremath{\theta}}}"),
        ("x\u0304", r"\ensuremath{\bar{x}}"),
        ("ȳᵢ", r"\ensuremath{\bar{y}}\textsubscript{i}"),
        ("o\u0308", escape("ö")),
    ],
)
def test_accents_and_subscripts_become_macros(text, source):
    assert escape(text) == source


@pytest.mark.parametrize("rows", [3, 50])
def test_a_wide_table_is_continued_with_every_column_once(rows):
    source = latex_table(wide(rows))
    lines = [line.removesuffix(r" \\").split(" & ") for line in re.findall("case 2 .*", source)]
    assert 1 < len(lines) == source.count("Continued") + 1
    assert [cell for line in lines for cell in line[1:]] == [str(2000 + j) for j in range(25)]
    assert source.count("A note") == 1


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_any_symbol_compiles_and_nothing_runs_off_the_page(tmp_path):
    blocks = [(0xA1, 0x460), (0x1D00, 0x2B00), (0x2C70, 0x2C80), (0x1D6FC, 0x1D715)]
    symbols = " ".join(chr(code) for block in blocks for code in range(*block))
    cells = " ".join(f"(x1={j},x2=2,x3=1,x4=1)," for j in range(40))
    named = Table("named", "温\u0302", ["Ж"], [["é\u0304 \u0302"]])
    section = Section("σ\u0302²", [wide(3), wide(50), named, cells])
    write_document(Document("θ\u0302 and x\u0304", [symbols], [section]), tmp_path)
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "report.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, check=False)
    assert done.returncode == 0, done.stdout[-600:]
    assert b"Overfull" not in done.stdout


def test_marks_links_and_borrowed_figures_reach_every_format(tmp_path):
    (tmp_path / "other").mkdir()
    (tmp_path / "other/plot.svg").write_text("<svg/>", encoding="utf-8")
    row = [Text("exact", "good", "other/report#s2"), Number("1.5", 1.5, "marked")]
    blocks = [Table("t", "T", ["Verdict", "Ours"], [row]), Image("other/plot", "A plot")]
    write_document(Document("Title", [], [Section("S", blocks)]), tmp_path)
    wanted = {
        "report.md": ["[exact](other/report.md#s2)", "**1.5**", "(other/plot.svg)"],
        "report.html": ['href="other/report.html#s2"', '"good"', '"right marked"', "PHN2Zy8+"],
        "report.tex": ["{other/plot}"],
        "tables/t.tex": [r"\textbf{\boldmath 1.5}"],
        "tables/t.csv": ["exact,1.5"],
    }
    for name, pieces in wanted.items():
        text = (tmp_path / name).read_text(encoding="utf-8")
        assert [piece for piece in pieces if piece not in text] == []
