"""The command line: a thin shell over the public API.

Heavy imports wait until a command needs them, so that `--help` answers at once.
"""

import io
import json
import os
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

import emcompare
from emcompare.errors import InputError, Interrupted, located
from emcompare.reports.spelling import spelt

Decorator = Callable[[Callable[..., None]], Callable[..., None]]

_READ_OPTIONS: dict[str, dict[str, Any]] = {
    "delimiter": {"help": "One character, `tab`, or `space` for aligned columns."},
    "decimal": {"help": "The decimal mark."},
    "thousands": {"help": "The mark that groups digits."},
    "encoding": {"help": "The text encoding."},
    "header_row": {"type": int, "help": "The row that names the columns, or 0 for none."},
    "last_row": {"type": int, "help": "The last row to read."},
    "sheet": {"help": "The sheet of a workbook."},
    "missing": {"multiple": True, "help": "Another spelling of a missing value."},
    "date_order": {"help": "dmy, mdy or ymd."},
    "letter_case": {"help": "`merge` or `keep` levels that differ only by case."},
}


class _Commands(click.Group):
    """Turns our errors into a message and an exit status, with no traceback."""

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
    click.option("--out", default="results", show_default=True, metavar="DIR", help="Write here."),
    click.option("-j", "--jobs", default=1, metavar="N", help="Use N local processes."),
    click.option("--scheduler", metavar="ADDRESS", help="Use this Dask cluster."),
    click.option("--resume", is_flag=True, help="Keep the runs of an interrupted call."),
)
_model_options = _options(
    click.option("-o", "--option", multiple=True, metavar="KEY=VALUE", help="A model's option."),
    click.option("--columns", metavar="A,B", help="The columns to use. By default, all."),
    click.option("--frequency", metavar="COLUMN", help="A column of row counts."),
    click.option("--start", metavar="YAML", help="The start, as in a config."),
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
    """Rerun the five papers, and score their printed results."""
    board = emcompare.reproduce(out, jobs=jobs, scheduler=scheduler, resume=resume, progress=True)
    _say(str(board))
    if (page := Path(out, "README.md")).is_file():
        _say(f"\nWrote the scoreboard, {page}, and a report for each.")


@main.command()
@click.argument("folder", metavar="DIR")
def report(folder: str) -> None:
    """Render saved results again, without running anything."""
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
    """Compare two sets of results, and exit 1 on drift."""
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
@click.option("-m", "--model", required=True, metavar="NAME", help="A model, or file.py:Name.")
@click.option("-k", "--components", type=int, help="Short for -o components=K.")
@click.option(
    "--starts",
    type=int,
    help="How many starts. By default 1, or a search if the model has several maxima.",
)
@click.option("--algorithm", metavar="NAME", help="By default, the best that applies.")
@click.option(
    "--errors", metavar="NAME", help="The standard-error method, or `none`. By default, the best."
)
@click.option("--level", default=0.95, show_default=True, help="The confidence level.")
@click.option("--seed", default=1, show_default=True, help="For the random starts.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@click.option("--write-config", metavar="FILE", help="Save the equivalent config.")
@click.option(
    "--latent",
    metavar="FILE",
    help="Save what the E-step knows as CSV, such as class probabilities or filled cells.",
)
@_model_options
def fit(
    data: str, model: str, as_json: bool, write_config: str | None, latent: str | None, **given: Any
) -> None:
    """Estimates and standard errors for your own data file.

    \b
      emcompare fit visits.csv --model poisson_mixture -k 3
      emcompare fit plant.xlsx --model t_regression -o response=loss -o df=4

    The exit status is 1 if no maximum was reached.
    """
    from emcompare.config.writing import write_comparison
    from emcompare.reports.text import save_frame

    _refuse_to_overwrite({"--write-config": write_config, "--latent": latent})
    for key in ("algorithm", "errors"):
        given[key] = _yaml(key, given[key])
    if given["errors"] == "none":
        given["errors"] = False
    result = emcompare.fit(data, model, **_keywords(given))
    _say(json.dumps(json.loads(result.model_dump_json()), indent=1) if as_json else str(result))
    if write_config:
        write_comparison(result.config, Path(write_config))
        _say(f"\nWrote {write_config}. Next: emcompare run {write_config}", err=as_json)
    if latent:
        save_frame(result.latent(), Path(latent))
        _say(f"\nWrote {latent}.", err=as_json)
    sys.exit(not result.converged)


@main.command()
@click.argument("models", nargs=-1, required=True, metavar="MODEL...")
@click.option("--data", metavar="FILE", help="Data to check on. Built-in models need none.")
@_model_options
def check(models: tuple[str, ...], data: str | None, **given: Any) -> None:
    """Test a model's mathematics, and exit 1 on a fault.

    MODEL is file.py:Name (which runs that file), a built-in name, or a config.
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
    """Show what is available, and what works with what.

    TOPIC is a section (configs, datasets, simulators, models, algorithms, errors, capabilities),
    or one name, whose options are then shown.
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

    with located(f"--{flag}"):
        # On a command line, # belongs to a name, and begins no comment.
        return (
            text if text is None or (" #" in text and text[0] not in "[{\"'") else parse_yaml(text)
        )
