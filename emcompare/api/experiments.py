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
from emcompare.running.workers import open_workers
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
            checkpoint.discard(each)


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
    with replacing(Path(out)) as draft:
        board.write_verdicts(draft)
    with _only_warning(Path(out)):
        _publish(board, Path(out))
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
    found = []
    for each in experiments_in(Path(folder)):
        with claimed(each):
            found.append(load(each))
            _render(found[-1], each)
    if set(EXPERIMENTS) <= {results.summary.name for results in found}:
        _publish(score({each.summary.name: each for each in found}), Path(folder))
    return found


def _save(results: Results, folder: Path) -> None:
    """Save the results before rendering begins, so that a failure to render cannot lose them."""
    try:
        with replacing(folder) as draft:
            results.write(draft)
    except InputError as error:
        raise InputError(f"{error}. {checkpoint.RESUMABLE}") from error
    with _only_warning(folder):
        _render(results, folder)


def _render(results: Results, folder: Path) -> None:
    """Write the reports of one experiment.

    Without its trace, the figures of convergence cannot be made again. The earlier files are then
    kept, including the Markdown that shows those figures.
    """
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
            f"The results are saved in {folder}, but their report could not be written: {error}. "
            f"Once that is fixed, `emcompare report {folder}` writes it without running anything.",
            stacklevel=1,
        )
