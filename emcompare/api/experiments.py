"""Run configs, save what they give, and render saved results again."""

import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from emcompare.api.results import Results, load
from emcompare.config.plan import ConfigSource, challenge_plan, load_plan
from emcompare.errors import InputError, describe_failure
from emcompare.foundation.settings import as_plain
from emcompare.reports.experiment import experiment_report
from emcompare.reports.files import write_document
from emcompare.results.diff import steadied
from emcompare.results.folder import claimed, our_files, replacing
from emcompare.results.results import (
    STORED,
    SUMMARY,
    TRACE,
    Experiment,
    experiments_in,
    has_only_stored_runs,
    read_stored,
)
from emcompare.running.jobs import RESUMABLE, discard_checkpoint
from emcompare.running.runner import execute
from emcompare.running.workers import open_workers
from emcompare.scoreboard.board import EXPERIMENTS, Scoreboard, score
from emcompare.solving.stepper import Algorithm

_REPORT, _BOARD = "report.md", "README.md"
_FIGURE = re.compile(r"!\[.*?\]\((.+?\.svg)\)")


def run(
    config: ConfigSource,
    out: str | Path | None = None,
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    resume: bool = False,
    progress: bool = False,
) -> Results:
    """Run one experiment: every algorithm of a config, on each of its cases and starts.

    Parameters
    ----------
    config : str, path or mapping
        The path of a YAML config, the name of a bundled config, or a mapping with a config's keys.
    out : str or path, optional
        If given, the results and reports are written to a folder inside `out`. It is named after
        the config's file, or `experiment` for a mapping. By default nothing is written.
    jobs : int, default 1
        The number of local processes. It changes no count and no estimate.
    scheduler : str, optional
        The address of a Dask scheduler, to use in place of local processes.
    resume : bool, default False
        Whether to reuse the runs that an interrupted call had saved in `out`.
    progress : bool, default False
        Whether to show a progress bar.

    Returns
    -------
    Results
        The runs, estimates and standard errors. Printing it shows the finding and the main tables.
        A run that did not converge is one of the results, and raises no exception.

    Raises
    ------
    InputError
        If the config or its data are faulty. They are checked before anything is run.
    Interrupted
        If a worker process is lost.

    Examples
    --------
    >>> import emcompare
    >>> config = {"dataset": "apple_crop", "model": "normal", "algorithms": ["em", "squarem"]}
    >>> case = emcompare.run(config).cases[0]
    >>> [(run.label, run.status, round(run.loglik, 4)) for run in case.runs]
    [('EM', 'converged', -101.7856), ('SQUAREM', 'converged', -101.7856)]
    """
    (results,) = run_each([config], out, jobs, scheduler, resume, progress)
    return results


def challenge(
    algorithm: str | type[Algorithm],
    out: str | Path | None = None,
    *,
    arena: str | Path = "arena_hard",
    cases: str | Sequence[str] = (),
    options: Mapping[str, Any] | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    resume: bool = False,
    progress: bool = False,
) -> Results:
    """Run one algorithm on an arena, and rank it against the stored runs of every built-in one.

    Parameters
    ----------
    algorithm : str or subclass of Algorithm
        Your algorithm, as `"file.py:Name"` or as the class. The runs of a class stay in this
        process, so use the first form with `jobs`.
    out : str or path, optional
        If given, the results and reports are written to `out/challenge-<Name>`.
    arena : str or path, default "arena_hard"
        A bundled arena, or the path of a config of your own that has a `baseline`.
    cases : str or list of str, optional
        Run only the cases whose names hold one of these texts. By default, all.
    options : mapping, optional
        The algorithm's options. As in a config, it may also have a `label` or a `grid`.
    jobs, scheduler, resume, progress
        As for `run`.

    Returns
    -------
    Results
        Printing it shows the algorithm's place, and the rivals that it beats, ties with and loses
        to. Cases whose model lacks something that it `needs` are left out, with a note.

    Examples
    --------
    >>> import emcompare
    >>> how = {"arena": "arena", "cases": "London", "options": {"memory": 2}}
    >>> emcompare.challenge("anderson", **how).summary.challengers
    ['Anderson (memory 2)']
    """
    if not isinstance(algorithm, str | type):
        raise InputError(f"give the algorithm as file.py:Name or as a class, not {algorithm!r}")
    texts = [cases] if isinstance(cases, str) else list(map(str, cases))
    plan = challenge_plan(as_plain(options or {}) | {"name": algorithm}, str(arena), texts)
    return run(plan, out, jobs=jobs, scheduler=scheduler, resume=resume, progress=progress)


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
    with open_workers(jobs, scheduler) as workers, ExitStack() as held:
        for each in filter(None, folders):
            held.enter_context(claimed(each))
        for plan, folder in zip(plans, folders, strict=True):
            results = Results.of(execute(plan, workers, folder, resume, progress))
            if folder:
                _save(results, folder)
            yield results
        # Checkpoints are kept until now, so that a resumed call skips the finished configs too.
        for each in filter(None, folders):
            discard_checkpoint(each)


def reproduce(
    out: str | Path = "results",
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    resume: bool = False,
    progress: bool = False,
) -> Scoreboard:
    """Rerun the experiments of the five source texts, and compare each printed result with ours.

    It takes about a minute.

    Parameters
    ----------
    out : str or path, default "results"
        The folder to write to. It gets a subfolder for each experiment, and the scoreboard as
        `README.md`.
    jobs, scheduler, resume, progress
        As for `run`.

    Returns
    -------
    Scoreboard
        `claims` maps each text's title to its printed results. Each has a `verdict` (`"exact"`,
        `"close"`, `"pattern"` or `"differs"`), a `reason`, and if it differs, a `cause`. `checks`
        lists our own tests on simulated data. Printing the scoreboard shows the tallies.

    Examples
    --------
    >>> import emcompare
    >>> board = emcompare.reproduce("results")  # doctest: +SKIP
    >>> claims = [claim for paper in board.claims.values() for claim in paper]  # doctest: +SKIP
    >>> sorted({str(claim.verdict) for claim in claims})  # doctest: +SKIP
    ['close', 'differs', 'exact', 'pattern']
    """
    found = run_each(EXPERIMENTS, out, jobs, scheduler, resume, progress)
    board = score({each.summary.name: each for each in found})
    earlier = _illustrated(Path(out), _BOARD)
    with replacing(Path(out)) as draft:
        board.write_verdicts(draft)
    with _only_warning(Path(out)):
        _publish(board, Path(out), earlier)
    return board


def report(folder: str | Path) -> list[Results]:
    """Write the reports of saved results again, without running any algorithm.

    Parameters
    ----------
    folder : str or path
        The folder of one experiment, or a folder that holds several. If it holds all the
        experiments of `reproduce`, the scoreboard is written again too.

    Returns
    -------
    list of Results
        The experiments that were found.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import emcompare
    >>> config = {"dataset": "apple_crop", "model": "normal", "algorithms": ["em"]}
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     emcompare.run(config).write(pathlib.Path(folder))
    ...     (results,) = emcompare.report(folder)
    ...     pathlib.Path(folder, "report.html").is_file()
    True
    """
    found, complete = [], set()
    for each in experiments_in(Path(folder)):
        with claimed(each):
            found.append(results := load(each))
            _render(results, each, {})
        if not has_only_stored_runs(each):
            complete.add(results.summary.name)
    if set(EXPERIMENTS) <= complete:
        _publish(score({each.summary.name: each for each in found}), Path(folder), {})
    return found


def _save(results: Results, folder: Path) -> None:
    """Save the results before rendering begins, so that a failure to render cannot lose them."""
    earlier = _illustrated(folder, _REPORT, STORED)
    try:
        with replacing(folder) as draft:
            results.write(draft)
            with suppress(InputError):  # There may be no earlier runs, or none that can be read.
                steady = steadied(results.summary, read_stored(folder).summary)
                Experiment(steady, results.traces).write_stored(draft)
    except InputError as error:
        raise InputError(f"{error}. {RESUMABLE}") from error
    with _only_warning(folder):
        _render(results, folder, earlier)


def _render(results: Results, folder: Path, earlier: Mapping[str, bytes]) -> None:
    """Write the reports of one experiment.

    Without its trace, the figures of convergence cannot be made again. The earlier files are then
    kept, including the Markdown and the figures that it shows.
    """
    whole = results.traces and not has_only_stored_runs(folder)
    kept = set() if whole else our_files(folder)
    with replacing(folder, keep={SUMMARY, TRACE, STORED, *kept}) as draft, _rendering():
        write_document(experiment_report(results), draft)
        _keep_figures(earlier, draft, folder)
        for name in kept:
            if name.endswith((".md", ".svg")) and (folder / name).exists():
                (draft / name).unlink(missing_ok=True)


def _publish(board: Scoreboard, folder: Path, earlier: Mapping[str, bytes]) -> None:
    with replacing(folder) as draft, _rendering():
        board.write(draft)
        _keep_figures(earlier, draft, folder)


def _illustrated(folder: Path, page: str, *others: str) -> dict[str, bytes]:
    """The contents of a Markdown page, of the figures that it shows, and of any other files."""
    try:
        figures = _FIGURE.findall((folder / page).read_text(encoding="utf-8"))
        names = [page, *others, *our_files(folder).intersection(map(unquote, figures))]
        return {name: (folder / name).read_bytes() for name in names}
    except (OSError, ValueError):
        return {}


def _keep_figures(earlier: Mapping[str, bytes], draft: Path, folder: Path) -> None:
    """Put back the earlier figures of a page, if no count and no reported number has changed.

    Another processor or another Matplotlib would draw them with other last digits, and so change
    files that are under version control.
    """

    def unchanged(name: str) -> bool:
        path = draft / name if (draft / name).exists() else folder / name
        return path.exists() and path.read_bytes().splitlines() == earlier[name].splitlines()

    figures = {name for name in earlier if name.endswith(".svg")}
    if all(map(unchanged, earlier.keys() - figures)):
        for name in figures:
            if (draft / name).exists():
                (draft / name).write_bytes(earlier[name])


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
            f"The results are saved in {folder}, but their report could not be written: {error}. "
            f"Once that is fixed, `emcompare report {folder}` writes it without running anything.",
            stacklevel=1,
        )
