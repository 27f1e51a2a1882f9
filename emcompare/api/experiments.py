"""Run configs, save what they give, and render saved results again."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from emcompare.api.results import Results, load
from emcompare.config.plan import ConfigSource, load_plan
from emcompare.errors import InputError, describe_failure
from emcompare.reports.experiment import experiment_report
from emcompare.reports.files import write_document
from emcompare.results.folder import claimed, listed, replacing
from emcompare.results.results import SUMMARY, TRACE, experiments_in
from emcompare.running import checkpoint
from emcompare.running.runner import execute
from emcompare.running.workers import hire
from emcompare.scoreboard.board import EXPERIMENTS, Scoreboard, score


def run(
    config: ConfigSource,
    out: str | Path | None = None,
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    resume: bool = False,
    progress: bool = False,
) -> Results:
    """Run one experiment: a config file, a bundled config's name, or a mapping of its keys.

    With `out`, results and reports are written to `out/<the config's stem>`. The runs go to `jobs`
    local processes, or to the Dask `scheduler` at that address. With `resume`, runs that an
    interrupted call had finished are not done again. Bad input raises InputError before any run.
    """
    (results,) = run_each([config], out, jobs, scheduler, resume, progress)
    return results


def run_each(
    configs: Sequence[ConfigSource],
    out: str | Path | None,
    jobs: int,
    scheduler: str | None,
    resume: bool,
    progress: bool,
) -> Iterator[Results]:
    """Check every config, then yield the results of each as it is saved."""
    plans = [load_plan(config) for config in configs]
    names = [plan.name for plan in plans]
    if repeated := {name for name in names if names.count(name) > 1}:
        raise InputError(f"two configs are named {min(repeated)!r}, and would share one folder")
    if resume and out is None:
        raise InputError("`resume` needs the `out` folder of the interrupted run")
    folders = [None if out is None else Path(out) / name for name in names]
    with hire(jobs, scheduler) as workers, ExitStack() as held:
        for each in filter(None, folders):
            held.enter_context(claimed(each))
        for plan, folder in zip(plans, folders, strict=True):
            results = Results.of(execute(plan, workers, folder, resume, progress))
            if folder:
                _save(results, folder)
            yield results
        # Only now, so that a resumed call need not repeat the configs that were complete.
        for each in filter(None, folders):
            checkpoint.discard(each)


def reproduce(
    out: str | Path = "results",
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    resume: bool = False,
    progress: bool = False,
) -> Scoreboard:
    """Run every paper's experiment, and write the scoreboard to `out/README.md`."""
    found = run_each(EXPERIMENTS, out, jobs, scheduler, resume, progress)
    board = score({each.summary.name: each for each in found})
    with replacing(Path(out)) as draft:
        board.write_verdicts(draft)
    with _only_warning(Path(out)):
        _publish(board, Path(out))
    return board


def report(folder: str | Path) -> list[Results]:
    """Render saved results again, from one experiment's folder or from a folder of several.

    Nothing is run. If every paper's experiment is there, the scoreboard is rendered too.
    """
    found = []
    for each in experiments_in(Path(folder)):
        with claimed(each):
            found.append(load(each))
            _render(found[-1], each)
    if set(EXPERIMENTS) <= {results.summary.name for results in found}:
        _publish(score({each.summary.name: each for each in found}), Path(folder))
    return found


def _save(results: Results, folder: Path) -> None:
    """The results are in place before any report is begun, so that no report can lose them."""
    try:
        with replacing(folder) as draft:
            results.write(draft)
    except InputError as error:
        raise InputError(f"{error}. {checkpoint.RESUMABLE}") from error
    with _only_warning(folder):
        _render(results, folder)


def _render(results: Results, folder: Path) -> None:
    """Without the trace a report is poorer, so nothing is deleted, and earlier Markdown stays."""
    earlier = set() if results.traces else listed(folder)
    with replacing(folder, keep={SUMMARY, TRACE, *earlier}) as draft, _rendering():
        write_document(experiment_report(results), draft)
        for page in list(draft.glob("*.md")):
            if page.name in earlier and (folder / page.name).exists():
                page.unlink()


def _publish(board: Scoreboard, folder: Path) -> None:
    with replacing(folder) as draft, _rendering():
        board.write(draft)


@contextmanager
def _rendering() -> Iterator[None]:
    try:
        yield
    except (InputError, OSError):
        raise
    except Exception as error:
        raise InputError(f"rendering failed with {describe_failure(error)}") from error


@contextmanager
def _only_warning(folder: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        warnings.warn(
            f"The results are saved in {folder}, but not their report: {error}. Once that is "
            f"mended, `emcompare report {folder}` makes it without running anything.",
            stacklevel=1,
        )
