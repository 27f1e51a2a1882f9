"""The flags that several commands share, and how the text of a flag becomes an argument."""

import os
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from emcompare.errors import InputError, located

Decorator = Callable[[Callable[..., None]], Callable[..., None]]

READ_OPTIONS: dict[str, dict[str, Any]] = {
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


def _options(*options: Decorator) -> Decorator:
    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def option_of(owner: str) -> Decorator:
    words = f"An option of the {owner}, with its value in YAML. May be repeated."
    return click.option("-o", "--option", multiple=True, metavar="KEY=VALUE", help=words)


study_options = _options(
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
model_options = _options(
    option_of("model"),
    click.option("--columns", metavar="A,B", help="The columns to use. By default, all."),
    click.option(
        "--frequency", metavar="COLUMN", help="A column that says how many cases each row is."
    ),
    click.option("--start", metavar="YAML", help="The starting values, as in a config."),
    *(click.option(f"--{name.replace('_', '-')}", **keys) for name, keys in READ_OPTIONS.items()),
)


def refuse_to_overwrite(files: dict[str, str | None]) -> None:
    """Each flag's file must be new. That is checked first, since a fit may be long."""
    paths = {flag: Path(name) for flag, name in files.items() if name is not None}
    for flag, path in paths.items():
        if os.path.lexists(path):
            raise InputError(f"{flag}: {path} exists already; name a new file")
        if not path.parent.is_dir():
            raise InputError(f"{flag}: there is no folder {path.parent} to write {path.name} in")
    if len({path.resolve() for path in paths.values()}) < len(paths):
        raise InputError(f"{' and '.join(paths)} name the same file; give each its own")


def read_components(text: str | None) -> Any:
    """The value of -k: one number, or the candidates among which to choose."""
    from emcompare.fitting.request import Candidates, read_numbers

    if text is None:
        return None
    with suppress(ValueError):
        return int(text)
    with located("-k"):
        if (numbers := read_numbers(text)) is None:
            raise InputError(f"should be a whole number, or several as 1:4 or 1,2,5, not {text!r}")
    return Candidates("components", numbers)


def keyword_arguments(given: dict[str, Any]) -> dict[str, Any]:
    """The keyword arguments of `fit` or `check`, from their flags."""
    keywords = {key: value for key, value in given.items() if value not in (None, ())}
    keywords["read"] = {key: keywords.pop(key) for key in READ_OPTIONS if key in keywords}
    keywords["start"] = read_value("start", given["start"])
    if "columns" in keywords:
        keywords["columns"] = [name.strip() for name in keywords["columns"].split(",")]
    settings = keywords.pop("option", ())
    return keywords | read_options(settings, "model", reserved={*keywords, "data", "model"})


def read_options(settings: Iterable[str], owner: str, reserved: set[str]) -> dict[str, Any]:
    """The options that each `-o KEY=VALUE` gives."""
    options: dict[str, Any] = {}
    for setting in settings:
        key, equals, value = setting.partition("=")
        if not equals or key in options or key in reserved:
            raise InputError(
                f"-o {setting}: should be KEY=VALUE, once for each option of the {owner}"
            )
        options[key] = read_value(f"option {key}", value)
    return options


def read_value(flag: str, text: str | None) -> Any:
    """The value of a flag that is written in YAML."""
    from emcompare.config.yaml_file import parse_yaml

    # In a bare name on a command line, # is part of the name and begins no comment.
    if text is None or (" #" in text and text[0] not in "[{\"'"):
        return text
    with located(f"--{flag}"):
        return parse_yaml(text)
