"""Gather every paper's claims into one document."""

import itertools
import json
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from emcompare.config.yaml_file import read_yaml
from emcompare.reports.document import Cell, Document, Section, Table, number
from emcompare.reports.experiment import provenance
from emcompare.reports.files import write_document
from emcompare.reports.text import markdown, terminal_table
from emcompare.results.diff import VERDICTS
from emcompare.scoreboard import jamshidian_jennrich, kuroda, lange, takai, zhang
from emcompare.scoreboard.claims import Check, Claim, Experiments, Verdict

_PAPERS = {
    "takai": takai,
    "jamshidian_jennrich": jamshidian_jennrich,
    "kuroda": kuroda,
    "lange": lange,
    "zhang": zhang,
}
EXPERIMENTS: tuple[str, ...] = tuple(name for each in _PAPERS.values() for name in each.EXPERIMENTS)

_LEAD = (
    "Each printed result stands beside ours, with a verdict computed from the run. Exact: equal "
    "to the printed digits. Close: within the stated band. Pattern: the claim is made in words or "
    "in a figure, or on data that cannot be had, and passes the stated test. Differs: none of "
    "these. No band reaches more than half way from a printed value to zero. Times have no "
    "verdict, and our own checks are outside the tally."
)


@dataclass(frozen=True)
class Scoreboard:
    claims: dict[str, list[Claim]]
    """By paper."""
    checks: list[Check]
    """Our own, which are outside the tally."""
    _exhibits: dict[str, list[Table]] = field(repr=False)
    _footer: str = field(repr=False)

    def tally(self) -> Table:
        rows: list[list[Cell]] = []
        for title, claims in self.claims.items():
            counts = Counter(claim.verdict for claim in claims)
            rows.append([title.partition(":")[0], *(number(counts[each], "d") for each in Verdict)])
        return Table(
            "verdicts",
            "How many printed results have each verdict.",
            ["Source", *(v.capitalize() for v in Verdict)],
            rows,
        )

    def __str__(self) -> str:
        rows = [
            [claim.experiment, claim.result]
            for claims in self.claims.values()
            for claim in claims
            if claim.verdict is Verdict.DIFFERS
        ]
        tables = [self.tally(), Table("differing", "What differs.", ["Experiment", "Result"], rows)]
        tables.append(_checks_table([each for each in self.checks if not each.passed]))
        return "\n\n".join(terminal_table(each) for each in tables if each.rows)

    def write_verdicts(self, folder: Path) -> None:
        """Write the file that `diff` compares."""
        claims = itertools.chain(*self.claims.values())
        verdicts = {f"{each.experiment}: {each.result}": str(each.verdict) for each in claims}
        verdicts |= {f"{each.experiment}: {each.result}": each.outcome for each in self.checks}
        text = json.dumps(verdicts, indent=1, ensure_ascii=False) + "\n"
        (folder / VERDICTS).write_text(text, encoding="utf-8", newline="\n")

    def write(self, folder: Path) -> None:
        """Write the verdicts, `README.md`, and the other formats under `scoreboard`."""
        self.write_verdicts(folder)
        document = self._document()
        (folder / "scoreboard").mkdir()
        write_document(document, folder / "scoreboard")
        (folder / "scoreboard" / "report.md").unlink()
        (folder / "README.md").write_text(markdown(document, linked=EXPERIMENTS), encoding="utf-8")

    def _document(self) -> Document:
        sections = [Section("Summary", [self.tally()])]
        header = ["Report", "Result", "Printed", "Ours", "Verdict", "Why"]
        for key, (title, claims) in zip(_PAPERS, self.claims.items(), strict=True):
            caption = f"{title.partition(':')[0]}: printed results, and ours."
            table = Table(key, caption, header, claims)
            sections.append(Section(title, [table, *self._exhibits[title]]))
        sections.append(Section("Our own checks", [_checks_table(self.checks)]))
        return Document("Scoreboard", [self._finding(), _LEAD], sections, footer=self._footer)

    def _finding(self) -> str:
        counts = Counter(claim.verdict for claims in self.claims.values() for claim in claims)
        exact, close, pattern, differing = (counts[each] for each in Verdict)
        return (
            f"Of {counts.total()} printed results, we match {exact} exactly and {close} closely, "
            f"{pattern} hold as a pattern, and {differing} differ."
        )


def score(found: Experiments) -> Scoreboard:
    """Judge every paper's claims on the results of its experiments."""
    printed = read_yaml(Path(__file__).with_name("printed.yaml"))
    claims, checks, exhibits = {}, list[Check](), {}
    for key, paper in _PAPERS.items():
        claims[paper.TITLE] = list(paper.claims(found, printed[key]))
        checks += paper.checks(found) if hasattr(paper, "checks") else []
        shown = paper.exhibits(found, printed[key]) if hasattr(paper, "exhibits") else []
        exhibits[paper.TITLE] = list(shown)
    return Scoreboard(claims, checks, exhibits, provenance(found[EXPERIMENTS[0]].summary))


def _checks_table(checks: list[Check]) -> Table:
    return Table(
        "checks",
        "Checks on simulated data, for which the papers print no number.",
        ["Report", "Check", "Expected", "Ours", "Outcome"],
        [[each.experiment, each.result, each.expected, each.ours, each.outcome] for each in checks],
    )
