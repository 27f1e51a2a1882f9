"""An experiment's results as users hold them: saved numbers that can also show themselves."""

from pathlib import Path

from emcompare.results.results import Experiment, read_experiment


class Results(Experiment):
    """Everything that one config produced. Printing it gives what `emcompare run` shows."""

    @classmethod
    def of(cls, experiment: Experiment) -> "Results":
        return cls(experiment.summary, experiment.traces)

    def __str__(self) -> str:
        from emcompare.reports.experiment import experiment_report
        from emcompare.reports.text import terminal

        return terminal(experiment_report(self))


def load(folder: str | Path) -> Results:
    """Read the results that `run` saved in a folder."""
    return Results.of(read_experiment(Path(folder)))
