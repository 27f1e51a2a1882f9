"""An experiment's results in memory, and as the two files that hold them."""

import csv
import json
import math
from array import array
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from emcompare.errors import InputError, located
from emcompare.foundation.arrays import Matrix, Vector
from emcompare.foundation.settings import parse
from emcompare.results.folder import recover
from emcompare.results.schema import FORMAT, Case, Run, Summary

if TYPE_CHECKING:
    import pandas as pd

SUMMARY, TRACE = "summary.json", "trace.csv"
TRACE_COLUMNS = (
    "iteration",
    "loglik",
    "log_prior",
    "steplength",
    "backtracks",
    "passes",
    "seconds",
    "delta_loglik",
)
_FORMATS = ("{:.0f}", "{!r}", "{!r}", "{:.10g}", "{:.0f}", "{:.10g}", "{:.4g}", "{:.10g}")
_ROWS_AT_ONCE = 10_000


class TraceKey(NamedTuple):
    case: str
    label: str
    start: int
    replicate: int

    @classmethod
    def of(cls, case: Case, run: Run) -> "TraceKey":
        return cls(case.name, run.label, run.start, run.replicate)


@dataclass(frozen=True)
class Experiment:
    """Everything that one config produced."""

    summary: Summary
    """The contents of summary.json, as attributes."""
    traces: dict[TraceKey, Matrix]
    """Empty if the folder had no trace.csv."""

    @property
    def cases(self) -> list[Case]:
        return self.summary.cases

    def case(self, name: str) -> Case:
        return {case.name: case for case in self.cases}[name]

    def column(self, case: Case, run: Run, name: str) -> Vector:
        """One column of a run's trace. It is empty if that trace was not saved."""
        rows = self.traces.get(TraceKey.of(case, run))
        return np.empty(0) if rows is None else rows[:, TRACE_COLUMNS.index(name)]

    def runs(self) -> "pd.DataFrame":
        """A row for each run."""
        import pandas as pd

        return pd.DataFrame(
            {"case": case.name, **run.model_dump(exclude={"estimate", "evaluations"})}
            | {f"{name}_calls": n for name, n in run.evaluations.items() if name != "passes"}
            | {"passes": run.evaluations["passes"], "outcome": str(run.outcome)}
            for case in self.cases
            for run in case.runs
        )

    def trace(self) -> "pd.DataFrame":
        """A row for each saved iterate."""
        import pandas as pd

        if not self.traces:
            raise InputError(f"these results have no {TRACE}: run their config again to make it")
        frames = {
            key: pd.DataFrame(rows, columns=TRACE_COLUMNS) for key, rows in self.traces.items()
        }
        joined = pd.concat(frames, names=TraceKey._fields).reset_index(TraceKey._fields)
        counts = ("iteration", "backtracks", "passes")
        whole = {name: int for name in counts if (joined[name] % 1 == 0).all()}
        return joined.reset_index(drop=True).astype(whole)

    def write(self, folder: Path) -> None:
        plain = json.loads(self.summary.model_dump_json())
        (folder / SUMMARY).write_text(_laid_out(plain) + "\n", encoding="utf-8")
        if not self.traces:
            return
        with (folder / TRACE).open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow([*TraceKey._fields, *TRACE_COLUMNS])
            for key, rows in self.traces.items():
                writer.writerows(_trace_lines(key, rows))


def as_text(cell: str) -> str:
    """A CSV cell that a spreadsheet will not take for a formula."""
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@", "'")) else cell


def read_experiment(folder: Path) -> Experiment:
    summary = read_summary(folder)
    packed: dict[TraceKey, array[float]] = defaultdict(lambda: array("d"))
    try:
        with (folder / TRACE).open(encoding="utf-8", newline="") as file:
            for row in csv.DictReader(file):
                case, label = (row[each].removeprefix("'") for each in ("case", "label"))
                key = TraceKey(case, label, int(row["start"]), int(row["replicate"]))
                packed[key].extend(float(row[each] or "nan") for each in TRACE_COLUMNS)
    except FileNotFoundError:
        return Experiment(summary, {})
    except (OSError, ValueError, KeyError, TypeError, AttributeError, csv.Error) as error:
        raise InputError(f"{folder / TRACE} cannot be read as a trace: {error}") from None
    shape = -1, len(TRACE_COLUMNS)
    return Experiment(
        summary, {key: np.frombuffer(each).reshape(shape) for key, each in packed.items()}
    )


def read_summary(folder: Path) -> Summary:
    recover(folder)
    with located(str(folder / SUMMARY)):
        try:
            plain = json.loads((folder / SUMMARY).read_text(encoding="utf-8"))
        except OSError as error:
            raise InputError(f"no saved results here ({error.strerror})") from None
        except ValueError as error:
            raise InputError(f"it is not JSON: {error}") from None
        found = plain.get("format") if isinstance(plain, dict) else None
        if found != FORMAT:
            raise InputError(f"its format is {found!r}, and this emcompare reads format {FORMAT}")
        return parse(Summary, plain)


def experiments_in(folder: Path) -> list[Path]:
    """The folder itself if it holds an experiment's results, or else its subfolders that do."""
    if not folder.is_dir():
        raise InputError(f"there is no folder {folder}")
    for candidates in ([folder], sorted(filter(Path.is_dir, folder.iterdir()))):
        for candidate in candidates:
            recover(candidate)
        if found := [each for each in candidates if (each / SUMMARY).is_file()]:
            return found
    raise InputError(f"no saved results in {folder}: neither it nor a subfolder has a {SUMMARY}")


def _trace_lines(key: TraceKey, rows: Matrix) -> Iterator[list[object]]:
    head = [as_text(key.case), as_text(key.label), key.start, key.replicate]
    for first in range(0, len(rows), _ROWS_AT_ONCE):
        for row in rows[first : first + _ROWS_AT_ONCE].tolist():
            pairs = zip(_FORMATS, row, strict=True)
            yield [*head, *(form.format(x) if math.isfinite(x) else "" for form, x in pairs)]


def _laid_out(value: Any, depth: int = 0) -> str:
    """JSON with a line for each field of a case and for each run, so that it diffs well."""
    if isinstance(value, dict) and depth <= 2:
        parts = [f"{json.dumps(key)}: {_laid_out(each, depth + 1)}" for key, each in value.items()]
        brackets = "{}"
    elif isinstance(value, list) and value and isinstance(value[0], dict):
        parts, brackets = [_laid_out(each, depth + 1) for each in value], "[]"
    else:
        return json.dumps(value, ensure_ascii=False, allow_nan=False)
    margin = "\n" + " " * (depth + 1)
    return brackets[0] + margin + f",{margin}".join(parts) + brackets[1]
