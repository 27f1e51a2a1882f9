"""Gather every paper's claims into one document."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from emcompare.config.yaml_file import read_yaml
from emcompare.reports.document import Block, Cell, Document, Section, Table, number
from emcompare.reports.experiment import provenance
from emcompare.reports.files import write_document
from emcompare.reports.text import markdown, terminal_table
from emcompare.results.folder import replacing
from emcompare.scoreboard import jamshidian_jennrich, kuroda, lange, takai, zhang
from emcompare.scoreboard.claims import Claim, Experiments, Verdict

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
    "to the printed digits. Close: within the stated band. Pattern: the paper's data, machine or "
    "figure cannot be had, and its claim passes the stated test. Differs: none of these."
)


@dataclass(frozen=True)
class Scoreboard:
    claims: dict[str, list[Claim]]
    """By paper."""

    def tally(self) -> Table:
        rows: list[list[Cell]] = []
        for title, claims in self.claims.items():
            counts = Counter(claim.verdict for claim in claims)
            rows.append([title.partition(":")[0], *(number(counts[each], "d") for each in Verdict)])
        return Table("verdicts", "Verdicts.", ["Source", *(v.capitalize() for v in Verdict)], rows)

    def __str__(self) -> str:
        rows = [
            [claim.experiment, claim.result]
            for claims in self.claims.values()
            for claim in claims
            if claim.verdict is Verdict.DIFFERS
        ]
        differing = Table("differing", "What differs.", ["Experiment", "Result"], rows)
        return "\n\n".join(terminal_table(each) for each in (self.tally(), differing) if each.rows)


def write_scoreboard(found: Experiments, folder: Path) -> Scoreboard:
    """Write `README.md` in the results folder, and the other formats under `scoreboard`."""
    printed = read_yaml(Path(__file__).with_name("printed.yaml"))
    claims, sections = {}, []
    for key, paper in _PAPERS.items():
        claims[paper.TITLE] = own = list(paper.claims(found, printed[key]))
        header = ["Report", "Result", "Printed", "Ours", "Verdict", "Why"]
        blocks: list[Block] = [
            Table(key, f"{paper.TITLE.partition(':')[0]}: printed results, and ours.", header, own)
        ]
        blocks += paper.exhibits(found, printed[key]) if hasattr(paper, "exhibits") else []
        sections.append(Section(paper.TITLE, blocks))
    board = Scoreboard(claims)
    document = Document(
        "Scoreboard",
        [_LEAD],
        [Section("Summary", [board.tally()]), *sections],
        footer=provenance(found[EXPERIMENTS[0]].summary),
    )
    with replacing(folder) as draft:
        (draft / "scoreboard").mkdir()
        write_document(document, draft / "scoreboard")
        (draft / "scoreboard" / "report.md").unlink()
        (draft / "README.md").write_text(markdown(document, linked=EXPERIMENTS), encoding="utf-8")
    return board
