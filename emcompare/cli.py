"""The command line: a thin shell over the public API.

Heavy imports wait until a command needs them, so that `--help` answers at once.
"""

import io
import json
import os
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

import emcompare
from emcompare.errors import InputError, Interrupted, located
from emcompare.reports.spelling import spelt

Decorator = Callable[[Callable[..., None]], Callable[..., None]]

_READ_OPTIONS: dict[str, dict[str, Any]] = {
    "delimiter": {"help": "What separates columns: one character, `tab`, or `space` if aligned."},
    "decimal": {"help": "The decimal mark."},
    "thousands": {"help": "The mark that groups digits."},
    "encoding": {"help": "The text encoding."},
    "header_row": {"type": int, "help": "The row that names the columns, or 0 for none."},
    "last_row": {"type": int, "help": "The last row to read."},
    "sheet": {"help": "The sheet to read from a workbook."},
    "missing": {"multiple": True, "help": "A text that means a missing value. May be repeated."},
    "date_order": {"help": "The order of day, month and year: dmy, mdy or ymd."},
    "letter_case": {"help": "`merge` or `keep` levels that differ only by case."},
    "categorical": {
        "multiple": True,
        "metavar": "COLUMN",
        "help": "A column whose numbers are labels of levels. May be repeated.",
    },
}


class _Commands(click.Group):
    """Reports bad input or an interruption by a message and an exit status, with no traceback."""

    def invoke(self, ctx: click.Context) -> Any:
        for stream in (sys.stdout, sys.stderr):  # For whatever a user's own code prints.
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="backslashreplace")
        warnings.formatwarning = lambda message, *_, **__: spelt(
            f"Warning: {message}\n", sys.stderr
        )
        try:
            return super().invoke(ctx)
        except InputError as error:
            message, status = f"Error: {error}", 2
        except BrokenPipeError:
            raise
        except OSError as error:
            message, status = f"Error: {error}", 2
        except (KeyboardInterrupt, Interrupted) as stop:
            message, status = f"Interrupted{f': {stop}' if str(stop) else ''}.", 130
            if ctx.invoked_subcommand in ("run", "reproduce"):
                message += " Finished runs are saved: add --resume to do only the rest."
        _say(message, err=True)
        raise SystemExit(status)


def _say(text: str, err: bool = False) -> None:
    click.echo(spelt(text, sys.stderr if err else sys.stdout), err=err)


def _options(*options: Decorator) -> Decorator:
    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


_study_options = _options(
    click.option(
        "--out",
        default="results",
        show_default=True,
        metavar="DIR",
        help="The folder for the results.",
    ),
    click.option("-j", "--jobs", default=1, metavar="N", help="Use N local processes."),
    click.option("--scheduler", metavar="ADDRESS", help="Use this Dask cluster."),
    click.option("--resume", is_flag=True, help="Reuse the runs finished before an interruption."),
)
_model_options = _options(
    click.option(
        "-o",
        "--option",
        multiple=True,
        metavar="KEY=VALUE",
        help="An option of the model, with its value in YAML. May be repeated.",
    ),
    click.option("--columns", metavar="A,B", help="The columns to use. By default, all."),
    click.option(
        "--frequency", metavar="COLUMN", help="A column that says how many cases each row is."
    ),
    click.option("--start", metavar="YAML", help="The starting values, as in a config."),
    *(click.option(f"--{name.replace('_', '-')}", **keys) for name, keys in _READ_OPTIONS.items()),
)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="emcompare")
def main() -> None:
    """Compare EM algorithms, their accelerators and their standard errors.

    Try `emcompare run poisson`, then `emcompare list`.
    """


@main.command()
@click.argument("configs", nargs=-1, required=True, metavar="CONFIG...")
@_study_options
def run(configs: tuple[str, ...], out: str, jobs: int, scheduler: str | None, resume: bool) -> None:
    """Run experiments, and write their tables and figures.

    CONFIG is a YAML file, or a bundled name such as `poisson`. A config that names a .py file
    runs that file.
    """
    from emcompare.api.experiments import run_each
    from emcompare.reports.experiment import experiment_report
    from emcompare.reports.text import terminal

    for place, results in enumerate(run_each(configs, out, jobs, scheduler, resume, True)):
        _say("\n" * bool(place) + terminal(experiment_report(results)) + "\n")
        if resume:
            _say(f"Reused {results.summary.reused_runs} finished runs.")
        page = Path(out, results.summary.name, "report.html")
        _say(f"Wrote {page.parent}" + (f": open {page}" if page.is_file() else "."))


@main.command()
@_study_options
def reproduce(out: str, jobs: int, scheduler: str | None, resume: bool) -> None:
    """Rerun the five papers, and check what they printed."""
    board = emcompare.reproduce(out, jobs=jobs, scheduler=scheduler, resume=resume, progress=True)
    _say(str(board))
    if (page := Path(out, "README.md")).is_file():
        _say(f"\nWrote the scoreboard, {page}, and a report for each.")


@main.command()
@click.argument("folder", metavar="DIR")
def report(folder: str) -> None:
    """Rewrite the reports of saved results, with no new runs."""
    from emcompare.reports.experiment import experiment_report
    from emcompare.reports.text import terminal

    found = emcompare.report(folder)
    if len(found) == 1:
        _say(terminal(experiment_report(found[0])) + "\n")
    _say(f"Rendered {', '.join(each.summary.name for each in found)} in {folder}")


@main.command()
@click.argument("old")
@click.argument("new")
def diff(old: str, new: str) -> None:
    """Compare two folders of results.

    The exit status is 1 if any result has drifted, that is, changed by more than is allowed.
    """
    comparison = emcompare.diff(old, new)
    for line in comparison.drifts:
        _say(line)
    if comparison.not_rerun:
        _say(f"Not compared, since only {old} has them: {', '.join(comparison.not_rerun)}")
    verdicts = f" and {comparison.verdicts} verdicts" if comparison.verdicts else ""
    _say(f"Compared {comparison.runs} runs{verdicts}. Drifts: {len(comparison.drifts) or 'none'}.")
    sys.exit(bool(comparison.drifts))


@main.command()
@click.argument("data")
@click.option(
    "-m", "--model", required=True, metavar="NAME", help="A built-in model, or file.py:Name."
)
@click.option(
    "-k",
    "--components",
    metavar="K",
    help="The number of components. Give several, as 1:4 or 1,2,5, to choose one by BIC.",
)
@click.option(
    "--starts",
    type=int,
    metavar="N",
    help="Run exactly N starts. By default there is one, or a search if the model tends to have "
    "several maxima.",
)
@click.option(
    "--algorithm", metavar="NAME", help="The algorithm. By default, the best one for the model."
)
@click.option(
    "--errors",
    metavar="NAME",
    help="The method of standard errors, or `none`. By default the best method is used, unless it "
    "would take far longer than the fit; `default` uses it even then.",
)
@click.option("--level", default=0.95, show_default=True, help="The confidence level.")
@click.option("--seed", default=1, show_default=True, help="The seed of the random starts.")
@click.option("--json", "as_json", is_flag=True, help="Print the whole result as JSON.")
@click.option("--write-config", metavar="FILE", help="Save a config that repeats this fit.")
@click.option(
    "--latent",
    metavar="FILE",
    help="Save what the E-step infers, such as class probabilities or missing values, as a .csv "
    "or .xlsx file.",
)
@_model_options
def fit(
    data: str, model: str, as_json: bool, write_config: str | None, latent: str | None, **given: Any
) -> None:
    """Fit a model to your data, with standard errors.

    DATA is a text file, a workbook, or the name of a bundled dataset.

    \b
      emcompare fit visits.csv --model poisson_mixture -k 3
      emcompare fit visits.csv --model poisson_mixture -k 1:4
      emcompare fit plant.xlsx --model t_regression -o response=loss -o df=4

    The exit status is 1 if no maximum was reached, and 2 if the input was refused.
    """
    from emcompare.config.writing import write_comparison
    from emcompare.reports.frames import require_writable_format, save_frame

    _refuse_to_overwrite({"--write-config": write_config, "--latent": latent})
    if latent:
        with located("--latent"):
            require_writable_format(Path(latent))
    given["components"] = _components(given["components"])
    given["algorithm"] = _yaml("algorithm", given["algorithm"])
    words = {"none": False, "default": True}
    given["errors"] = words.get(given["errors"], _yaml("errors", given["errors"]))
    result = emcompare.fit(data, model, **_keywords(given))
    _say(json.dumps(json.loads(result.model_dump_json()), indent=1) if as_json else str(result))
    if write_config:
        write_comparison(result.config, Path(write_config))
        _say(f"\nWrote {write_config}. To run it: emcompare run {write_config}", err=as_json)
    if latent:
        save_frame(result.latent(), Path(latent))
        _say(f"\nWrote {latent}.", err=as_json)
    sys.exit(not result.converged)


@main.command()
@click.argument("models", nargs=-1, required=True, metavar="MODEL...")
@click.option("--data", metavar="FILE", help="Data to check on. Built-in models need none.")
@_model_options
def check(models: tuple[str, ...], data: str | None, **given: Any) -> None:
    """Check that a model's functions agree with one another.

    MODEL is file.py:Name (which runs that file), a built-in name, or a config. The exit status is 1
    if a check fails.
    """
    marks, failed = {True: "ok  ", False: "FAIL", None: "skip"}, False
    for model in models:
        findings = emcompare.check(model, data, **_keywords(given))
        _say(model)
        for each in findings:
            detail = f"\n          {each.detail}" if each.detail else ""
            _say(f"  {marks[each.passed]}  {each.subject}{detail}")
        failed |= any(each.passed is False for each in findings)
    sys.exit(failed)


@main.command("list")
@click.argument("topic", required=False)
def list_(topic: str | None) -> None:
    """List the models, algorithms and other things on offer.

    TOPIC is a section (configs, datasets, simulators, models, algorithms, errors, capabilities,
    pairings), or one name, whose options are then shown.
    """
    from emcompare.api.listing import listing

    _say(listing(topic))


def _refuse_to_overwrite(files: dict[str, str | None]) -> None:
    """Each flag's file must be new. That is checked first, since a fit may be long."""
    paths = {flag: Path(name) for flag, name in files.items() if name is not None}
    for flag, path in paths.items():
        if os.path.lexists(path):
            raise InputError(f"{flag}: {path} exists already; name a new file")
        if not path.parent.is_dir():
            raise InputError(f"{flag}: there is no folder {path.parent} to write {path.name} in")
    if len({path.resolve() for path in paths.values()}) < len(paths):
        raise InputError(f"{' and '.join(paths)} name the same file; give each its own")


def _components(text: str | None) -> Any:
    """The value of -k: one number, or the candidates among which to choose."""
    from emcompare.fitting.candidates import Candidates, read_numbers

    if text is None:
        return None
    with suppress(ValueError):
        return int(text)
    with located("-k"):
        if (numbers := read_numbers(text)) is None:
            raise InputError(f"should be a whole number, or several as 1:4 or 1,2,5, not {text!r}")
    return Candidates("components", numbers)


def _keywords(given: dict[str, Any]) -> dict[str, Any]:
    """The keyword arguments of `fit` or `check`, from their flags."""
    keywords = {key: value for key, value in given.items() if value not in (None, ())}
    keywords["read"] = {key: keywords.pop(key) for key in _READ_OPTIONS if key in keywords}
    keywords["start"] = _yaml("start", given["start"])
    if "columns" in keywords:
        keywords["columns"] = [name.strip() for name in keywords["columns"].split(",")]
    for setting in keywords.pop("option", ()):
        key, equals, value = setting.partition("=")
        if not equals or key in keywords or key in ("data", "model"):
            raise InputError(
                f"-o {setting}: should be KEY=VALUE, once for each option of the model"
            )
        keywords[key] = _yaml(f"option {key}", value)
    return keywords


def _yaml(flag: str, text: str | None) -> Any:
    from emcompare.config.yaml_file import parse_yaml

    # In a bare name on a command line, # is part of the name and begins no comment.
    if text is None or (" #" in text and text[0] not in "[{\"'"):
        return text
    with located(f"--{flag}"):
        return parse_yaml(text)
