"""The keys of a config, for one case."""

from typing import Annotated, Any, Literal

from pydantic import (
    BeforeValidator,
    Field,
    PlainSerializer,
    ValidatorFunctionWrapHandler,
    WrapValidator,
)

from emcompare.datasets.cells import Numeral
from emcompare.datasets.files.options import ReadOptions
from emcompare.foundation.settings import Count, Name, NonNegative, Positive, Settings, Whole
from emcompare.solving.stopping import Stop

MOST_RUNS = 1_000_000


def is_name(given: object) -> bool:
    """From Python, a class or a function may stand in place of its name."""
    return isinstance(given, str) or callable(given)


def _named(given: object) -> object:
    return {"name": given} if is_name(given) else given


def _with_a_name(given: object) -> object:
    given = _named(given)
    if isinstance(given, dict) and not is_name(given.get("name")):
        raise ValueError(f"needs a `name`, and has only {', '.join(map(str, given)) or 'nothing'}")
    return given


def _counted(given: object) -> object:
    return {"random": given} if type(given) is int else given


def _listed(given: object) -> object:
    return [given] if isinstance(given, str) else given


def _keeping_text(given: object, validate: ValidatorFunctionWrapHandler) -> object:
    checked = validate(given)
    return given if isinstance(given, Numeral) else checked


def _without_text(cell: float | str | None) -> float | str | None:
    return float(cell) if isinstance(cell, Numeral) else cell


Cell = Annotated[float | str | None, WrapValidator(_keeping_text), PlainSerializer(_without_text)]
"""A cell of a table in a config. A number keeps its text, in case it is a label."""
Choice = Annotated[dict[str, Any], BeforeValidator(_with_a_name)]
"""A name from a registry, with its options. A bare name stands for `{name: ...}`."""
Choices = Annotated[list[Choice], BeforeValidator(_listed)]
Start = Annotated[dict[str, Any] | float | list[float] | list[list[Any]], BeforeValidator(_named)]
"""The options of a model's `start`, or θ itself."""


class DatasetSpec(ReadOptions):
    """Where the data come from: exactly one of `name`, `path`, `simulate` and `values`."""

    name: str | None = None
    """A bundled dataset."""
    path: str | None = None
    """A text file or a workbook, relative to the config."""
    simulate: Choice | None = None
    """A simulator, with its options."""
    values: dict[Name, list[Cell]] | None = None
    """The columns themselves, for a small table."""
    columns: Annotated[list[Name], Field(min_length=1)] | None = None
    frequency: Name | None = None
    """A column of row counts."""
    seed: Whole | None = None
    """For simulated data. By default, the config's seed."""
    description: str | None = None
    stand_in: str | None = None
    """The unavailable data that these replace. Every report then says so."""


class RandomStarts(Settings):
    random: Annotated[Count, Field(le=MOST_RUNS)]
    seed: Whole | None = None
    """By default, the config's seed."""
    also_start: bool = False
    """Put `start`, or the model's default start, before the random ones."""


class Timing(Settings):
    repeats: Count = 100
    seconds: Positive = 1.0
    """The time allowed for the repeats of one run."""


class Tags(Settings):
    """The keys of an entry in `algorithms` or `standard_errors` that are not its options."""

    name: Any
    label: Annotated[Name, Field(min_length=1, max_length=200)] | None = None
    band: NonNegative = 0.0
    """The share by which `diff` lets a count move, where rounding decides it."""


class Heading(Settings):
    title: Name | None = None
    description: str = ""


class Scope(Settings):
    """Which of a config's runs are to be made."""

    only: Annotated[list[Name] | None, BeforeValidator(_listed), Field(min_length=1)] = None
    """The names of the cases to run. By default, all."""
    baseline: str | None = None
    """A folder of saved results, or a bundled arena, whose runs need not be made again."""


class CaseConfig(Settings):
    dataset: Annotated[DatasetSpec | None, BeforeValidator(_named)] = None
    """Only a plain function of θ alone can do without."""
    model: Choice
    algorithms: Annotated[Choices, Field(min_length=1)]
    prior: dict[str, Any] | None = None
    start: Start | None = None
    starts: Annotated[
        Annotated[list[Start], Field(min_length=1)] | RandomStarts | None, BeforeValidator(_counted)
    ] = None
    replicates: Annotated[Count, Field(le=MOST_RUNS)] = 1
    """How many samples to simulate."""
    seed: Whole = 1
    stop: Stop = Field(default_factory=Stop)
    success_within: Positive = 0.01
    """A converged run has found the best maximum if its ℓ is this near."""
    cost_level: Positive = 1e-4
    """Algorithms are ranked by the passes that they ask for until Δℓ first falls below this."""
    coarse_cost_level: Positive | None = None
    """A second, looser level at which they are ranked too, such as 1 for large data."""
    standard_errors: Choices = Field(default_factory=list)
    timing: Timing | None = None
    save: Literal["full", "compact"] = "full"
    """`compact` keeps a trace and an estimate for the first start only, and thins the trace."""
