"""Gather every paper's claims into the scoreboard, and write it."""

import itertools
import json
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from emcompare.config.yaml_file import read_yaml
from emcompare.reports.document import (
    Block,
    Cell,
    Document,
    Figure,
    Image,
    Number,
    Part,
    Section,
    Table,
    Text,
    Tone,
    anchor,
    number,
)
from emcompare.reports.experiment import provenance
from emcompare.reports.files import without_times, write_document
from emcompare.reports.text import markdown, terminal_table
from emcompare.reports.wording import listed
from emcompare.results.diff import SET_BY_ROUNDING, VERDICTS
from emcompare.scoreboard import jamshidian_jennrich, kuroda, lange, takai, zhang
from emcompare.scoreboard.claims import Cause, Claim, Exhibit, Experiments, OwnCheck, Verdict

_PAPERS = {
    "takai": takai,
    "jamshidian_jennrich": jamshidian_jennrich,
    "kuroda": kuroda,
    "lange": lange,
    "zhang": zhang,
}
EXPERIMENTS: tuple[str, ...] = tuple(name for each in _PAPERS.values() for name in each.EXPERIMENTS)

_VERDICT_WORDS = {
    Verdict.EXACT: "exact",
    Verdict.CLOSE: "close",
    Verdict.PATTERN: "agrees qualitatively",
    Verdict.DIFFERS: "differs",
}
_TONES: dict[Verdict, Tone] = {
    Verdict.EXACT: "good",
    Verdict.CLOSE: "fair",
    Verdict.PATTERN: "poor",
    Verdict.DIFFERS: "bad",
}
_CAUSE_PHRASES = {
    Cause.SLIP: "because of a slip in the paper",
    Cause.DATA: "because the paper's data are unavailable",
    Cause.ROUNDING: "because of rounding error",
    Cause.UNEXPLAINED: "for a reason that we have not found",
}
_LEAD = (
    "This page sets the tables, figures and numbers of five texts on the EM algorithm beside our "
    "reruns of their experiments. In a paper's table, our value follows the printed one, and is "
    "bold where it differs. Every verdict is computed from the runs, and its row links to their "
    "report. Times get no verdict, and our own checks at the end are not counted."
)
_FOOTER = (
    "Our times differ from run to run, so they are only in scoreboard/report.html, which "
    "“emcompare reproduce” writes together with this page."
)
_FOLDER = "scoreboard"
_MOST_REPEATED = 5
"""A verdict's row repeats up to this many values. Longer lists are read in the paper's table."""
_VERDICT_MEANINGS = (
    "“Exact”: equal to all printed digits. “Close”: within the tolerance stated beside the result, "
    "and never further off than half the printed value. “Agrees qualitatively”: the paper makes "
    "the claim in words, in a figure, or on unavailable data, and the test stated beside it "
    "passes. “Differs”: none of these."
)
_CAUSE_MEANINGS = (
    "A cause is our diagnosis, and its evidence is beside each result. Where a paper's data are "
    "unavailable, we ran a stand-in: other data of the same kind."
)


@dataclass(frozen=True)
class Scoreboard:
    """The verdicts on all five texts. Printing it shows the tallies, and what differs."""

    claims: dict[str, list[Claim]]
    """The printed results, by the title of their paper."""
    checks: list[OwnCheck]
    """Our own tests, which are not counted in the tally."""
    _exhibits: dict[str, list[Exhibit]] = field(repr=False)
    _footer: str = field(repr=False)

    def tally(self) -> Table:
        """How many printed results of each paper have each verdict."""
        header = ["Source", *(words.capitalize() for words in _VERDICT_WORDS.values())]
        caption = "How many printed results have each verdict."
        return Table("verdicts", caption, header, self._counts("verdict", Verdict))

    def __str__(self) -> str:
        rows = [[e.experiment, str(e.cause), e.result] for e in self._all() if e.cause]
        caption, header = "The results that differ.", ["Experiment", "Cause", "Result"]
        tables = [self.tally(), self._causes(), Table("differing", caption, header, rows)]
        tables.append(_checks_table([each for each in self.checks if not each.passed]))
        return "\n\n".join(terminal_table(each) for each in tables if each.rows)

    def write_verdicts(self, folder: Path) -> None:
        """Write the verdicts that `diff` compares, and the names of those that it must not."""
        verdicts = {_key(each): str(each.verdict) for each in self._all()}
        verdicts |= {_key(each): each.outcome for each in self.checks}
        unstable = [_key(each) for each in self._all() if each.set_by_rounding]
        for name, contents in ((VERDICTS, verdicts), (SET_BY_ROUNDING, unstable)):
            text = json.dumps(contents, indent=1, ensure_ascii=False) + "\n"
            (folder / name).write_text(text, encoding="utf-8", newline="\n")

    def write(self, folder: Path) -> None:
        """Write the verdicts, `README.md`, and the other formats under `scoreboard`."""
        self.write_verdicts(folder)
        (folder / _FOLDER).mkdir()
        document = self._document()
        write_document(document.with_blocks(_seen_from_below), folder / _FOLDER)
        (folder / _FOLDER / "report.md").unlink(missing_ok=True)
        page = without_times(document.with_blocks(_already_drawn))
        text = markdown(replace(page, footer=_FOOTER))
        (folder / "README.md").write_text(text, encoding="utf-8", newline="\n")

    def _all(self) -> list[Claim]:
        return list(itertools.chain(*self.claims.values()))

    def _counts(self, attribute: str, values: type[Verdict | Cause]) -> list[list[Cell]]:
        """For each paper, and for all together, how many claims have each value."""
        rows: list[list[Cell]] = []
        for title, claims in (*self.claims.items(), ("All", self._all())):
            counts = Counter(getattr(claim, attribute) for claim in claims)
            rows.append([_source(title), *(number(counts[each], "d") for each in values)])
        return rows

    def _causes(self) -> Table:
        header = ["Source", *(each.capitalize() for each in Cause)]
        return Table("causes", "Why results differ.", header, self._counts("cause", Cause))

    def _index(self) -> Table:
        """A row for each exhibit, which links to it and counts its verdicts."""
        rows: list[list[Cell]] = []
        for title, exhibits in self._exhibits.items():
            for each in exhibits:
                counts = Counter(claim.verdict for claim in each.claims)
                link = Text(
                    f"{each.name}: {each.subject}", link=f"#{anchor(_heading(title, each))}"
                )
                tally = [
                    Number(str(counts[v]), counts[v], _TONES[v]) if counts[v] else ""
                    for v in Verdict
                ]
                rows.append([_source(title) if each is exhibits[0] else "", link, *tally])
        header = ["Source", "Exhibit", *(words.capitalize() for words in _VERDICT_WORDS.values())]
        return Table("exhibits", "Each table, figure and passage, and its verdicts.", header, rows)

    def _document(self) -> Document:
        """The page, with links as they are from README.md."""
        unstable = sum(claim.set_by_rounding for claim in self._all())
        caution = f"Rounding error may change {unstable} verdicts, each of which says so."
        tally = replace(self.tally(), note=f"{_VERDICT_MEANINGS} {caution}")
        sections = [
            Section("Summary", [tally, replace(self._causes(), note=_CAUSE_MEANINGS)]),
            Section("Find an exhibit", [self._index()]),
        ]
        for key, paper in _PAPERS.items():
            parts = [
                _part(f"{key}-verdicts-{place}", paper.TITLE, exhibit)
                for place, exhibit in enumerate(self._exhibits[paper.TITLE], 1)
            ]
            sections.append(Section(paper.TITLE, [paper.NOTATION, *parts]))
        sections.append(Section("Our own checks", [_checks_table(self.checks)]))
        return Document(
            "Scoreboard", [_LEAD], sections, footer=self._footer, finding=self._finding()
        )

    def _finding(self) -> str:
        verdicts = Counter(claim.verdict for claim in self._all())
        exact, close, pattern, differing = (verdicts[each] for each in Verdict)
        causes = Counter(claim.cause for claim in self._all())
        why = [f"{causes[each]} {words}" for each, words in _CAUSE_PHRASES.items() if causes[each]]
        return (
            f"Of {verdicts.total()} printed results, we reproduce {exact} exactly and {close} "
            f"closely, and {pattern} agree qualitatively."
        ) + (f" The other {differing} differ: {listed(why)}." if why else "")


def _key(item: Claim | OwnCheck) -> str:
    return f"{item.experiment}: {item.result}"


def _source(title: str) -> str:
    return title.partition(":")[0]


def _heading(title: str, exhibit: Exhibit) -> str:
    return f"{_source(title)}, {exhibit.name}: {exhibit.subject}"


def _part(name: str, title: str, exhibit: Exhibit) -> Part:
    """What the paper says, our version of its table or figure, and the verdicts."""
    blocks: list[Block] = [f"In the paper: {exhibit.says}", *exhibit.shown]
    if exhibit.claims:
        header = ["Result", "Printed", "Ours", "Verdict", "Details"]
        rows = list(_verdict_rows(exhibit.claims))
        blocks.append(Table(name, "The verdicts.", header, rows).without_empty_columns())
    return Part(_heading(title, exhibit), "", blocks, open=True)


def _verdict_rows(claims: Sequence[Claim]) -> Iterator[list[Cell]]:
    results, last_reason = Counter(claim.result for claim in claims), ""
    for claim in claims:
        result = claim.result + f" ({claim.experiment})" * (results[claim.result] > 1)
        values = [claim.printed, claim.ours]
        if (count := len(re.split("[,;] ", claim.printed))) > _MOST_REPEATED:
            values = [f"{count} values", "in the table"]
        verdict = _VERDICT_WORDS[claim.verdict] + (f": {claim.cause}" if claim.cause else "")
        reason = "As above." if claim.reason == last_reason != "" else claim.reason
        yield [_linked(result, claim), *values, Text(verdict, _TONES[claim.verdict]), reason]
        last_reason = claim.reason


def _linked(text: str, item: Claim | OwnCheck) -> Text:
    return Text(text, link=f"{item.experiment}/report")


def _checks_table(checks: list[OwnCheck]) -> Table:
    rows: list[list[Cell]] = []
    for each in checks:
        outcome = Text(each.outcome, "good" if each.passed else "bad")
        rows.append(
            [_linked(each.experiment, each), each.result, each.expected, each.ours, outcome]
        )
    caption = "Checks on simulated data, for which the papers print no number."
    return Table("checks", caption, ["Report", "Check", "Expected", "Ours", "Outcome"], rows)


def _seen_from_below(block: Block) -> Block:
    """The block as the HTML needs it, which lies one folder below README.md."""

    def moved(cell: Cell) -> Cell:
        if isinstance(cell, Text) and cell.link and not cell.link.startswith("#"):
            return cell._replace(link=f"../{cell.link}")
        return cell

    if isinstance(block, Table):
        return replace(block, rows=[list(map(moved, row)) for row in block.rows])
    return block


def _already_drawn(block: Block) -> Block:
    """The block as README.md needs it, which shows the figures that were drawn for the HTML."""
    return Image(f"{_FOLDER}/{block.stem}", block.caption) if isinstance(block, Figure) else block


def score(found: Experiments) -> Scoreboard:
    """Judge every paper's claims on the results of its experiments."""
    printed = read_yaml(Path(__file__).with_name("printed.yaml"))
    claims, checks, exhibits = {}, list[OwnCheck](), {}
    for key, paper in _PAPERS.items():
        exhibits[paper.TITLE] = list(paper.exhibits(found, printed[key]))
        claims[paper.TITLE] = [claim for each in exhibits[paper.TITLE] for claim in each.claims]
        checks += paper.checks(found) if hasattr(paper, "checks") else []
    return Scoreboard(claims, checks, exhibits, provenance(found[EXPERIMENTS[0]].summary))
