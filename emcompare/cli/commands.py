"""The commands, each a thin shell over the public API.

Heavy imports wait until a command needs them, so that `--help` answers at once.
"""

import io
import json
import sys
import warnings
from pathlib import Path
from typing import Any

import click

import emcompare
from emcompare.cli import flags
from emcompare.errors import InputError, Interrupted, located
from emcompare.reports.spelling import spelt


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
            if ctx.invoked_subcommand in ("run", "challenge", "reproduce"):
                message += " Finished runs are saved: add --resume to do only the rest."
        _say(message, err=True)
        raise SystemExit(status)


def _say(text: str, err: bool = False) -> None:
    click.echo(spelt(text, sys.stderr if err else sys.stdout), err=err)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(emcompare.__version__, prog_name="emcompare")
def main() -> None:
    """Compare EM algorithms, their accelerators and their standard errors.

    Try `emcompare run poisson`, then `emcompare list`.
    """


@main.command()
@click.argument("configs", nargs=-1, required=True, metavar="CONFIG...")
@flags.study_options
def run(configs: tuple[str, ...], out: str, jobs: int, scheduler: str | None, resume: bool) -> None:
    """Run experiments, and write their tables and figures.

    CONFIG is a YAML file, or a bundled name such as `poisson`. A config that names a .py file
    runs that file.
    """
    from emcompare.api.experiments import run_each

    for place, results in enumerate(run_each(configs, out, jobs, scheduler, resume, True)):
        _show(results, out, resume, "\n" * bool(place))


@main.command()
@click.argument("algorithm")
@click.option(
    "--arena",
    default="arena_hard",
    show_default=True,
    metavar="NAME",
    help="arena, arena_hard, arena_large, or a config of your own that has a `baseline`.",
)
@click.option(
    "--case",
    "cases",
    multiple=True,
    metavar="TEXT",
    help="Run only the cases whose names hold this text. May be repeated.",
)
@flags.option_of("algorithm")
@flags.study_options
def challenge(algorithm: str, option: tuple[str, ...], out: str, **given: Any) -> None:
    """Rank your algorithm against stored runs of every built-in one.

    ALGORITHM is file.py:Name, which runs that file. Only that algorithm is run.

    \b
      emcompare challenge mine.py:Mine
      emcompare challenge mine.py:Mine --case Heywood -o growth=2
      emcompare challenge mine.py:Mine -o "grid={growth: [1.5, 2, 4]}"
    """
    options = flags.read_options(option, "algorithm", reserved={"name"})
    results = emcompare.challenge(algorithm, out, options=options, progress=True, **given)
    _show(results, out, given["resume"])


def _show(results: "emcompare.Results", out: str, resumed: bool, gap: str = "") -> None:
    _say(f"{gap}{results}\n")
    if resumed:
        _say(f"Reused {results.summary.reused_runs} finished runs.")
    page = Path(out, results.summary.name, "report.html")
    _say(f"Wrote {page.parent}" + (f": open {page}" if page.is_file() else "."))


@main.command()
@flags.study_options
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
@flags.model_options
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
    from emcompare.config.files import write_comparison
    from emcompare.reports.frames import require_writable_format, save_frame

    flags.refuse_to_overwrite({"--write-config": write_config, "--latent": latent})
    if latent:
        with located("--latent"):
            require_writable_format(Path(latent))
    given["components"] = flags.read_components(given["components"])
    given["algorithm"] = flags.read_value("algorithm", given["algorithm"])
    words = {"none": False, "default": True}
    given["errors"] = words.get(given["errors"], flags.read_value("errors", given["errors"]))
    result = emcompare.fit(data, model, **flags.keyword_arguments(given))
    _say(json.dumps(json.loads(result.model_dump_json()), indent=1) if as_json else str(result))
    if write_config:
        write_comparison(result.config, Path(write_config))
        _say(f"\nWrote {write_config}. To run it: emcompare run {write_config}", err=as_json)
    if latent:
        save_frame(result.latent(), Path(latent))
        _say(f"\nWrote {latent}.", err=as_json)
    sys.exit(not result.converged)


@main.command()
@click.argument("models", nargs=-1, required=True, metavar="NAME...")
@click.option("--data", metavar="FILE", help="Data to check on. Built-in models need none.")
@flags.model_options
def check(models: tuple[str, ...], data: str | None, **given: Any) -> None:
    """Look for mistakes in a model or in an algorithm.

    A model's functions must agree with one another, and an algorithm must solve a few quick
    problems. NAME is file.py:Name (which runs that file), a built-in name, or a config. The exit
    status is 1 if a check fails.
    """
    marks, failed = {True: "ok  ", False: "FAIL", None: "skip"}, False
    for model in models:
        findings = emcompare.check(model, data, **flags.keyword_arguments(given))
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
