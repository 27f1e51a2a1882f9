"""An experiment's results as users hold them: saved numbers that can also show themselves."""

from pathlib import Path

from emcompare.results.results import Experiment, read_experiment


class Results(Experiment):
    """Everything that one experiment produced. `run`, `compare` and `load` return one.

    Printing it gives what `emcompare run` shows. `runs()` gives a DataFrame with a row for each
    run, and `trace()` one with a row for each iterate.

    Attributes
    ----------
    summary
        The contents of summary.json as attributes, which docs/results.md describes.
    cases
        The same as `summary.cases`: for each case, its maximum, its runs and its standard errors.

    Examples
    --------
    >>> import emcompare
    >>> config = {"dataset": "apple_crop", "model": "normal", "algorithms": ["em", "squarem"]}
    >>> results = emcompare.run(config)
    >>> results
    <Results of 'experiment': 1 case, 2 algorithms, 2 runs>
    >>> list(results.runs()["outcome"])
    ['best maximum', 'best maximum']
    """

    @classmethod
    def of(cls, experiment: Experiment) -> "Results":
        return cls(experiment.summary, experiment.traces)

    def __repr__(self) -> str:
        runs = [run for case in self.cases for run in case.runs]
        counts = {"case": len(self.cases), "algorithm": len({run.label for run in runs})}
        parts = [f"{n} {noun}{'s' * (n != 1)}" for noun, n in (counts | {"run": len(runs)}).items()]
        return f"<Results of {self.summary.name!r}: {', '.join(parts)}>"

    def __str__(self) -> str:
        from emcompare.reports.experiment import experiment_report
        from emcompare.reports.text import terminal

        return terminal(experiment_report(self))


def load(folder: str | Path) -> Results:
    """Read the results that `run` or `compare` saved, in this release or an earlier one.

    Parameters
    ----------
    folder
        The folder of one experiment, which holds its summary.json.

    Returns
    -------
    Results

    Examples
    --------
    >>> import tempfile
    >>> import emcompare
    >>> config = {"dataset": "apple_crop", "model": "normal", "algorithms": ["em"]}
    >>> with tempfile.TemporaryDirectory() as out:
    ...     _ = emcompare.run(config, out)
    ...     print(emcompare.load(f"{out}/experiment").cases[0].runs[0].status)
    converged
    """
    return Results.of(read_experiment(Path(folder)))
