"""An experiment's results in memory, and as the files that hold them."""

import csv
import json
import math
from array import array
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from emcompare.config.cases import leaves
from emcompare.errors import InputError, located
from emcompare.foundation.arrays import Matrix, Vector
from emcompare.foundation.settings import parse
from emcompare.results.folder import recover
from emcompare.results.schema import FORMAT, TRACE_COLUMNS, Case, Run, Summary, TraceKey
from emcompare.results.stored import packed, unpacked

if TYPE_CHECKING:
    import pandas as pd

SUMMARY, TRACE, STORED = "summary.json", "trace.csv", "runs.json"
_FORMATS = ("{:.0f}", "{!r}", "{!r}", "{:.10g}", "{:.0f}", "{:.10g}", "{:.4g}", *["{:.10g}"] * 2)
"""How trace.csv writes each of `TRACE_COLUMNS`. ℓ and the log-prior keep every digit."""
_ROWS_AT_ONCE = 10_000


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
        """A row for each run, with a column for each key that the cases or a `grid` vary."""
        import pandas as pd

        rows = []
        for case, varied in zip(self.cases, _varied_keys(self.cases), strict=True):
            swept = {each.label: each.varied for each in case.algorithms}
            for run in case.runs:
                row = {"case": case.name, **run.model_dump(exclude={"estimate", "evaluations"})}
                row |= {f"{key}_calls": n for key, n in run.evaluations.items() if key != "passes"}
                row |= {"passes": run.evaluations["passes"], "outcome": str(run.outcome)}
                for owner, keys in (("case", varied), ("algorithm", swept.get(run.label, {}))):
                    row |= {f"{owner}.{key}" if key in row else key: keys[key] for key in keys}
                rows.append(row)
        return pd.DataFrame(rows)

    def trace(self) -> "pd.DataFrame":
        """A row for each saved iterate."""
        import pandas as pd

        if not self.traces:
            raise InputError(f"these results have no {TRACE}: run their config again to make it")
        frames = {
            key: pd.DataFrame(rows, columns=TRACE_COLUMNS) for key, rows in self.traces.items()
        }
        joined = pd.concat(frames, names=TraceKey._fields).reset_index(TraceKey._fields)
        counts = ("iteration", "backtracks", "passes", "asked")
        whole = {name: int for name in counts if (joined[name] % 1 == 0).all()}
        return joined.reset_index(drop=True).astype(whole)

    def write(self, folder: Path) -> None:
        plain = json.loads(self.summary.model_dump_json())
        (folder / SUMMARY).write_text(_laid_out(plain) + "\n", encoding="utf-8")
        self.write_stored(folder)
        if not self.traces:
            return
        with (folder / TRACE).open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow([*TraceKey._fields, *TRACE_COLUMNS])
            for key, rows in self.traces.items():
                writer.writerows(_trace_lines(key, rows))

    def write_stored(self, folder: Path) -> None:
        text = _laid_out(packed(self.summary, self.traces), separators=(",", ":")) + "\n"
        (folder / STORED).write_text(text, encoding="utf-8", newline="\n")


def _varied_keys(cases: list[Case]) -> list[dict[str, Any]]:
    """For each case, what a grid set, or else its settings that are not those of every case."""
    if any(case.varied for case in cases):
        return [case.varied for case in cases]
    settings = [
        {".".join(map(str, path)): value for path, value in leaves(case.settings)} for case in cases
    ]
    first = settings[0] if settings else {}
    shared = {key for key in first if all(each.get(key) == first[key] for each in settings)}
    return [{key: each[key] for key in each if key not in shared} for each in settings]


def as_text(cell: str) -> str:
    """A CSV cell that a spreadsheet will not take for a formula."""
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@", "'")) else cell


def read_experiment(folder: Path) -> Experiment:
    """The full results in a folder, or if it has only its stored runs, those."""
    if has_only_stored_runs(folder):
        return read_stored(folder)
    summary = read_summary(folder)
    cells: dict[TraceKey, array[float]] = defaultdict(lambda: array("d"))
    try:
        with (folder / TRACE).open(encoding="utf-8", newline="") as file:
            for row in csv.DictReader(file):
                row.setdefault("asked", "")
                case, label = (row[each].removeprefix("'") for each in ("case", "label"))
                key = TraceKey(case, label, int(row["start"]), int(row["replicate"]))
                cells[key].extend(float(row[each] or "nan") for each in TRACE_COLUMNS)
    except FileNotFoundError:
        return Experiment(summary, {})
    except (OSError, ValueError, KeyError, TypeError, AttributeError, csv.Error) as error:
        raise InputError(f"{folder / TRACE} cannot be read as a trace: {error}") from None
    shape = -1, len(TRACE_COLUMNS)
    return Experiment(
        summary, {key: np.frombuffer(each).reshape(shape) for key, each in cells.items()}
    )


def read_summary(folder: Path) -> Summary:
    if has_only_stored_runs(folder):
        return read_stored(folder).summary
    with located(str(folder / SUMMARY)):
        return parse(Summary, _read_json(folder / SUMMARY))


def read_stored(folder: Path) -> Experiment:
    recover(folder)
    with located(str(folder / STORED)):
        try:
            plain, curves = unpacked(_read_json(folder / STORED))
        except InputError:
            raise
        except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
            raise InputError(f"it cannot be read as stored runs: {error!r}") from None
        return Experiment(parse(Summary, plain), curves)


def has_only_stored_runs(folder: Path) -> bool:
    recover(folder)
    return (folder / STORED).is_file() and not (folder / SUMMARY).exists()


def _read_json(path: Path) -> dict[str, Any]:
    try:
        plain = json.loads(path.read_text(encoding="utf-8"))
    except OSError as error:
        raise InputError(f"no saved results here ({error.strerror})") from None
    except ValueError as error:
        raise InputError(f"it is not JSON: {error}") from None
    found = plain.get("format") if isinstance(plain, dict) else None
    if found != FORMAT:
        raise InputError(f"its format is {found!r}, and this emcompare reads format {FORMAT}")
    return plain


def experiments_in(folder: Path) -> list[Path]:
    """The folder itself if it holds an experiment's results, or else its subfolders that do."""
    if not folder.is_dir():
        raise InputError(f"there is no folder {folder}")
    for candidates in ([folder], sorted(filter(Path.is_dir, folder.iterdir()))):
        for candidate in candidates:
            recover(candidate)
        if found := [each for each in candidates if _holds_results(each)]:
            return found
    raise InputError(f"no saved results in {folder}: neither it nor a subfolder has a {SUMMARY}")


def _holds_results(folder: Path) -> bool:
    return (folder / SUMMARY).is_file() or (folder / STORED).is_file()


def _trace_lines(key: TraceKey, rows: Matrix) -> Iterator[list[object]]:
    head = [as_text(key.case), as_text(key.label), key.start, key.replicate]
    for first in range(0, len(rows), _ROWS_AT_ONCE):
        for row in rows[first : first + _ROWS_AT_ONCE].tolist():
            pairs = zip(_FORMATS, row, strict=True)
            yield [*head, *(form.format(x) if math.isfinite(x) else "" for form, x in pairs)]


def _laid_out(value: Any, separators: tuple[str, str] = (", ", ": "), depth: int = 0) -> str:
    """JSON with a line for each field of a case and for each run, so that it diffs well."""
    inner = partial(_laid_out, separators=separators, depth=depth + 1)
    if isinstance(value, dict) and depth <= 2:
        parts = [f"{json.dumps(key)}: {inner(each)}" for key, each in value.items()]
        brackets = "{}"
    elif isinstance(value, list) and value and isinstance(value[0], dict):
        parts, brackets = [inner(each) for each in value], "[]"
    else:
        return json.dumps(value, ensure_ascii=False, allow_nan=False, separators=separators)
    margin = "\n" + " " * (depth + 1)
    return brackets[0] + margin + f",{margin}".join(parts) + brackets[1]
