"""Gather every paper's claims into the scoreboard, and write it."""

import itertools
import json
from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path

from emcompare.config.yaml_file import read_yaml
from emcompare.reports.document import Cell, Document, Section, Table, number
from emcompare.reports.experiment import provenance
from emcompare.reports.files import write_document
from emcompare.reports.text import markdown, terminal_table
from emcompare.reports.wording import listed
from emcompare.results.diff import SET_BY_ROUNDING, VERDICTS
from emcompare.scoreboard import jamshidian_jennrich, kuroda, lange, takai, zhang
from emcompare.scoreboard.claims import Cause, Check, Claim, Experiments, Verdict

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
_CAUSE_PHRASES = {
    Cause.SLIP: "because of a slip in the paper",
    Cause.DATA: "because the paper's data are unavailable",
    Cause.ROUNDING: "because of rounding error",
    Cause.UNEXPLAINED: "for a reason that we have not found",
}
_LEAD = (
    "This page compares the results printed in five texts on the EM algorithm with our reruns of "
    "their experiments. Every verdict is computed from the runs. Times get no verdict, and our "
    "own checks at the end are not counted."
)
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
_NOTATION = {
    "takai": "IFS is incomplete-data Fisher scoring, followed by its steplength. AIFS is its "
    "accelerated form. Δ is the gap between the log-likelihood ℓ and its maximum. A count of "
    "iterates includes the start.",
    "jamshidian_jennrich": "RES and REM apply Richardson extrapolation to the score and to the EM "
    "map. FDM takes forward differences of the map. SEM8 and SEM12 are supplemented EM with "
    "tolerances 1e-8 and 1e-12. PRE is the number of correct digits in a covariance matrix, and "
    "λmax is EM's rate of convergence.",
    "kuroda": "Aitken's gain is the number of EM iterations divided by that of Aitken's δ².",
    "lange": "The steplength t multiplies each step of the EM gradient algorithm.",
    "zhang": "R is the log-prior.",
}


@dataclass(frozen=True)
class Scoreboard:
    """The verdicts on all five texts. Printing it shows the tallies, and what differs."""

    claims: dict[str, list[Claim]]
    """The printed results, by the title of their paper."""
    checks: list[Check]
    """Our own tests, which are not counted in the tally."""
    _exhibits: dict[str, list[Table]] = field(repr=False)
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
        document = self._document()
        (folder / "scoreboard").mkdir()
        write_document(document, folder / "scoreboard")
        (folder / "scoreboard" / "report.md").unlink()
        (folder / "README.md").write_text(markdown(document, linked=EXPERIMENTS), encoding="utf-8")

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

    def _document(self) -> Document:
        tally = replace(self.tally(), note=_VERDICT_MEANINGS)
        sections = [Section("Summary", [tally, replace(self._causes(), note=_CAUSE_MEANINGS)])]
        header = ["Report", "Result", "Printed", "Ours", "Verdict", "Details"]
        for key, (title, claims) in zip(_PAPERS, self.claims.items(), strict=True):
            caption = f"{_source(title)}: the printed results beside ours."
            table = Table(key, caption, header, list(map(_row, claims)))
            sections.append(Section(title, [_NOTATION[key], table, *self._exhibits[title]]))
        sections.append(Section("Our own checks", [_checks_table(self.checks)]))
        return Document("Scoreboard", [self._finding(), _LEAD], sections, footer=self._footer)

    def _finding(self) -> str:
        verdicts = Counter(claim.verdict for claim in self._all())
        exact, close, pattern, differing = (verdicts[each] for each in Verdict)
        causes = Counter(claim.cause for claim in self._all())
        why = [f"{causes[each]} {words}" for each, words in _CAUSE_PHRASES.items() if causes[each]]
        return (
            f"Of {verdicts.total()} printed results, we reproduce {exact} exactly and {close} "
            f"closely, and {pattern} agree qualitatively."
        ) + (f" The other {differing} differ: {listed(why)}." if why else "")


def _key(item: Claim | Check) -> str:
    return f"{item.experiment}: {item.result}"


def _source(title: str) -> str:
    return title.partition(":")[0]


def _row(claim: Claim) -> list[Cell]:
    verdict = _VERDICT_WORDS[claim.verdict] + (f": {claim.cause}" if claim.cause else "")
    return [claim.experiment, claim.result, claim.printed, claim.ours, verdict, claim.reason]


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
