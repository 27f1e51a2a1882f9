"""Read, simulate or convert the data that a config's `dataset:` or a call of `fit` names."""

import math
import os
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from emcompare.config.cases import SOURCES
from emcompare.config.recipes import rooted
from emcompare.config.schema import DatasetSpec
from emcompare.config.yaml_file import read_yaml
from emcompare.datasets.dataset import Dataset
from emcompare.datasets.files.options import ReadOptions
from emcompare.datasets.files.reader import read_file
from emcompare.datasets.memory import from_memory
from emcompare.errors import InputError, located, unknown
from emcompare.foundation.named_files import DATA
from emcompare.foundation.settings import as_plain, parse, parse_keywords
from emcompare.registry import SIMULATORS
from emcompare.user_code.functions import NO_DATA

MOST_SIMULATED_CELLS = 100_000_000
"""A judgement: this many floats take 800 MB."""
_SIZES = ("rows", "subjects", "visits", "variables", "markers", "items")
_FILE_OPTIONS = ReadOptions.model_fields.keys() - {"categorical", "missing"}


@cache
def bundled_datasets() -> dict[str, dict[str, Any]]:
    return read_yaml(DATA / "index.yaml")


@dataclass(frozen=True)
class Source:
    """The data of one case, and how reports describe them."""

    samples: list[Dataset]
    """One for each replicate."""
    description: str
    stand_in: str | None
    """The unavailable data that these replace, if any."""
    spec: DatasetSpec | None = None
    """What makes them again from any folder, if a config or a file does."""


NO_SOURCE = Source([NO_DATA], "the function's own data", None)


def open_source(spec: DatasetSpec, folder: Path, seed: int = 1, replicates: int = 1) -> Source:
    """Read or simulate the data. A relative path starts from `folder`."""
    if sum(getattr(spec, key) is not None for key in SOURCES) != 1:
        raise InputError(f"give exactly one of {', '.join(SOURCES)}")
    if spec.name is not None:
        if spec.name not in bundled_datasets():
            hint = f". For a file, write {{path: {spec.name}}}" if "." in spec.name else ""
            raise InputError(unknown("dataset", spec.name, bundled_datasets()) + hint)
        given = spec.model_dump(exclude_unset=True, exclude={"name"})
        bundled = parse(DatasetSpec, bundled_datasets()[spec.name] | given)
        return open_source(bundled, DATA, seed, replicates)
    if spec.path is None and (stray := spec.model_fields_set & _FILE_OPTIONS):
        raise InputError(f"{min(stray)} applies only to a file")
    if spec.simulate is not None:
        if spec.missing is not None:
            raise InputError("missing applies only to a file or to `values`")
        choice = spec.simulate | {"name": rooted(spec.simulate["name"], folder)}
        spec = spec.model_copy(update={"simulate": choice})
        with located("simulate"):
            samples = _simulate(choice, seed if spec.seed is None else spec.seed, replicates)
        description = "simulated data"
    elif replicates > 1:
        raise InputError("`replicates` needs simulated data, but these are fixed")
    elif spec.path is not None:
        path = folder / Path(spec.path).expanduser()
        samples, description = [read_file(path, spec)], path.name
        spec = spec.model_copy(update={"path": str(path.absolute())})
    else:
        samples, description = [from_memory(spec.values, spec.missing)], "a table in the config"
    selected = [sample.select(spec.columns, spec.frequency, spec.categorical) for sample in samples]
    return Source(selected, spec.description or description, spec.stand_in, spec)


def open_data(data: Any, given: dict[str, Any]) -> tuple[dict[str, Any], Source]:
    """Open data that are given from Python: a path, the name of a bundled dataset, or a table.

    Returns the keys of the equivalent `dataset:` of a config, and the data.
    """
    keys = {key: value for key, value in as_plain(given).items() if value is not None}
    if isinstance(data, str | os.PathLike):
        bundled = data in bundled_datasets() and not Path(data).exists()
        keys = {"name" if bundled else "path": str(data), **keys}
        return keys, open_source(parse(DatasetSpec, keys), Path())
    spec = parse(DatasetSpec, keys)
    if stray := keys.keys() - {"columns", "frequency", "categorical", "missing"}:
        raise InputError(f"{min(stray)} applies only to a file")
    table = from_memory(data, spec.missing)
    selected = table.select(spec.columns, spec.frequency, spec.categorical)
    return keys, Source([selected], "data in memory", None)


def _simulate(choice: dict[str, Any], seed: int, replicates: int) -> list[Dataset]:
    given = dict(choice)
    simulator, seed = SIMULATORS.load(str(given.pop("name"))), given.pop("seed", seed)
    if type(seed) is not int or seed < 0:
        raise InputError(f"seed: should be a whole number, not {seed!r}")
    options = parse_keywords(simulator, given)
    cells = replicates * math.prod(options.get(key) or 1 for key in _SIZES)
    if cells > MOST_SIMULATED_CELLS:
        raise InputError(f"that is {cells:,} values, and the limit is {MOST_SIMULATED_CELLS:,}")
    try:
        generators = (np.random.default_rng([seed, each]) for each in range(replicates))
        return [simulator(rng, **options) for rng in generators]
    except MemoryError:
        raise InputError("the simulated data do not fit in memory") from None
    except (ValueError, OverflowError) as error:
        raise InputError(f"these options cannot be simulated: {error}") from None
